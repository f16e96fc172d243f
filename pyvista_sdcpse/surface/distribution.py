"""The method of `Surface` that spreads it over MPI ranks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import SurfaceError
from ..mpi.partition import partition
from ..mpi.ranks import agree, communicator, together
from .base import NoPointsError, SurfaceBase
from .share import Share


class Distribution(SurfaceBase):
    """Runs on many machines."""

    def distribute(self, comm: Any = None, pieces: bool = False) -> Share:
        """Partition the cloud in space, and return this rank's share. Call it on all ranks.

        The share has `laplace_beltrami`, `gradient`, `divergence` and `derivative`, whose
        `to_petsc()` is a parallel matrix; `scatter(field)` to a `Vec`; and `gather(vec)` to an
        array on rank 0. An error on one rank is raised on all.

        Parameters
        ----------
        comm : communicator of mpi4py or PETSc, optional
            By default `PETSc.COMM_WORLD`.
        pieces : bool, default False
            By default rank 0's cloud is used, and the others may be empty. If True, every rank's
            is, joined in rank order. The pieces may be of any shape and size.
        """
        return share_out(lambda: self, comm, pieces)


def share_out(
    make_surface: Callable[[], SurfaceBase],
    comm: Any,
    pieces: bool,
    point_array: Callable[[str], np.ndarray] | None = None,
) -> Share:
    """`distribute` for a surface that is yet to be made, so that any error reaches all ranks."""
    comm = communicator(comm)
    with together(comm):
        if not isinstance(pieces, bool | np.bool_):
            raise SurfaceError(f"pieces must be True or False, not {pieces!r}.")
        surface = make_surface()
        if surface._refusal and not isinstance(surface._refusal, NoPointsError):
            raise surface._refusal
    agree(comm, bool(pieces), "pieces")
    for name, value in vars(replace(surface.options, progress_bar=False)).items():
        agree(comm, value, f"The option {name}")

    points, normals = surface.points, surface._normals
    count = len(points) if pieces or comm.rank == 0 else 0
    given = comm.allgather((points.shape[1], normals is not None) if count else None)
    dims = {found[0] for found in given if found}
    if not dims:
        where = "any rank" if pieces else "rank 0. For the other ranks' clouds, pass pieces=True"
        raise SurfaceError(f"There are no points on {where}.")
    if len(dims) > 1:
        raise SurfaceError("Some pieces have (n, 2) points and others (n, 3). Give one kind.")
    dim, with_normals = dims.pop(), any(found[1] for found in given if found)
    with together(comm):
        rows = points if count else np.empty((0, dim))
        if with_normals:
            # A piece without normals gets zeros, which are estimated.
            rows = np.hstack(
                [rows, normals if count and normals is not None else np.zeros(rows.shape)]
            )
    options = replace(surface.options, progress_bar=surface._progress_bar)
    return Share(comm, partition(comm, rows, dim), options, count, point_array)
