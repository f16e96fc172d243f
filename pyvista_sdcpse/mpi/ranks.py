"""The ranks that were launched, and the cores that each may use."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba

from ..collective import Collective
from ..compiled.threads import thread_count
from ..errors import SurfaceError
from ..petsc.library import MissingPETScError, load_petsc

# Where launchers put the number of ranks: MPICH and its kin, Open MPI, MVAPICH, and srun.
_SIZES = "PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"


def among_ranks() -> bool:
    """Whether this process is one of several MPI ranks. It never starts MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized():
        return mpi.COMM_WORLD.size > 1
    return any(map(_is_several, _SIZES))


def ranks_in(comm: Any) -> Collective:
    """Those of a communicator of PETSc or mpi4py; by default, of PETSc's world."""
    PETSc = load_petsc()
    try:
        from mpi4py import MPI
    except ImportError as error:
        raise MissingPETScError(
            f"distribute needs mpi4py ({error}). Install it with `pip install mpi4py`."
        ) from error
    if comm is None and PETSc.COMM_WORLD.size == 1 and any(map(_is_several, _SIZES)):
        raise SurfaceError(
            "Several ranks were launched, but PETSc sees only one. Use the mpiexec of the MPI "
            "that PETSc was built with, or pass comm=PETSc.COMM_SELF."
        )
    comm = PETSc.COMM_WORLD if comm is None else comm
    comm = comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise SurfaceError(f"comm must be a communicator of mpi4py or PETSc, not {comm!r}.")
    return Collective(comm)


def _is_several(variable: str) -> bool:
    return os.environ.get(variable, "1") != "1"


def fair_threads(ranks: Collective) -> int:
    """This rank's part of the cores that it shares with other ranks."""
    from mpi4py import MPI

    affinity = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    cores, node = set(affinity(0)), ranks.comm.Split_type(MPI.COMM_TYPE_SHARED)
    sharing = sum(bool(cores & other) for other in node.allgather(cores))
    node.Free()
    return max(len(cores) // sharing, 1)


@contextmanager
def at_most(threads: int) -> Iterator[None]:
    """Limit the compiled code's threads inside the block."""
    before = thread_count()
    if threads >= before:
        yield
        return
    numba.set_num_threads(threads)
    try:
        yield
    finally:
        numba.set_num_threads(before)
