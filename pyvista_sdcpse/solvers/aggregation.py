"""One coarser level of smoothed-aggregation multigrid. The matrix need not be symmetric."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled.csr import Rows, rows_of, selected
from ..compiled.jit import jit
from ..compiled.threads import STRIP, map_chunks, map_strips
from .relaxation import equilibrated

# Unknowns are grouped along weights of at least this share of their row's largest. Higher makes
# smaller groups: fewer iterations, and more memory.
_STRONG = 0.5
# Interpolation reads the weights above this share, and takes this much from the neighbours.
_FELT, _SMOOTHING = 0.1, 0.75
# A row of unit size whose sum exceeds this is solved by the sweeps alone.
_DOMINANT = 0.5
# Jacobi steps towards the left null vector, and their length for rows of unit size.
_LEFT_STEPS, _LEFT_DAMPING = 5, 1.4
# One step leaves a weight at least this share of itself, so that all stay positive.
_LEFT_FLOOR = 0.2
_TASKS = 16  # of a product of matrices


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
    del pulls, alike
    seeded, groups = np.full((2, count), -1, np.int32)
    roots = _seed_groups(rows_of(felt), largest, seeded)
    map_strips(_join_groups, count, rows_of(felt), seeded, groups)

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
    # Residuals that are averaged with these weights conserve what the equations conserve. On rough
    # scans that halves the iterations.
    if (left := weights) is None:
        left = left_weights(lambda w: matrix.T @ w - sums * w, np.ones(count), 1.0, _LEFT_STEPS)
    restriction.data *= left[restriction.indices]
    coarse = _by_rows(lambda at: restriction[at] @ matrix @ interpolation, len(roots))
    coarse, scale = equilibrated(coarse)
    restriction.data *= np.repeat(scale, np.diff(restriction.indptr))
    weights = None if weights is None else 1 / scale
    return Coarsening(coarse, restriction, interpolation, components[roots], weights)


def _by_rows(make: Callable[[slice], sparse.csr_array], count: int) -> sparse.csr_array:
    """A product on threads. Each task has a workspace as long as a level, so there are few."""
    return sparse.vstack(map_chunks(make, count, size=max(-(-count // _TASKS), STRIP)), "csr")


def left_weights(
    transposed: Callable[[np.ndarray], np.ndarray],
    weights: np.ndarray,
    row_scale: np.ndarray | float,
    steps: int,
) -> np.ndarray:
    """Bring positive weights nearer to a Laplacian's left null vector, by Jacobi's method.

    `transposed` is the product with its transpose, and `row_scale` gives its rows unit size.
    """
    for _ in range(steps):
        step = _LEFT_DAMPING * row_scale * transposed(weights)
        weights = np.maximum(weights - step, _LEFT_FLOOR * weights)
    return weights


@jit
def _seed_groups(felt: Rows, largest: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Group each unknown with its strong neighbours, if all are still free. Returns the seeds."""
    starts, columns, weights = felt
    roots, count = np.empty(len(groups), np.int32), 0
    for row in range(len(groups)):
        if groups[row] >= 0 or largest[row] == np.inf:
            continue
        bar, free = -_STRONG * largest[row], True
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            free &= (groups[np.uint64(columns[at])] < 0) | (weights[at] > bar)
        if free:
            for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                if weights[at] <= bar:
                    groups[columns[at]] = count
            groups[row], roots[count] = count, row
            count += 1
    return roots[:count]


@jit
def _join_groups(felt: Rows, seeded: np.ndarray, groups: np.ndarray, first: int, last: int) -> None:
    """Each unknown that is left joins its strongest neighbour's group."""
    starts, columns, weights = felt
    for row in range(first, last):
        group, best = seeded[row], 0.0
        if group < 0:
            for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                other = np.uint64(columns[at])
                if (weights[at] < best) & (seeded[other] >= 0):
                    group, best = seeded[other], weights[at]
        groups[row] = group
