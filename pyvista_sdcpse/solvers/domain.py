"""What an equation is solved on: the points that this process owns, and the solvers it keeps."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..discretization import Discretization
from ..geometry.indexing import Indexing
from .cache import Cache, bytes_of
from .layout import ONE_PROCESS, Layout
from .pieces import Pieces
from .progress import Progress, progress_bar


@dataclass(frozen=True)
class LaplacianRows:
    """Δu = matrix @ u + flux @ g at the owned points, for an outward derivative g."""

    matrix: csr_array
    flux: csr_array
    low_order: np.ndarray

    @property
    def nbytes(self) -> int:
        """The memory."""
        return bytes_of(self.matrix, self.flux)


class Domain:
    """A whole surface. Under MPI it is a rank's share, and `surface` has a halo beyond that.

    Fields hold the owned points, and matrices are as `layout` describes. On one process `own`,
    `local` and `rows` change nothing, so code that will never run under MPI can leave them out.
    """

    def __init__(
        self,
        surface: Discretization,
        layout: Layout = ONE_PROCESS,
        indexing: Indexing | None = None,
    ) -> None:
        self.surface, self.layout = surface, layout
        self.indexing = indexing or surface.indexing  # from the user's arrays to the owned points
        self.cache = Cache(layout, len(surface.points))

    def own(self, values: np.ndarray) -> np.ndarray:
        """The owned points' values, from those of all of `surface`."""
        return values

    def local(self, values: np.ndarray) -> np.ndarray:
        """The values at all points of `surface`, from the owned points'."""
        return values

    def rows(self, matrix: csr_array) -> csr_array:
        """The owned rows of one of `surface`'s matrices."""
        return matrix

    @cached_property
    def areas(self) -> np.ndarray:
        """Quadrature weights."""
        return self.own(self.surface.areas)

    def integrate(self, field: ArrayLike) -> float | np.ndarray:
        """The integral of a user's field: a number, or one for each trailing entry."""
        with self.layout.together():
            values = self.indexing.field(field, "field")
        self.layout.agree(columns=values.shape[1:])
        total = self.layout.sum(np.tensordot(self.areas, values, axes=1))
        return total if np.ndim(total) else float(total)

    @cached_property
    def pieces(self) -> Pieces:
        """The parts that the Laplacian connects."""
        estimate = self.estimated_pieces
        return Pieces.of(self.layout, len(estimate.totals), estimate.labels, self.areas)

    @cached_property
    def estimated_pieces(self) -> Pieces:
        """The same, with areas guessed from the spacing: that saves finding every point's cell."""
        areas = self.own(self.surface.spacing) ** (self.surface.dim - 1)
        return Pieces.of(self.layout, *self.layout.connected_parts(self.laplacian().matrix), areas)

    def pieces_of(self, matrix: csr_array) -> Pieces:
        """The parts that a matrix connects."""
        return Pieces.of(self.layout, *self.layout.connected_parts(matrix), self.areas)

    def laplacian(self, fixed: np.ndarray | None = None) -> LaplacianRows:
        """The Laplacian with a flux condition on the boundary, except in the `fixed` mask."""
        if fixed is None or not self.layout.any(fixed & self.own(self.surface.boundary)):
            return self._no_flux
        return self.cache.get(("laplacian", fixed), lambda: self._assemble(self.local(fixed)))

    @cached_property
    def _no_flux(self) -> LaplacianRows:
        return self._assemble(None)

    def _assemble(self, fixed: np.ndarray | None) -> LaplacianRows:
        with self.layout.together():
            whole = self.surface.laplacian(fixed)
        return LaplacianRows(
            self.rows(whole.matrix), self.rows(whole.flux), self.own(whole.low_order)
        )

    def progress(self, stage: str) -> AbstractContextManager[Progress]:
        """A bar for a stage, if the surface shows any."""
        return progress_bar(stage, self.surface.options.progress_bar)


def as_domain(surface: Domain | Discretization) -> Domain:
    """A bare discretization as a domain, which keeps its solvers for one call only."""
    return surface if isinstance(surface, Domain) else Domain(surface)
