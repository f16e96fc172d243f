"""The ways from a surface, or from its arguments, to a share of it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..mpi.spread import Given, spread
from ..options import Keywords
from .base import SurfaceBase
from .share import Share


class Distribution(SurfaceBase):
    """Runs on many machines."""

    def distribute(self, comm: Any = None, pieces: bool = False) -> Share:
        """Partition the surface in space, and return this rank's share. Call it on all ranks.

        The share has the normals, areas, curvature, operators, equations and modes of a `Surface`,
        on arrays in the order of its own `points`. An error on one rank is raised on all.

        Parameters
        ----------
        comm : communicator of mpi4py or PETSc, optional
            By default `PETSc.COMM_WORLD`.
        pieces : bool, default False
            By default rank 0's surface is used, and the others may be empty. If True, every rank's
            is, joined in rank order. The pieces may be of any shape and size.
        """
        return share_out(lambda: self, comm, pieces)


def distribute(
    points: ArrayLike, comm: Any = None, pieces: bool = False, **options: Unpack[Keywords]
) -> Share:
    """`Surface(points, **options).distribute(comm, pieces)`, as one collective call.

    So an error in any rank's points or options is raised on all, and none is left waiting.
    """
    return share_out(lambda: SurfaceBase(points, **options), comm, pieces)


def share_out(
    make_surface: Callable[[], SurfaceBase],
    comm: Any,
    pieces: bool,
    point_array: Callable[[str], np.ndarray] | None = None,
) -> Share:
    """`distribute` for a surface that is yet to be made."""

    def read() -> Given:
        surface = make_surface()
        options = replace(surface.options, progress_bar=surface._progress_bar)
        return Given(surface.points, surface._normals, surface._faces, options)

    return Share(*spread(read, comm, pieces), point_array)
