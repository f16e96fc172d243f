"""Loading petsc4py on demand, and what all PETSc solvers here have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..collective import Collective
from ..errors import SurfaceError

PREFIX = "sdcpse_"
# PETSC_ERR_NOT_CONVERGED and PETSC_ERR_CONV_FAILED, for which petsc4py has no names.
_NOT_CONVERGED = (91, 82)


class MissingPETScError(SurfaceError, ImportError):
    """petsc4py cannot be imported."""


def load_petsc() -> Any:
    """Return the module `petsc4py.PETSc`, or say how to get it."""
    try:
        from petsc4py import PETSc
    except ImportError as error:
        raise MissingPETScError(
            f"This needs PETSc, and petsc4py cannot be imported ({error}). Install it with the "
            "repository's scripts/install-petsc, or `conda install -c conda-forge petsc4py`. The "
            "extra pyvista-sdcpse[petsc] builds it from source. docs/petsc.md has the details."
        ) from error
    return PETSc


def has_package(name: str) -> bool:
    """Whether PETSc was built with an external package, such as "hypre" or "mumps"."""
    return bool(load_petsc().Sys.hasExternalPackage(name))


@contextmanager
def default_options(prefix: str, options: dict[str, Any]) -> Iterator[None]:
    """Enter options that the user has not set, for the block alone: the database is global."""
    database = load_petsc().Options(prefix)
    added = [name for name in options if name not in database]
    for name in added:
        database[name] = options[name]
    try:
        yield
    finally:
        for name in added:
            del database[name]


def petsc_comm(comm: Any) -> Any:
    """PETSc's communicator, from its own or mpi4py's. None is this process alone."""
    PETSc = load_petsc()
    return comm if isinstance(comm, PETSc.Comm) else PETSc.Comm(comm or PETSc.COMM_SELF)


def ranks_of(comm: Any) -> Collective:
    """Those of a communicator as `petsc_comm` takes it. One rank needs no mpi4py."""
    comm = petsc_comm(comm)
    return Collective(comm.tompi4py() if comm.getSize() > 1 else None)


def reason_name(solver: Any) -> str:
    """PETSc's name for why a `KSP`, `SNES` or `TS` stopped."""
    reason = solver.getConvergedReason()
    names = (name for name, code in vars(solver.ConvergedReason).items() if code == reason)
    return max(names, key=len, default=str(reason))


@contextmanager
def own_errors(solver: Any) -> Iterator[None]:
    """Let a callback's exception out as itself, and leave a divergence to the caller's check."""
    try:
        yield
    except load_petsc().Error as error:
        cause = error.__cause__
        if cause is not None:
            raise cause from cause.__cause__
        if error.ierr not in _NOT_CONVERGED:
            raise
        if solver.getConvergedReason() >= 0:
            raise SurfaceError(f"A solver inside PETSc did not converge: {error}") from error
