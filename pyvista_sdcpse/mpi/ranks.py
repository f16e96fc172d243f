"""What ranks do together: fail, agree, and swap rows of arrays."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np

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


def communicator(comm: Any) -> Any:
    """The mpi4py communicator for PETSc's or mpi4py's; by default, PETSc's world."""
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
    return comm


def _is_several(variable: str) -> bool:
    return os.environ.get(variable, "1") != "1"


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """If the block raises on any rank, raise on all. The block itself must not communicate."""
    try:
        yield
    except Exception as error:
        kind = "" if isinstance(error, SurfaceError) else f"{type(error).__name__}: "
        comm.allgather(f"{kind}{error}")
        raise
    for rank, message in enumerate(comm.allgather(None)):
        if message is not None:
            raise SurfaceError(f"On rank {rank}: {message}")


def agree(comm: Any, value: Any, name: str) -> None:
    """Raise on all ranks unless they hold the same value."""
    values = comm.allgather(value)
    for rank, other in enumerate(values):
        if other != values[0]:
            raise SurfaceError(
                f"{name} must be the same on all ranks, but rank 0 has {values[0]} and rank "
                f"{rank} has {other}."
            )


def starts_of(comm: Any, count: int) -> np.ndarray:
    """Where each rank's `count` items start when joined in rank order, and where they end."""
    return np.cumsum([0, *comm.allgather(count)])


def swap(comm: Any, rows: np.ndarray, counts: Any) -> tuple[np.ndarray, np.ndarray]:
    """Send consecutive runs of rows, `counts[r]` to rank r. Return what arrives, and its counts."""
    from mpi4py import MPI

    sent, arrived = np.asarray(counts, np.int64), np.empty(comm.size, np.int64)
    comm.Alltoall(sent, arrived)
    result = np.empty((arrived.sum(), *rows.shape[1:]), rows.dtype)
    # Counting in rows, not bytes, keeps a large cloud within MPI's 32-bit counts.
    row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
    comm.Alltoallv([np.ascontiguousarray(rows), sent, row], [result, arrived, row])
    row.Free()
    return result, arrived


def collect(comm: Any, rows: np.ndarray) -> np.ndarray:
    """All ranks' rows in rank order on rank 0, and none elsewhere."""
    return swap(comm, rows, [len(rows)] + [0] * (comm.size - 1))[0]


def fetch(comm: Any, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The `wanted` rows of all ranks' `values`, joined in rank order."""
    starts, order = starts_of(comm, len(values)), np.argsort(wanted, kind="stable")
    asked, counts = swap(comm, wanted[order], np.diff(np.searchsorted(wanted[order], starts)))
    result = np.empty((len(wanted), *values.shape[1:]), values.dtype)
    result[order] = swap(comm, values[asked - starts[comm.rank]], counts)[0]
    return result


def fair_threads(comm: Any) -> int:
    """This rank's part of the cores that it shares with other ranks."""
    from mpi4py import MPI

    affinity = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    cores, node = set(affinity(0)), comm.Split_type(MPI.COMM_TYPE_SHARED)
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
