"""The part of an eigenvalue's error that the width of the supports causes.

Averaged over directions, a wave with -Δ = λ falls off as J0(√λ r) with the distance r, and as
cos(√λ r) on a curve. A row's weights applied to that profile should give -λ. What they give
instead is the row's bias, and a mode's is the mean of its rows'.
"""

import numpy as np
from scipy.sparse import csr_array

from ..compiled.threads import BATCH, map_chunks
from ..period import Period, nearest_image
from ..solvers.domain import Domain

# The phase across a support up to which a row's bias is followed, and the terms of the profile's
# series that this takes. Shorter waves are hardly resolved, and get no more correction than these.
_PHASE, _TERMS = 3.0, 7
# A row that is off by more than this share is not in the range where the model holds.
_MOST_BIAS = 0.3
_ITERATIONS = 3  # each gains a factor of the bias


def without_dispersion(domain: Domain, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The surface's eigenvalues, from the Laplacian's own and its orthonormal (k, m) vectors."""
    layout, laplacian, count = domain.layout, domain.laplacian(), vectors.shape[1]
    # With lengths near 1, their high powers neither overflow nor vanish.
    unit = domain.pieces.totals.sum() ** (1 / (domain.surface.dim - 1))
    points = layout.with_ghosts(domain.own(domain.surface.points))
    boundary = layout.with_ghosts(domain.own(domain.surface.boundary))
    cloud = points, boundary, domain.surface.options.period, unit
    parts = map_chunks(lambda at: _response(laplacian.matrix[at], points[at], *cloud), count)
    series = np.hstack([np.empty((_TERMS + 1, 0)), *parts])
    # Linear rows err more by the geometry than by their width.
    areas, result = domain.areas * (~laplacian.low_order & (series[0] > 0)), values

    def biases(at: slice) -> np.ndarray:
        squared_phases = np.minimum(result[:, None] * unit**2 * series[0, at], _PHASE**2)
        response = np.polynomial.polynomial.polyval(squared_phases, series[1:, at], tensor=False)
        bias = np.clip(response - 1, -_MOST_BIAS, _MOST_BIAS)
        return np.einsum("km,m->k", bias * vectors[:, at] ** 2, areas[at])

    for _ in range(_ITERATIONS):
        total = sum(map_chunks(biases, count, size=BATCH), np.zeros(len(values)))
        result = values / (1 + (values > 0) * layout.sum(total))
    return result


def _response(
    rows: csr_array,
    centres: np.ndarray,
    points: np.ndarray,
    boundary: np.ndarray,
    period: Period,
    unit: float,
) -> np.ndarray:
    """Each row's squared radius, and then its response over -λ, in powers of λ times that.

    The radius is 0 for a row that touches the boundary, where the profile would have a flux.
    """
    row, count, tangents = rows.tocoo().row, len(centres), points.shape[1] - 1
    steps = nearest_image(points[rows.indices] - centres[row], period) / unit
    squares, widest = np.vecdot(steps, steps), np.zeros(count)
    np.maximum.at(widest, row, squares)
    found = [widest * (np.bincount(row, boundary[rows.indices], count) == 0)]
    terms, shares = rows.data * unit**2 * squares / (2 * tangents), squares / (widest[row] + 1e-300)
    for j in range(_TERMS):
        found.append(np.bincount(row, terms, count))
        terms *= shares / (-2 * (j + 2) * (2 * j + tangents + 2))
    return np.array(found)
