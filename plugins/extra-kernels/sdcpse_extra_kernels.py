"""More kernel bases for pyvista-sdcpse: two windows, and non-polynomial trial functions."""

import itertools

import numpy as np

import pyvista_sdcpse as sd

# The tricube ends this far out, in cutoffs, so that the last neighbours still count.
_TRICUBE_END = 1.1
# A faster decay is more accurate, and leaves more rows to be widened.
_MATERN_DECAY = 7.0
_GAUSSIAN_WIDTH = 0.45
# The trial functions level off beyond 1/√(this) cutoffs. At 0 they are the monomials.
_SATURATION = 0.5


def tricube(r: np.ndarray) -> np.ndarray:
    """The window of local regression: a flat top, and almost no tail."""
    return (1 - (r / _TRICUBE_END) ** 3) ** 3


def matern(r: np.ndarray) -> np.ndarray:
    """The Matérn 3/2 function: a narrow peak, and an exponential tail."""
    return (1 + _MATERN_DECAY * r) * np.exp(-_MATERN_DECAY * r)


def gaussian(r: np.ndarray) -> np.ndarray:
    """The window under the saturating functions."""
    return np.exp(-((r / _GAUSSIAN_WIDTH) ** 2))


def saturating(z: np.ndarray, degree: int) -> np.ndarray:
    """The monomials of z/√(1 + s|z|²). They are bounded, and their span turns with the cloud."""
    squeezed = z / np.sqrt(1 + _SATURATION * np.sum(z * z, axis=1, keepdims=True))
    columns: dict[tuple[int, ...], np.ndarray] = {(): np.ones(len(z))}
    for count in range(1, degree + 1):
        for axes in itertools.combinations_with_replacement(range(z.shape[1]), count):
            columns[axes] = columns[axes[:-1]] * squeezed[:, axes[-1]]
    return np.stack(list(columns.values())[1:]).T


@sd.hookimpl
def sdcpse_kernel_bases() -> dict[str, sd.KernelBasis]:
    """Offer `tricube`, `matern` and `saturating`."""
    return {
        "tricube": sd.KernelBasis(tricube, width=0.6),
        "matern": sd.KernelBasis(matern, width=0.33),
        "saturating": sd.KernelBasis(gaussian, saturating, width=_GAUSSIAN_WIDTH),
    }
