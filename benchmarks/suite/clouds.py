"""The clouds, with their closed forms. They are saved once, so a job only has to load its own."""

import sys
from pathlib import Path

import numpy as np

from .harness import ROOT, Bench

sys.path.append(str(ROOT / "tests"))
import shapes

Arrays = dict[str, np.ndarray]

# The torus of `shapes`, and the two circles in which a plane through its axis cuts it.
TORUS_AREA, TORUS_CUT = 4 * np.pi**2 * 0.4, 2 * 2 * np.pi * 0.4
_NOISE = 0.2  # its standard deviation, in spacings
REAL = {
    "bun000.ply": "Range scan of the bunny",
    "terrain-utm.pcd": "Airborne lidar",
    "stanford-bunny.obj": "Stanford bunny",
    "rocker-arm.obj": "Rocker arm",
    "spot.obj": "Spot",
}


def cloud(bench: Bench, kind: str, size: int = 0) -> Path:
    """The file of a real cloud, or of one that `generated` knows."""
    path = bench.scratch / f"{kind} {size}.npz"
    if not path.exists():
        np.savez(path, **(_read(bench.data / kind) if kind in REAL else generated(kind, size)))
    return path


def _read(file: Path) -> Arrays:
    import pyvista_sdcpse as sd

    data = sd.read(file)
    arrays = {"points": np.array(data.points, float)}
    return arrays | ({"model": data.regular_faces} if file.suffix == ".obj" else {})


def generated(kind: str, size: int) -> Arrays:
    """A random "sphere", an "ellipsoid", a "torus", a "noisy torus" or a "torus mesh"."""
    if kind == "sphere":
        return {"points": shapes.random_sphere(size)}
    points, normals, mean = (shapes.ellipsoid if kind == "ellipsoid" else shapes.torus)(size)[:3]
    field, _, laplacian = shapes.wave(points, normals, mean)
    arrays = {"points": points, "normals": normals, "mean": mean, "field": field, "rhs": laplacian}
    if kind == "noisy torus":
        noise = np.random.default_rng(1).normal(size=(len(points), 1)) * normals
        arrays["points"] = points + _NOISE * np.sqrt(TORUS_AREA / size) * noise
    if kind == "torus mesh":
        here = np.arange(len(points)).reshape(-1, round(np.sqrt(0.4 * size)))
        right, across, up = (np.roll(here, step, (0, 1)) for step in [(-1, 0), (-1, -1), (0, -1)])
        arrays["faces"] = np.stack([here, right, across, here, across, up], axis=2).reshape(-1, 3)
    return arrays
