"""The methods of `Surface` that rest on the heat kernel."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SurfaceError, warn
from ..options import is_count, real_array
from ..pde import arguments
from ..pde.smoothing import smooth
from .base import with_progress
from .intrinsic import Intrinsic
from .solving import Solving

# By Weyl's law, the modes that are left out hold exp(-λt) of a signature, for the last one's λ.
_MOST_LEFT_OUT = 0.05


class Heat(Intrinsic, Solving):
    """Smoothing of fields, and signatures of shape."""

    @with_progress
    def smooth(self, field: ArrayLike, *, fwhm: float) -> np.ndarray:
        """A field under a Gaussian along the surface: heat flow to t = fwhm²/(16 ln 2).

        Parameters
        ----------
        field : (n, ...) array
            NaN marks the points to leave out. They stay NaN, and nothing flows into or over them.
            Each column may have its own.
        fwhm : float
            The Gaussian's full width at half maximum, in the units of the points.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> side = np.where(abs(points[:, 2]) < 0.1, np.nan, np.sign(points[:, 2]))
        >>> np.allclose(sd.Surface(points).smooth(side, fwhm=1.0), side, equal_nan=True)
        True
        """
        fwhm, values = arguments.not_negative(fwhm, "fwhm"), real_array(field, "field")
        if fwhm * fwhm == np.inf:
            raise SurfaceError(f"fwhm = {fwhm} is too large. Give it in the units of the points.")
        indexing, known = self._domain.indexing, ~np.isnan(values)
        sums, shape = arguments.columns(indexing, np.where(known, values, 0.0), "field")
        shares = arguments.columns(indexing, known, "field")[0]  # of a point's repeats
        means = np.divide(sums, shares, out=np.full(sums.shape, np.nan), where=shares > 1e-9)
        smoothed = indexing.expand(smooth(self._domain, means, fwhm)).reshape(shape)
        return np.where(known, smoothed, np.nan)

    @with_progress
    def heat_kernel_signature(self, times: ArrayLike, *, modes: int = 100) -> np.ndarray:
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
