"""One coarser level of smoothed-aggregation multigrid. The matrix need not be symmetric."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..compiled.csr import Rows, equilibrated, rows_of
from ..compiled.jit import jit
from ..compiled.threads import BATCH, map_chunks

# Unknowns are grouped along weights of at least this share of the largest in both their rows.
# Higher makes smaller groups: fewer iterations, and more memory.
_STRONG = 0.4
# Interpolation reads the weights above this share, and takes this much from the neighbours.
_FELT, _SMOOTHING = 0.2, 0.75
_LEFT_STEPS = 5  # of the same length, towards the left null vector


def coarsen(
    matrix: sparse.csr_array, components: np.ndarray, weights: np.ndarray | None
) -> tuple[sparse.csr_array, list[sparse.csr_array], np.ndarray, np.ndarray | None]:
    """R A P, the transfers R and P, and the new components and weights. Rows have unit size.

    Only unknowns of one component are grouped. If `weights` on the rows make A symmetric, the new
    ones make R A P so.
    """
    count, lengths = matrix.shape[0], np.diff(matrix.indptr)
    pulls, sums = -matrix.data, matrix @ np.ones(count)
    if components.any():
        pulls *= components.take(matrix.indices) == np.repeat(components, lengths)
    # A row's sum pulls it to zero. Where that far outweighs the rest, it needs no coarser level.
    largest = np.maximum(np.maximum.reduceat(pulls, matrix.indptr[:-1]), _STRONG * sums)
    largest[largest <= 0] = np.inf
    pulls /= np.repeat(largest, lengths)
    felt, strong = (_masked(matrix, pulls >= least) for least in (_FELT, _STRONG))
    del pulls
    # By one row alone, a close pair could be parted, and would then tie its two groups together.
    groups, roots = np.full((2, count), -1, np.int32)
    mutual = strong.multiply(strong.T).tocsr()
    roots = roots[: _group(rows_of(mutual), rows_of(felt), groups, roots)]

    # The groups' indicators after one step of Jacobi's method.
    grouped, totals = groups >= 0, felt @ np.ones(count)
    starts = np.r_[0, np.cumsum(grouped)].astype(np.int32)
    members = sparse.csr_array((np.ones(starts[-1]), groups[grouped], starts), (count, len(roots)))
    felt.data *= _SMOOTHING / np.repeat(totals, np.diff(felt.indptr))
    felt += sparse.diags_array(1 - _SMOOTHING * (totals != 0))
    interpolation = _by_rows(lambda at: felt[at] @ members, count)
    restriction = interpolation.T.tocsr()
    if not len(roots):
        return sparse.csr_array((0, 0)), [restriction, interpolation], components[:0], None
    # Averaged by the left null vector, residuals conserve what the equations do, which on rough
    # scans halves the iterations. Jacobi's method approaches it, and the floor keeps it positive.
    left = np.ones(count) if weights is None else weights
    for _ in range(_LEFT_STEPS if weights is None else 0):
        left = np.maximum(left - 2 * _SMOOTHING * (matrix.T @ left - sums * left), left / 5)
    restriction.data *= left[restriction.indices]
    coarse = _by_rows(lambda at: restriction[at] @ matrix @ interpolation, len(roots))
    coarse, scale = equilibrated(coarse)
    restriction.data *= np.repeat(scale, np.diff(restriction.indptr))
    weights = None if weights is None else 1 / scale
    return coarse, [restriction, interpolation], components[roots], weights


def _masked(matrix: sparse.csr_array, kept: np.ndarray) -> sparse.csr_array:
    pattern = matrix.indices.copy(), matrix.indptr.copy()
    (some := sparse.csr_array((matrix.data * kept, *pattern), matrix.shape)).eliminate_zeros()
    return some


def _by_rows(make: Callable[[slice], sparse.csr_array], count: int) -> sparse.csr_array:
    """A product on threads. Each task has a workspace as long as a level, so there are few."""
    return sparse.vstack(map_chunks(make, count, size=max(count // 8, BATCH)), "csr")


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
