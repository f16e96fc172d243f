"""ARPACK's eigensolver, and what all the eigensolvers share."""

from collections.abc import Callable

import numpy as np

from ..errors import SurfaceError
from .layout import Layout


def random_rows(layout: Layout, count: int, length: int) -> np.ndarray:
    """Seeded start vectors, which differ from process to process."""
    return np.random.default_rng(layout.numbers(1)[0]).uniform(-1, 1, (count, length))


def arnoldi(
    invert: Callable[[np.ndarray], np.ndarray], start: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """A linear map's largest complex values, and their vectors as columns."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    try:
        inverse = LinearOperator((len(start),) * 2, invert, dtype=float)
        # It converges to rounding, which lets every copy of a repeated value emerge.
        return eigs(inverse, count, v0=start)
    except ArpackError as error:
        raise SurfaceError(
            f"The eigenvalues did not converge ({error}). Keep stabilize=True, or lower k."
        ) from error


def real_modes(values: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending real parts, and real columns: a complex pair's two parts span the same plane."""
    order = np.argsort(values.real, kind="stable")
    return values.real[order], np.where(values.imag < 0, vectors.imag, vectors.real)[:, order]
