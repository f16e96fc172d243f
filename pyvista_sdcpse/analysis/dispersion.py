"""The part of an eigenvalue's error that the width of the supports causes.

Averaged over directions, a wave with -Δ = λ falls off as J0(√λ r) with the distance r, and as
cos(√λ r) on a curve. A row's weights applied to that profile should give -λ. What they give
instead is the row's bias, and a mode's is the mean of its rows'.
"""

from functools import partial

import numpy as np

from ..compiled.jit import jit
from ..compiled.threads import STRIP, map_chunks
from ..solvers.domain import Domain
from ..solvers.relaxation import Rows, rows_of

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
    points = layout.with_ghosts(domain.own(domain.surface.points)) / unit
    boundary = layout.with_ghosts(domain.own(domain.surface.boundary))
    series, widths = np.zeros((_TERMS, count)), np.zeros(count)
    arrays = rows_of(laplacian.matrix), points, boundary, series, widths
    map_chunks(lambda at: _response_series(*arrays, at.start, at.stop), count, size=STRIP)
    series *= unit**2
    widths *= unit**2
    # Linear rows err more by the geometry than by their width.
    areas = domain.areas * (~laplacian.low_order & (widths > 0))

    def biases(values: np.ndarray, at: slice) -> np.ndarray:
        found = np.zeros(len(values))
        _add_biases(series, widths, areas, vectors, values, found, at.start, at.stop)
        return found

    result = values
    for _ in range(_ITERATIONS):
        parts = map_chunks(partial(biases, result), count, size=STRIP)
        result = values / (1 + (values > 0) * layout.sum(sum(parts, np.zeros(len(values)))))
    return result


@jit
def _response_series(
    matrix: Rows,
    points: np.ndarray,
    boundary: np.ndarray,
    series: np.ndarray,
    widths: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Each row's response over -λ, as coefficients of the powers of λ times its squared radius.

    That stays 0 for a row that touches the boundary, where the profile would have a flux.
    """
    starts, columns, weights = matrix
    tangents = points.shape[1] - 1
    for row in range(first, last):
        widest, inside = 0.0, True
        for at in range(starts[row], starts[row + 1]):
            squared = 0.0
            for axis in range(tangents + 1):
                squared += (points[columns[at], axis] - points[row, axis]) ** 2
            widest, inside = max(widest, squared), inside and not boundary[columns[at]]
            term = weights[at]
            for j in range(_TERMS):
                term *= squared
                series[j, row] += term
        factor = 1 / (2 * tangents)
        for j in range(_TERMS if widest else 0):
            series[j, row] *= factor
            factor /= -widest * 2 * (j + 2) * (2 * j + tangents + 2)
        widths[row] = widest * inside


@jit
def _add_biases(
    series: np.ndarray,
    widths: np.ndarray,
    areas: np.ndarray,
    vectors: np.ndarray,
    values: np.ndarray,
    totals: np.ndarray,
    first: int,
    last: int,
) -> None:
    for mode in range(len(values)):
        total = 0.0
        for row in range(np.uint64(first), np.uint64(last)):
            squared_phase, response = min(values[mode] * widths[row], _PHASE**2), 0.0
            for j in range(_TERMS):
                response = response * squared_phase + series[_TERMS - 1 - j, row]
            bias = min(max(response - 1, -_MOST_BIAS), _MOST_BIAS)
            total += areas[row] * vectors[mode, row] ** 2 * bias
        totals[mode] = total
