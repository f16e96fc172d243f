"""The methods of `Surface` that return an `Operator`."""

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import SurfaceError
from ..operator import Operator, from_vectors, to_vectors
from ..options import is_count
from .base import SurfaceBase, with_progress

# Beyond this degree of monomials, doubles cannot hold the moment matrix.
_HIGHEST_DEGREE = 11


class Operators(SurfaceBase):
    """Differential operators. Each is built once."""

    @with_progress
    def laplace_beltrami(self, boundary: str = "no-flux") -> Operator:
        """Δ, from (n,) to (n,). It is negative semidefinite.

        Parameters
        ----------
        boundary : {"no-flux", "free"}
            What holds at a rim. `"free"` gives one-sided values of Δ there for any field; it is
            not for time stepping.
        """
        if not isinstance(boundary, str) or boundary not in ("no-flux", "free"):
            raise SurfaceError(f"Unknown boundary {boundary!r}. The known ones are: no-flux, free.")

        def build() -> Operator:
            matrix = self._discretization.assemble_laplacian(free=boundary == "free").matrix
            return Operator(self._discretization.indexing.lift(matrix, consume=True))

        return self._once(boundary, build)

    @with_progress
    def gradient(self) -> Operator:
        """The surface gradient, from (n,) to (n, d)."""
        return self._once("gradient", lambda: to_vectors(self._partials()))

    @with_progress
    def divergence(self) -> Operator:
        """The surface divergence, from (n, d) to (n,). That of the normals is (d - 1) H."""
        return self._once("divergence", lambda: from_vectors(self._partials()))

    @with_progress
    def derivative(self, alpha: Sequence[int]) -> Operator:
        """D^α of a field's constant extension along the normals, from (n,) to (n,).

        Parameters
        ----------
        alpha : d whole numbers
            How often to differentiate along each axis: `(1, 1, 0)` is ∂²/∂x∂y.
        """
        dim = self.points.shape[1]
        counts = list(alpha) if np.iterable(alpha) else []
        if len(counts) != dim or not all(is_count(count, 0) for count in counts):
            raise SurfaceError(f"alpha must be {dim} whole numbers, none negative, not {alpha!r}.")
        index = tuple(map(int, counts))
        if sum(index) + self.options.order - 1 > _HIGHEST_DEGREE:
            raise SurfaceError(
                f"The sum of alpha and the order may be at most {_HIGHEST_DEGREE + 1}. "
                "Lower the order, or compose lower derivatives."
            )
        surface = self._discretization
        return self._once(index, lambda: Operator(surface.indexing.lift(surface.derivative(index))))

    def _partials(self) -> list:
        surface = self._discretization
        return [surface.indexing.lift(matrix) for matrix in surface.gradient]

    def _once(self, key: object, build: Callable[[], Operator]) -> Operator:
        if key not in self._operators:
            self._operators[key] = build()
        return self._operators[key]
