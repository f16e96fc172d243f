"""The methods of `Surface` for tangent vector fields."""

from numpy.typing import ArrayLike

from ..analysis.connection import connection_laplacian, transported, turned
from ..errors import SurfaceError
from ..operator import Operator, from_vectors, to_vectors
from ..pde.helmholtz import HelmholtzParts, helmholtz
from .base import with_progress
from .operators import Operators
from .solving import Solving


class Vectors(Operators, Solving):
    """Vector calculus. A field has the points' shape, and its normal part is ignored."""

    @with_progress
    def curl(self) -> Operator:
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

    @with_progress
    def vector_laplacian(self, boundary: str = "no-flux") -> Operator:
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

    @with_progress
    def helmholtz(self, field: ArrayLike, *, backend: str = "scipy") -> HelmholtzParts:
        """Split the tangent part of an (n, d) field into three that add up to it.

        Parameters
        ----------
        backend : {"scipy", "petsc"}

        Returns
        -------
        gradient : (n, d) array
            ∇φ, which has all the divergence, and all the flux through a boundary.
        rotational : (n, d) array
            n × ∇ψ, which has all the curl. ψ is zero on a boundary.
        harmonic : (n, d) array
            The rest, which circulates round handles and holes.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> spin = np.cross([0, 0, 1], points)
        >>> np.allclose(sd.Surface(points).helmholtz(spin).rotational, spin, atol=0.03)
        True
        """
        surface, backend = self._discretization, self._backend(backend)
        vectors = surface.indexing.field(field, "field", (surface.dim,))
        parts = helmholtz(self._domain, vectors, backend) if len(vectors) else [vectors] * 3
        return HelmholtzParts(*map(surface.indexing.expand, parts))
