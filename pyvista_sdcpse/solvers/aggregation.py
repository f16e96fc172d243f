"""One coarser level of smoothed-aggregation multigrid. The matrix need not be symmetric."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled.csr import Rows, rows_of, selected
from ..compiled.jit import jit
from ..compiled.threads import STRIP, map_chunks
from .relaxation import equilibrated

# Unknowns are grouped along weights of at least this share of the largest in both their rows.
# Higher makes smaller groups: fewer iterations, and more memory.
_STRONG = 0.4
# Interpolation reads the weights above this share, and takes this much from the neighbours.
_FELT, _SMOOTHING = 0.1, 0.75
# A row of unit size whose sum exceeds this is solved by the sweeps alone.
_DOMINANT = 0.5
# Jacobi steps towards the left null vector, and their length for rows of unit size.
_LEFT_STEPS, _LEFT_DAMPING = 5, 1.4


class Coarsening(NamedTuple):
    """matrix = restriction @ the finer matrix @ interpolation, with rows of unit size."""

    matrix: sparse.csr_array
    restriction: sparse.csr_array
    interpolation: sparse.csr_array
    components: np.ndarray
    weights: np.ndarray | None = None


def coarsen(
    matrix: sparse.csr_array, components: np.ndarray, weights: np.ndarray | None
) -> Coarsening:
    """Coarsen a matrix with rows of unit size. Only unknowns of one component are grouped.

    If `weights` on its rows make it symmetric, the coarser one has such weights too.
    """
    count, lengths = matrix.shape[0], np.diff(matrix.indptr)
    alike = components.take(matrix.indices) == np.repeat(components, lengths)
    pulls, sums = -matrix.data * alike, matrix @ np.ones(count)
    largest = np.maximum.reduceat(pulls, matrix.indptr[:-1])
    largest[(largest <= 0) | (sums >= _DOMINANT)] = np.inf  # it needs no coarser level
    felt = selected(matrix, pulls >= np.repeat(_FELT * largest, lengths))
    strong = selected(matrix, pulls >= np.repeat(_STRONG * largest, lengths))
    del pulls, alike
    # By one row alone, a close pair could be parted, and would then tie its two groups together.
    groups, roots = np.full((2, count), -1, np.int32)
    roots = roots[
        : _group(rows_of(strong.multiply(strong.T).tocsr()), rows_of(felt), groups, roots)
    ]

    # The groups' indicators after one step of Jacobi's method.
    grouped, totals = groups >= 0, felt @ np.ones(count)
    starts = np.r_[0, np.cumsum(grouped)].astype(np.int32)
    members = sparse.csr_array((np.ones(starts[-1]), groups[grouped], starts), (count, len(roots)))
    felt.data *= _SMOOTHING / np.repeat(totals, np.diff(felt.indptr))
    felt += sparse.diags_array(1 - _SMOOTHING * (totals != 0))
    interpolation = _by_rows(lambda at: felt[at] @ members, count)
    restriction = interpolation.T.tocsr()
    if not len(roots):
        return Coarsening(sparse.csr_array((0, 0)), restriction, interpolation, components[:0])
    # Averaged by the left null vector, residuals conserve what the equations do, which on rough
    # scans halves the iterations. Jacobi's method approaches it, and the floor keeps it positive.
    left = np.ones(count) if weights is None else weights
    for _ in range(_LEFT_STEPS if weights is None else 0):
        left = np.maximum(left - _LEFT_DAMPING * (matrix.T @ left - sums * left), left / 5)
    restriction.data *= left[restriction.indices]
    coarse = _by_rows(lambda at: restriction[at] @ matrix @ interpolation, len(roots))
    coarse, scale = equilibrated(coarse)
    restriction.data *= np.repeat(scale, np.diff(restriction.indptr))
    weights = None if weights is None else 1 / scale
    return Coarsening(coarse, restriction, interpolation, components[roots], weights)


def _by_rows(make: Callable[[slice], sparse.csr_array], count: int) -> sparse.csr_array:
    """A product on threads. Each task has a workspace as long as a level, so there are few."""
    return sparse.vstack(map_chunks(make, count, size=max(count // 16, STRIP)), "csr")


@jit
def _group(strong: Rows, felt: Rows, groups: np.ndarray, roots: np.ndarray) -> int:
    """Group each unknown with its strong neighbours, if all are still free. Returns the count.

    Each that is left then joins its strongest neighbour's group.
    """
    (starts, columns, _), count = strong, 0
    for row in range(len(groups)):
        free = groups[row] < 0 and starts[row + 1] > starts[row]
        for at in range(starts[row], starts[row + free]):
            free &= groups[columns[at]] < 0
        if free:
            for at in range(starts[row], starts[row + 1]):
                groups[columns[at]] = count
            groups[row], roots[count] = count, row
            count += 1
    starts, columns, weights = felt
    for row in range(len(groups)):
        best = 0.0
        for at in range(starts[row], starts[row + (groups[row] < 0)]):
            if weights[at] < best and groups[columns[at]] >= 0:
                groups[row], best = groups[columns[at]], weights[at]
    return count
