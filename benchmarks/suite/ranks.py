"""Raw points to a parallel PETSc matrix, on one MPI rank and on two."""

import importlib.util
import sys
import traceback

import numpy as np

from .clouds import cloud, shapes
from .harness import CORES, Bench, NotMeasured, Result, fastest, peak_bytes
from .tables import table

_WARM_UP = 20_000  # points: enough for a halo to have an edge, which runs code of its own


def assemble(file: str, pieces: bool) -> Result | None:
    """The job. Times and memory are the worst rank's."""
    from mpi4py import MPI
    from petsc4py import PETSc  # noqa: F401

    import pyvista_sdcpse as sd

    world, arrays, imports = MPI.COMM_WORLD, np.load(file), peak_bytes()
    # At an ordinary exit, PETSc would wait for the other ranks.
    sys.excepthook = lambda *error: (traceback.print_exception(*error), world.Abort(1))
    sd.Surface(shapes.torus(_WARM_UP)[0]).distribute().laplace_beltrami().to_petsc()
    if pieces:
        # Interleaved pieces are the worst: nearly every point has to move.
        points = arrays["points"][world.rank :: world.size].copy()
    else:
        points = arrays["points"] if world.rank == 0 else np.empty((0, 3))
    world.barrier()
    start = MPI.Wtime()
    share = sd.Surface(points).distribute(pieces=pieces)
    mat = share.laplace_beltrami().to_petsc()
    world.barrier()
    seconds, peak = MPI.Wtime() - start, peak_bytes() - imports
    field, result = mat.createVecs()
    field.set(1.0)
    product = fastest(lambda: (mat.mult(field, result), world.barrier()), 10)
    local = len(share._neighborhood.numbers)
    found = {
        "seconds": seconds,
        "product": product,
        "points": mat.getSize()[0],
        "bytes": max(world.allgather(peak)),
        "local": max(world.allgather(local)),
        "halo": max(world.allgather(local - len(share.points))),
    }
    return found if world.rank == 0 else None


def measure(bench: Bench, ranks: int, pieces: bool) -> Result:
    if not all(map(importlib.util.find_spec, ("petsc4py", "mpi4py"))):
        raise NotMeasured("petsc4py and mpi4py are not both installed")
    if CORES < 2:
        raise NotMeasured("there is only one core")
    file = cloud(bench, "torus", bench.size // 2)
    return bench.run(assemble, file=file, pieces=pieces, ranks=ranks, threads=1, once=True)


def report(bench: Bench) -> str:
    rows, one = [], measure(bench, 1, False)
    for name, ranks, pieces in ("rank 0", 1, False), ("rank 0", 2, False), ("pieces", 2, True):
        run = measure(bench, ranks, pieces)
        cost = run["seconds"], one["seconds"] / run["seconds"], run["bytes"] / 1e6
        rows.append([ranks, name, *cost, run["halo"], 1e3 * run["product"]])
    header = [
        "Ranks",
        "From",
        "Seconds",
        "Speed-up",
        "Peak MB a rank",
        "Halo points",
        "MatMult, ms",
    ]
    return table(header, rows)
