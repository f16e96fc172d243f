"""The methods of `Surface` for its spectrum and for distances along it."""

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.distance import distance_from
from ..analysis.spectrum import eigenmodes
from ..errors import SurfaceError, warn
from ..options import is_count
from ..pde.conditions import selection
from .base import SurfaceBase, with_progress
from .solving import Solving


class Spectrum(Solving):
    """The modes of the Laplacian."""

    @with_progress
    def eigenmodes(self, k: int, *, backend: str = "scipy") -> tuple[np.ndarray, np.ndarray]:
        """The k lowest eigenvalues of -Δ and their modes, with no flux at the boundary.

        The values are corrected for the width of the supports, so they are nearer to the
        surface's than those of the matrix `laplace_beltrami()` are. `stabilize=False` omits this.

        Parameters
        ----------
        k : int
        backend : {"scipy", "petsc"}
            With `"petsc"`, SLEPc's eigensolver is used where it is installed.

        Returns
        -------
        values : (k,) array
            Real and ascending, with one zero for each connected piece.
        vectors : (n, k) array
            Real, and orthonormal under `areas()`. Each is zero off its own piece.

        Examples
        --------
        >>> import pyvista as pv, pyvista_sdcpse as sd
        >>> values, vectors = sd.Surface(pv.Icosphere(nsub=3).points, order=4).eigenmodes(5)
        >>> values.round(1).tolist()
        [0.0, 2.0, 2.0, 2.0, 6.0]
        """
        backend, domain = self._backend(backend), self._domain
        with domain.layout.together():
            if not is_count(k, 1):
                raise SurfaceError(f"k must be a positive whole number, not {k!r}.")
        domain.layout.agree(k=int(k))
        if k >= (points := domain.layout.sum(domain.indexing.m)):
            raise SurfaceError(
                f"k = {k} is too large: it must be below the number of distinct, usable points, "
                f"{points}."
            )
        values, vectors = eigenmodes(domain, int(k), backend)
        return values.copy(), domain.indexing.expand(vectors)


class Intrinsic(SurfaceBase, Spectrum):
    """What bending a surface without stretching it leaves unchanged."""

    @with_progress
    def geodesic_distance(self, sources: ArrayLike) -> np.ndarray:
        """The (n,) distance along the surface to the nearest source; infinite on other pieces.

        Parameters
        ----------
        sources : int, sequence of int, or (n,) mask
            Points of the cloud.

        Examples
        --------
        >>> import pyvista as pv, pyvista_sdcpse as sd
        >>> distance = sd.Surface(pv.Icosphere(nsub=3).points).geodesic_distance(0)
        >>> float(distance.max().round(2))
        3.14
        """
        chosen = selection(sources, len(self.points), "sources")
        if not len(chosen):
            raise SurfaceError("sources is empty. Give the index of at least one point.")
        surface = self._discretization
        owners = surface.indexing.index[chosen]
        if (owners < 0).all():
            raise SurfaceError(
                "Every point of sources is unusable. Choose one that report().unusable leaves out."
            )
        if (owners < 0).any():
            warn(
                f"{np.sum(owners < 0)} of the {len(owners)} sources are unusable, and are ignored."
            )
        return surface.indexing.expand(distance_from(self._domain, owners[owners >= 0]))
