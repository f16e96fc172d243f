"""One coarser level of smoothed-aggregation multigrid. The matrix need not be symmetric."""

import numpy as np
from scipy import sparse

from ..compiled.csr import Rows, equilibrated, from_strips, rows_of
from ..compiled.jit import jit
from ..compiled.threads import BATCH, map_chunks

# Unknowns are grouped, and interpolated, along weights of at least this share of their row's
# largest. Higher makes smaller groups: fewer iterations, and more memory.
_STRONG = 0.3
_SMOOTHING = 0.75  # the share that interpolation takes from the neighbours
_LEFT_STEPS = 5  # of the same length, towards the left null vector


def coarsen(
    matrix: sparse.csr_array, components: np.ndarray, weights: np.ndarray | None
) -> tuple[sparse.csr_array, list[sparse.csr_array], np.ndarray, np.ndarray | None]:
    """R A P, the transfers R and P, and the new components and weights. Rows have unit size.

    Only unknowns of one component are grouped. If `weights` on the rows make A symmetric, the new
    ones make R A P so.
    """
    count, starts = matrix.shape[0], np.empty_like(matrix.indptr)
    columns, shares = (np.empty(matrix.nnz + count, each.dtype) for each in rows_of(matrix)[1:])
    _keep_strong(rows_of(matrix), components, (starts, columns, shares))
    strong = sparse.csr_array((shares[: starts[-1]], columns[: starts[-1]], starts), matrix.shape)
    # By one row alone, a close pair could be parted, and would then tie its two groups together.
    groups, roots = np.full((2, count), -1, np.int32)
    mutual = strong.multiply(strong.T).tocsr()
    roots = roots[: _group(rows_of(mutual), rows_of(strong), groups, roots)]

    # The groups' indicators after one step of Jacobi's method.
    grouped = groups >= 0
    starts = np.r_[0, np.cumsum(grouped)].astype(np.int32)
    members = sparse.csr_array((np.ones(starts[-1]), groups[grouped], starts), (count, len(roots)))
    interpolation = _product(strong, members)
    restriction = interpolation.T.tocsr()
    if not len(roots):
        return sparse.csr_array((0, 0)), [restriction, interpolation], components[:0], None
    # Averaged by the left null vector, residuals conserve what the equations do, which on rough
    # scans halves the iterations. Jacobi's method approaches it, and the floor keeps it positive.
    left, sums = np.ones(count) if weights is None else weights, matrix @ np.ones(count)
    for _ in range(_LEFT_STEPS if weights is None else 0):
        left = np.maximum(left - 2 * _SMOOTHING * (matrix.T @ left - sums * left), left / 5)
    restriction.data *= left[restriction.indices]
    coarse, scale = equilibrated(_product(restriction, _product(matrix, interpolation)))
    restriction.data *= np.repeat(scale, np.diff(restriction.indptr))
    weights = None if weights is None else 1 / scale
    return coarse, [restriction, interpolation], components[roots], weights


def _product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """On threads and in one pass, where SciPy's takes two. The columns are not sorted."""
    terms = np.diff(right.indptr)

    def work(at: slice) -> tuple[np.ndarray, ...]:
        room = terms.take(left.indices[left.indptr[at.start] : left.indptr[at.stop]]).sum()
        out = np.empty(at.stop - at.start, int), np.empty(room + 1, np.int32), np.zeros(room + 1)
        places = np.zeros(right.shape[1], np.int64)
        size = _multiply(rows_of(left), rows_of(right), places, out, at.start)
        return out[0], out[1][1:size], out[2][1:size]

    # Each task has a workspace as long as a level, so there are few.
    count = left.shape[0]
    return from_strips(map_chunks(work, count, size=max(count // 8, BATCH)), right.shape[1])


@jit
def _multiply(left: Rows, right: Rows, places: np.ndarray, out: Rows, first: int) -> int:
    """Gustavson's method. Entries start at 1, so that no column has a place at first."""
    (lengths, columns, weights), size = out, 1
    for row in range(len(lengths)):
        start = size
        for i in range(np.uint64(left[0][first + row]), np.uint64(left[0][first + row + 1])):
            middle, factor = np.uint32(left[1][i]), left[2][i]
            for j in range(np.uint64(right[0][middle]), np.uint64(right[0][middle + 1])):
                column = np.uint32(right[1][j])
                is_new = places[column] < start
                places[column] = at = places[column] + is_new * (size - places[column])
                columns[np.uint64(at)], size = column, size + is_new
                weights[np.uint64(at)] += factor * right[2][j]
        lengths[row] = size - start
    return size


@jit
def _keep_strong(matrix: Rows, components: np.ndarray, out: Rows) -> None:
    """One step of Jacobi's method along the strong weights. Each row ends in its diagonal."""
    (starts, columns, weights), (ends, kept, shares), size = matrix, out, 0
    ends[0] = 0
    for row in range(len(components)):
        first, last, own = np.uint64(starts[row]), np.uint64(starts[row + 1]), components[row]
        largest = total = 0.0
        for at in range(first, last):
            is_alike = components[np.uint32(columns[at])] == own
            largest, total = max(largest, -weights[at] * is_alike), total + weights[at]
        # A row's sum pulls it to zero. If that far outweighs the rest, it needs no coarser level.
        least, total = _STRONG * max(largest, _STRONG * total), 0.0
        for at in range(first, last):
            is_strong = (-weights[at] > least) & (components[np.uint32(columns[at])] == own)
            kept[np.uint64(size)], shares[np.uint64(size)] = columns[at], weights[at]
            size, total = size + is_strong, total + is_strong * weights[at]
        for at in range(np.uint64(ends[row]), np.uint64(size)):
            shares[at] *= _SMOOTHING / total
        kept[size], shares[size], size = row, 1 - _SMOOTHING * (total != 0), size + 1
        ends[row + 1] = size


@jit
def _group(mutual: Rows, strong: Rows, groups: np.ndarray, roots: np.ndarray) -> int:
    """Group each unknown with its mutual neighbours, if all are still free. Returns the count.

    Each that is left then joins its strongest neighbour's group.
    """
    (starts, columns, _), count = mutual, 0
    for row in range(len(groups)):
        free = groups[row] < 0 and starts[row + 1] > starts[row] + 1
        for at in range(starts[row], starts[row + free]):
            free &= groups[columns[at]] < 0
        if free:
            for at in range(starts[row], starts[row + 1]):
                groups[columns[at]] = count
            groups[row], roots[count] = count, row
            count += 1
    starts, columns, weights = strong
    for row in range(len(groups)):
        best = 0.0
        for at in range(starts[row], starts[row + (groups[row] < 0)]):
            if weights[at] > best and groups[columns[at]] >= 0:
                groups[row], best = groups[columns[at]], weights[at]
    return count
