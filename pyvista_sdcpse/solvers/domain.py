"""What an equation is solved on: the points that this process owns, and the solvers it keeps."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array

from ..compiled.csr import graph
from ..discretization import Discretization
from ..elements.linear import per_area
from ..geometry.indexing import Indexing
from .cache import Cache, bytes_of
from .layout import ONE_PROCESS, Layout
from .pieces import Pieces
from .progress import Progress, progress_bar

# With more than this share of linear rows, collocation has lost its order, and gains nothing.
FEW_LINEAR_ROWS = 0.01


@dataclass(frozen=True)
class LaplacianRows:
    """div(D grad u) = matrix @ u + flux @ g at the owned points, for an outward derivative g."""

    matrix: csr_array
    flux: csr_array
    low_order: np.ndarray  # the mask of the linear rows among those of collocation
    # If the matrix is symmetric under the areas: the like one of linear elements, or itself.
    linear: csr_array | None = None

    @property
    def nbytes(self) -> int:
        """The memory."""
        return bytes_of(self.matrix, self.flux, *[self.linear] * (self.linear is not None))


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
        """The connected parts."""
        rings = self.surface.elements.rings(len(self.surface.points))
        return self.pieces_of(self.rows(graph(*rings)))

    def pieces_of(self, matrix: csr_array) -> Pieces:
        """The parts that a matrix connects."""
        return Pieces.of(self.layout, *self.layout.connected_parts(matrix), self.areas)

    def laplacian(self, fixed: np.ndarray | None = None) -> LaplacianRows:
        """The pointwise Laplacian, with a flux condition except in the `fixed` mask."""
        if fixed is None or not self.layout.any(fixed & self.own(self.surface.boundary)):
            return self._no_flux
        return self.cache.get(("laplacian", fixed), lambda: self._assemble(self.local(fixed)))

    @cached_property
    def _no_flux(self) -> LaplacianRows:
        return self._assemble(None)

    def _assemble(self, fixed: np.ndarray | None) -> LaplacianRows:
        with self.layout.together():
            whole = self.surface.laplacian(fixed)
        low_order = self.own(whole.kinds.low_order)
        return LaplacianRows(self.rows(whole.matrix), self.rows(whole.flux), low_order)

    def collocates(self, fixed: np.ndarray | None = None) -> bool:
        """Whether equations with smooth coefficients are solved by collocation."""
        options, layout = self.surface.options, self.layout
        if options.form != "auto":
            return options.form == "collocation"
        if options.follows_paper or options.order < 3:
            return options.follows_paper

        def are_few(mask: Any) -> bool:
            count = np.count_nonzero(mask if fixed is None else mask & ~fixed)
            return layout.sum(count) <= FEW_LINEAR_ROWS * layout.sum(len(mask))

        return are_few(self.own(self.surface.rough)) and are_few(self.laplacian(fixed).low_order)

    def weak_rows(
        self, diffusivity: np.ndarray | None = None, unsealed: np.ndarray | None = None
    ) -> LaplacianRows:
        """-M⁻¹K, of the weak or the linear form. `unsealed` masks the points with a condition."""
        if unsealed is not None and not self.layout.any(unsealed & self.own(self.surface.boundary)):
            unsealed = None
        if diffusivity is None and unsealed is None:
            return self._plain_weak_rows
        key = "weak", diffusivity, unsealed
        return self.cache.get(key, lambda: self._weak_rows(diffusivity, unsealed))

    @cached_property
    def _plain_weak_rows(self) -> LaplacianRows:
        return self._weak_rows(None, None)

    def _weak_rows(
        self, diffusivity: np.ndarray | None, unsealed: np.ndarray | None
    ) -> LaplacianRows:
        surface, field = self.surface, None if diffusivity is None else self.local(diffusivity)
        build = partial(surface.stiffness_for, field, unsealed is not None and self.local(unsealed))
        linear = matrix = self._per_area(build)
        if surface.options.form != "linear":
            linear = self._per_area(partial(build, linear_only=True))
        inflow = self.own(self._across(field) * surface.boundary_lengths / surface.areas)
        flux = diags_array(inflow, shape=matrix.shape).tocsr()
        return LaplacianRows(matrix, flux, np.zeros(len(inflow), bool), linear)

    def flux_spread(self, diffusivity: np.ndarray | None, given: np.ndarray) -> csr_array:
        """What the weak form adds to the `flux` of its rows, among the points of a mask."""
        field = None if diffusivity is None else self.local(diffusivity)
        spread = self.surface.weak_form.flux_spread(self.local(given))
        return self._per_area(lambda: (spread @ diags_array(-self._across(field))).tocsr())

    def _across(self, diffusivity: np.ndarray | None) -> np.ndarray:
        conormals = self.surface.conormals
        if diffusivity is None or diffusivity.ndim == 1:
            return np.ones(len(conormals)) if diffusivity is None else diffusivity
        return np.einsum("mi,mij,mj->m", conormals, diffusivity, conormals)

    def _per_area(self, make_stiffness: Callable[[], csr_array]) -> csr_array:
        with self.layout.together():
            matrix = per_area(make_stiffness(), self.surface.areas)
        return self.rows(matrix)

    def progress(self, stage: str) -> AbstractContextManager[Progress]:
        """A bar for a stage, if the surface shows any."""
        return progress_bar(stage, self.surface.options.progress_bar)
