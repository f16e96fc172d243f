"""Whole solves on a random sphere, on a `Surface` or on a rank's share, with their closed forms."""

import sys
import time
import traceback
from typing import Any

import numpy as np

import pyvista_sdcpse as sd

from .harness import Result, peak_bytes

MODES, TIME = 50, 0.05
_WARM_UP = 30_000  # points: enough to load the code that large problems run


def sphere(count: int) -> np.ndarray:
    points = np.random.default_rng(0).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def harmonic(points: np.ndarray) -> np.ndarray:
    """On the unit sphere, a mode with the eigenvalue 20."""
    return 35 * points[:, 2] ** 4 - 30 * points[:, 2] ** 2 + 3


def heat(points: np.ndarray, t: float) -> np.ndarray:
    """Several modes, since a single one needs only a few Krylov vectors."""
    x, y, z = points.T
    parts = {2: x, 6: 5 * x * y, 12: 10 * x * y * z, 20: harmonic(points) / 4}
    return sum(np.exp(-value * t) * part for value, part in parts.items())


def eigenvalues() -> np.ndarray:
    degree = np.sqrt(np.arange(MODES)).astype(int)
    return degree * (degree + 1.0)


# From a surface to what it finds, and from its points to the exact result.
TASKS: dict[str, Any] = {
    "poisson": (lambda s: s.solve_poisson(-21 * harmonic(s.points), screening=1.0), harmonic),
    "diffusion": (lambda s: s.diffuse(heat(s.points, 0), TIME), lambda points: heat(points, TIME)),
    "modes": (lambda s: s.eigenmodes(MODES)[0], lambda points: eigenvalues()),
}


def serial(task: str, count: int) -> Result:
    """The job on one process."""
    (solve, exact), imports = TASKS[task], peak_bytes()
    solve(sd.Surface(sphere(_WARM_UP)))
    points, start = sphere(count), time.perf_counter()
    found = solve(sd.Surface(points))
    seconds, peak = time.perf_counter() - start, peak_bytes() - imports
    return {"seconds": seconds, "bytes": peak, "error": relative_error(found, exact(points))}


def shared(task: str, count: int) -> Result | None:
    """The job under MPI, from points on rank 0. The error is that of rank 0's share."""
    from mpi4py import MPI

    (solve, exact), world = TASKS[task], MPI.COMM_WORLD
    # At an ordinary exit, PETSc would wait for the other ranks.
    sys.excepthook = lambda *error: (traceback.print_exception(*error), world.Abort(1))
    solve(sd.distribute(sphere(_WARM_UP)))
    points = sphere(count if world.rank == 0 else 0)
    world.barrier()
    start = time.perf_counter()
    found = solve(share := sd.distribute(points))
    world.barrier()
    seconds = time.perf_counter() - start
    result = {"seconds": seconds, "error": relative_error(found, exact(share.points))}
    return result if world.rank == 0 else None


def relative_error(found: np.ndarray, exact: np.ndarray) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))
