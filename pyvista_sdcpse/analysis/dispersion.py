"""The part of an eigenvalue's error that the width of the supports causes.

Averaged over directions, a wave with -Δ = λ falls off as J0(√λ r) with the distance r, and as
cos(√λ r) on a curve. A row's weights applied to that profile should give -λ. What they give
instead is the row's bias, and a mode's is the mean of its rows'.
"""

import numpy as np
from scipy import sparse

from ..discretization import Discretization

# The phase across a support up to which a row's bias is followed, and the terms of the profile's
# series that this takes. Shorter waves are hardly resolved, and get no more correction than these.
_PHASE, _TERMS = 3.0, 7
# A row that is off by more than this share is not in the range where the model holds.
_MOST_BIAS = 0.3
_ITERATIONS = 3  # each gains a factor of the bias


def without_dispersion(
    surface: Discretization, values: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """The surface's eigenvalues, from the Laplacian's own and its orthonormal (m, k) vectors."""
    matrix = surface.laplacian().matrix
    # Voronoi rows err more by the geometry than by their width, and the profile has flux at a rim.
    rows = np.flatnonzero(~surface.low_order & (abs(matrix) @ surface.rim == 0))
    series, reach = _response_series(matrix[rows], surface.points[rows], surface.points)
    result = values.copy()
    for mode in np.flatnonzero(values > 0):
        shares = surface.areas[rows] * vectors[rows, mode] ** 2
        for _ in range(_ITERATIONS):
            squared_phase = np.minimum(result[mode] * reach**2, _PHASE**2)
            bias = np.polynomial.polynomial.polyval(squared_phase, series, tensor=False) - 1
            result[mode] = values[mode] / (1 + shares @ bias.clip(-_MOST_BIAS, _MOST_BIAS))
    return result


def _response_series(
    weights: sparse.csr_array, centres: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's response over -λ, as coefficients of the powers of λ reach², and its reach."""
    count, tangents = len(centres), points.shape[1] - 1
    owners = np.repeat(np.arange(count), np.diff(weights.indptr))
    squared = sum(
        (x[weights.indices] - c[owners]) ** 2 for x, c in zip(points.T, centres.T, strict=True)
    )
    widest = np.zeros(count)
    np.maximum.at(widest, owners, squared)
    term, series = weights.data * squared / (2 * tangents), []
    for j in range(2, _TERMS + 2):
        series.append(np.bincount(owners, term, count))
        term = -term * squared / widest[owners] / (2 * j * (2 * j + tangents - 2))
    return np.array(series), np.sqrt(widest)
