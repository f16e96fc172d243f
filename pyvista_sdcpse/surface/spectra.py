"""The methods that rest on the Laplacian's modes."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.spectrum import eigenmodes
from ..errors import SurfaceError, warn
from ..options import Keywords, is_count
from ..pde import arguments
from .methods import Methods, public

# By Weyl's law, the modes that are left out hold exp(-λt) of a signature, for the last one's λ.
_MOST_LEFT_OUT = 0.05


class Spectra(Methods):
    """The modes of the Laplacian."""

    @public
    def eigenmodes(
        self, k: int, *, backend: str = "scipy", **options: Unpack[Keywords]
    ) -> tuple[np.ndarray, np.ndarray]:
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

    @public
    def heat_kernel_signature(
        self, times: ArrayLike, *, modes: int = 100, **options: Unpack[Keywords]
    ) -> np.ndarray:
        """The heat that is left at each point, from a unit put there: Σ exp(-λt) φ².

        Parameters
        ----------
        times : sequence of float
            In units of length squared. One that is too short for the modes gets a warning.
        modes : int
            How many of `eigenmodes()` are summed.

        Returns
        -------
        numpy.ndarray
            Of shape (n, len(times)), or (n,) for a single number.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> sphere = sd.Surface(pv.Icosphere(nsub=3).points)
        >>> np.allclose(sphere.heat_kernel_signature([10.0], modes=9), 1 / (4 * np.pi), rtol=0.01)
        True
        """
        times, points = arguments.times(times), self._domain.indexing.m
        if not is_count(modes, 1, points - 1):
            raise SurfaceError(
                "modes must be a positive whole number below the number of distinct, usable "
                f"points, {points}; got {modes!r}."
            )
        values, vectors = self.eigenmodes(modes)
        if times.size and np.exp(-values[-1] * times.min()) > _MOST_LEFT_OUT:
            shortest = -np.log(_MOST_LEFT_OUT) / values[-1] if values[-1] > 0 else np.inf
            warn(
                f"{modes} modes resolve times from about {shortest:.2g}, so at "
                f"t = {times.min():.2g} the signature is too low. Raise modes, or the times."
            )
        return vectors**2 @ np.exp(-np.multiply.outer(values, times))
