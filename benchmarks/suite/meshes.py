"""The cost of a mesh, over that of its bare vertices."""

from functools import partial

import numpy as np

from .clouds import shapes
from .harness import Bench, Result, fastest
from .methods import ROBUST, measure
from .tables import table

_TASKS = "curvature", "laplace_beltrami", "stiffness_and_mass"


def _torus(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The points of `shapes.torus`, and two triangles in each cell of their grid."""
    points = shapes.torus(size)[0]
    here = np.arange(len(points)).reshape(-1, round(np.sqrt(0.4 * size)))
    right, across, up = (np.roll(here, step, (0, 1)) for step in [(-1, 0), (-1, -1), (0, -1)])
    return points, np.stack([here, right, across, here, across, up], axis=2).reshape(-1, 3)


def with_and_without_faces(task: str, size: int) -> Result:
    """The job."""
    import pyvista_sdcpse as sd

    def run(points: np.ndarray, faces: np.ndarray | None) -> None:
        getattr(sd.Surface(points, faces=faces), task)()

    points, faces = _torus(size)
    # The first of the runs loads the compiled code, and is never the fastest.
    mesh, bare = (fastest(partial(run, points, given), 3) for given in (faces, None))
    return {"points": len(points), "seconds": mesh, "bare": bare}


def report(bench: Bench) -> str:
    rows, runs = [], {}
    for task in _TASKS:
        run = runs[task] = bench.run(with_and_without_faces, task=task, size=bench.size, once=True)
        rows.append([f"`{task}()`", run["points"], run["seconds"], run["seconds"] / run["bare"]])
    peer = measure(bench, ROBUST, "torus", bench.size)["seconds"]
    mesh, bare = (runs["stiffness_and_mass"][key] / peer for key in ("seconds", "bare"))
    return (
        table(["Task", "Vertices", "Seconds", "Time over that without faces"], rows)
        + f"\n\n`stiffness_and_mass()` takes {mesh:.3f} of {ROBUST}'s time on the "
        + f"same points with the faces, and {bare:.3f} without them."
    )
