"""The clouds, with their closed forms. They are saved once, so a job only has to load its own."""

import sys
from pathlib import Path

import numpy as np

from .harness import ROOT, Bench, NotMeasured

sys.path.append(str(ROOT / "tests"))
import shapes

# The torus of `shapes`, and the two circles in which a plane through its axis cuts it.
TORUS_AREA, TORUS_CUT = 4 * np.pi**2 * 0.4, 2 * 2 * np.pi * 0.4
_WARM_UP = 3000  # points on which a job loads its compiled code before the clock starts


def cloud(bench: Bench, kind: str, size: int = 0) -> Path:
    """The file of a "torus", "shuffled torus", "ellipsoid" or "bunny"."""
    path = bench.scratch / f"{kind} {size}.npz"
    if not path.exists():
        if kind == "bunny":
            if not bench.bunny.exists():
                raise NotMeasured("the Stanford bunny is absent; give its .obj file with --bunny")
            points = shapes.obj_mesh(bench.bunny)[0]
            np.savez(path, points=points, warm_up=points)
        else:
            np.savez(path, **_arrays(kind, size), warm_up=_arrays(kind, _WARM_UP)["points"])
    return path


def _arrays(kind: str, size: int) -> dict[str, np.ndarray]:
    if kind == "ellipsoid":
        points, _, mean, _ = shapes.ellipsoid(size)
        return {"points": points, "exact": mean}
    torus = shapes.torus(size)
    field, _, exact = shapes.wave(*torus)
    arrays = {"points": torus[0], "field": field, "exact": exact}
    if kind == "shuffled torus":
        order = np.random.default_rng(0).permutation(len(field))
        return {name: array[order] for name, array in arrays.items()}
    return arrays
