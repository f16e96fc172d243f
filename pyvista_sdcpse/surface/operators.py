"""The methods that return an `Operator`."""

from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np
from scipy.sparse import csc_matrix

from ..analysis.connection import connection_laplacian, transported, turned
from ..analysis.stiffness import stiffness_and_mass
from ..errors import SurfaceError
from ..operator import Operator, from_vectors, to_vectors
from ..options import Keywords, is_count
from .methods import Methods, public

# Beyond this degree of monomials, doubles cannot hold the moment matrix.
_HIGHEST_DEGREE = 11


class Operators(Methods):
    """Differential operators. Each is built once."""

    @public
    def laplace_beltrami(self, boundary: str = "no-flux", **options: Unpack[Keywords]) -> Operator:
        """Δ, from (n,) to (n,), with the sign of ∂²/∂x² + ∂²/∂y². The matrix is not symmetric.

        Parameters
        ----------
        boundary : {"no-flux", "free"}
            What holds at a boundary. `"free"` gives one-sided values of Δ there for any field;
            it is not for time stepping.
        """
        if not isinstance(boundary, str) or boundary not in ("no-flux", "free"):
            raise SurfaceError(f"Unknown boundary {boundary!r}. The known ones are: no-flux, free.")

        def build() -> Operator:
            matrix = self._discretization.assemble_laplacian(free=boundary == "free").matrix
            return Operator(self._discretization.indexing.lift(matrix, consume=True))

        return self._once(boundary, build)

    @public
    def gradient(self, **options: Unpack[Keywords]) -> Operator:
        """The surface gradient, from (n,) to (n, d)."""
        return self._once("gradient", lambda: to_vectors(self._partials()))

    @public
    def divergence(self, **options: Unpack[Keywords]) -> Operator:
        """The surface divergence, from (n, d) to (n,). That of the normals is (d - 1) H."""
        return self._once("divergence", lambda: from_vectors(self._partials()))

    @public
    def derivative(self, alpha: Sequence[int], **options: Unpack[Keywords]) -> Operator:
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

    @public
    def curl(self, **options: Unpack[Keywords]) -> Operator:
        """n·(∇ × v), from (n, 3) to (n,): positive where v turns anticlockwise about the normal.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> spin = np.cross([0, 0, 1], points)
        >>> np.allclose(sd.Surface(points).curl() @ spin, 2 * points[:, 2], atol=0.05)
        True
        """
        if self.points.shape[1] == 2:
            raise SurfaceError("A curve has no curl. Give the (n, 3) points of a surface.")

        def build() -> Operator:
            surface = self._discretization
            parts = transported(turned(surface.gradient, surface.normals), surface.normals)
            return from_vectors([surface.indexing.lift(part) for part in parts])

        return self._once("curl", build)

    @public
    def vector_laplacian(self, boundary: str = "no-flux", **options: Unpack[Keywords]) -> Operator:
        """The connection Laplacian, from (n, d) to (n, d). It is negative semidefinite.

        Parameters
        ----------
        boundary : {"no-flux", "free"}
            What holds at a boundary, as in `laplace_beltrami`.
        """
        if not isinstance(boundary, str) or boundary not in ("no-flux", "free"):
            raise SurfaceError(f"Unknown boundary {boundary!r}. The known ones are: no-flux, free.")

        def build() -> Operator:
            surface = self._discretization
            scalar = surface.assemble_laplacian(free=boundary == "free").matrix
            rows = [
                from_vectors([surface.indexing.lift(part) for part in row]).to_scipy()
                for row in connection_laplacian(scalar, surface.normals)
            ]
            return Operator(to_vectors(rows).to_scipy(), (surface.dim, surface.dim))

        return self._once(("vector", boundary), build)

    @public
    def stiffness_and_mass(self, **options: Unpack[Keywords]) -> tuple[csc_matrix, csc_matrix]:
        """The pair (K, M) of geometry processing, with -M⁻¹K ≈ Δ at low order, as new matrices.

        Returns
        -------
        K : (n, n) scipy.sparse.csc_matrix
            Symmetric and positive semidefinite on any input, with rows that sum to zero. It has
            cotangent weights on a mesh, and those of Voronoi cells on bare points.
        M : (n, n) scipy.sparse.csc_matrix
            Diagonal: the `areas()`, which are positive, and 0 at unusable points.

        Examples
        --------
        >>> import pyvista as pv, pyvista_sdcpse as sd
        >>> from scipy.sparse.linalg import eigsh
        >>> K, M = sd.Surface(pv.Icosphere(nsub=3).points).stiffness_and_mass()
        >>> abs(eigsh(K, 2, M, sigma=-0.01)[0]).round(1).tolist()
        [0.0, 2.0]
        """
        return stiffness_and_mass(self._discretization)

    def _partials(self) -> list:
        surface = self._discretization
        return [surface.indexing.lift(matrix) for matrix in surface.gradient]

    def _once(self, key: object, build: Callable[[], Operator]) -> Operator:
        with self._lock:
            if key not in self._operators:
                self._operators[key] = build()
            return self._operators[key]
