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
_NOISE = 0.2  # its standard deviation, in spacings
REAL = {
    "bun000.ply": "Range scan of the bunny",
    "terrain-utm.pcd": "Airborne lidar",
    "stanford-bunny.obj": "Stanford bunny",
    "rocker-arm.obj": "Rocker arm",
    "spot.obj": "Spot",
}


def cloud(bench: Bench, kind: str, size: int = 0) -> Path:
    """The file of a "torus", "shuffled torus", "noisy torus" or "ellipsoid", or of a real cloud."""
    path = bench.scratch / f"{kind} {size}.npz"
    if path.exists():
        return path
    if kind in REAL:
        import pyvista_sdcpse as sd

        if not (bench.data / kind).exists():
            raise NotMeasured(f"{kind} is absent; give its folder with --data")
        np.savez(path, points=np.array(sd.read(bench.data / kind).points, float))
    else:
        np.savez(path, **_arrays(kind, size), warm_up=_arrays(kind, _WARM_UP)["points"])
    return path


def _arrays(kind: str, size: int) -> dict[str, np.ndarray]:
    if kind == "ellipsoid":
        points, _, mean, _ = shapes.ellipsoid(size)
        return {"points": points, "exact": mean}
    torus = shapes.torus(size)
    if kind == "noisy torus":
        noise = np.random.default_rng(1).normal(size=torus[0].shape)
        return {"points": torus[0] + _NOISE * np.sqrt(TORUS_AREA / size) * noise}
    field, _, exact = shapes.wave(*torus)
    arrays = {"points": torus[0], "field": field, "exact": exact}
    if kind == "shuffled torus":
        order = np.random.default_rng(0).permutation(len(field))
        return {name: array[order] for name, array in arrays.items()}
    return arrays
