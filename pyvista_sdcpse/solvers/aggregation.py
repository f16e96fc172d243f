"""One coarser level of smoothed-aggregation multigrid. The matrix need not be symmetric."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled.jit import inner, jit
from ..compiled.threads import STRIP, Team, map_chunks
from .relaxation import Rows, equilibrated, rows_of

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
_TASKS = 16  # of the product that gives the coarser matrix


class Coarsening(NamedTuple):
    """matrix = restriction @ the finer matrix @ interpolation, with rows of unit size."""

    matrix: sparse.csr_array
    restriction: sparse.csr_array
    interpolation: sparse.csr_array
    components: np.ndarray
    weights: np.ndarray | None = None


def coarsen(
    matrix: sparse.csr_array, components: np.ndarray, team: Team, weights: np.ndarray | None
) -> Coarsening:
    """Coarsen a matrix with rows of unit size. Only unknowns of one component are grouped.

    If `weights` on its rows make it symmetric, the coarser one has such weights too.
    """
    count, rows = matrix.shape[0], rows_of(matrix)
    largest, sums = np.empty(count), np.empty(count)
    team.run(_measure, count, rows, components, largest, sums)
    seeded, groups = np.full(count, -1, np.int32), np.empty(count, np.int32)
    roots = _seed_groups(rows, components, largest, seeded)
    team.run(_join_groups, count, rows, components, largest, seeded, groups)

    def interpolate(at: slice) -> sparse.csr_array:
        room = matrix.indptr[at.stop] - matrix.indptr[at.start] + at.stop - at.start
        starts = np.zeros(at.stop - at.start + 1, np.int32)
        out = starts, np.empty(room, np.int32), np.empty(room)
        places = np.full(len(roots), -1, np.int32)
        _interpolate(rows, components, largest, groups, places, out, at.start, at.stop)
        arrays = out[2][: starts[-1]], out[1][: starts[-1]], starts
        return sparse.csr_array(arrays, (len(starts) - 1, len(roots)))

    interpolation = sparse.vstack(map_chunks(interpolate, count, size=4 * STRIP), "csr")
    restriction = interpolation.T.tocsr()
    if not len(roots):
        return Coarsening(sparse.csr_array((0, 0)), restriction, interpolation, components[:0])
    # Residuals that are averaged with these weights conserve what the equations conserve. On rough
    # scans that halves the iterations.
    left = weights
    if left is None:
        left = left_weights(lambda w: matrix.T @ w - sums * w, np.ones(count), 1.0, _LEFT_STEPS)
    restriction.data *= left[restriction.indices]
    coarse, scale = equilibrated(_galerkin(restriction, matrix, interpolation), team)
    restriction.data *= np.repeat(scale, np.diff(restriction.indptr))
    weights = None if weights is None else 1 / scale
    return Coarsening(coarse, restriction, interpolation, components[roots], weights)


def _galerkin(
    restriction: sparse.csr_array, matrix: sparse.csr_array, interpolation: sparse.csr_array
) -> sparse.csr_array:
    """The product of the three, with no intermediate matrix."""
    factors, (coarse, fine) = map(rows_of, (restriction, matrix, interpolation)), restriction.shape
    left, middle, right = factors

    def some_rows(at: slice) -> sparse.csr_array:
        starts, room = np.zeros(at.stop - at.start + 1, np.int32), 32 * (at.stop - at.start)
        while True:
            out = starts, np.empty(room + coarse + 1, np.int32), np.empty(room + coarse + 1)
            sums, seen = np.zeros(fine + coarse), np.zeros(fine + coarse, bool)
            work = sums, np.empty(fine + 1, np.int32), seen
            if _triple_product(left, middle, right, work, out, room, at.start, at.stop):
                arrays = out[2][: starts[-1]], out[1][: starts[-1]], starts
                return sparse.csr_array(arrays, (len(starts) - 1, coarse))
            room *= 4

    # Each task has a workspace as long as the finer level, so there are only a few.
    size = max(-(-coarse // _TASKS), STRIP // 8)
    return sparse.vstack(map_chunks(some_rows, coarse, size=size), "csr")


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
def _measure(
    matrix: Rows,
    components: np.ndarray,
    largest: np.ndarray,
    sums: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Each row's sum, and its largest weight: infinite if it needs no coarser level."""
    starts, columns, weights = matrix
    for row in range(first, last):
        most = total = 0.0
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += weights[at]
            alike = components[np.uint64(columns[at])] == components[row]
            most = max(most, -weights[at] if alike else 0.0)
        largest[row], sums[row] = most if most > 0 and total < _DOMINANT else np.inf, total


@jit
def _seed_groups(
    matrix: Rows, components: np.ndarray, largest: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Group each unknown with its strong neighbours, if all are still free. Returns the seeds."""
    starts, columns, weights = matrix
    roots, count = np.empty(len(groups), np.int32), 0
    for row in range(len(groups)):
        if groups[row] >= 0 or largest[row] == np.inf:
            continue
        bar, free = -_STRONG * largest[row], True
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            other = np.uint64(columns[at])
            strong = (weights[at] <= bar) & (components[other] == components[row])
            free &= (groups[other] < 0) | (not strong)
        if free:
            for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                if weights[at] <= bar and components[columns[at]] == components[row]:
                    groups[columns[at]] = count
            groups[row], roots[count] = count, row
            count += 1
    return roots[:count]


@jit
def _join_groups(
    matrix: Rows,
    components: np.ndarray,
    largest: np.ndarray,
    seeded: np.ndarray,
    groups: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Each unknown that is left joins its strongest neighbour's group."""
    starts, columns, weights = matrix
    for row in range(first, last):
        group, best = seeded[row], 0.0
        if group < 0 and largest[row] < np.inf:
            for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                other = np.uint64(columns[at])
                alike = components[other] == components[row]
                if (weights[at] < best) & (seeded[other] >= 0) & alike:
                    group, best = seeded[other], weights[at]
        groups[row] = group


@jit
def _interpolate(
    matrix: Rows,
    components: np.ndarray,
    largest: np.ndarray,
    groups: np.ndarray,
    places: np.ndarray,
    out: Rows,
    first: int,
    last: int,
) -> None:
    """The groups' indicators after one step of Jacobi's method. `places` starts as -1."""
    starts, columns, weights = matrix
    new_starts, new_columns, new_weights = out
    end = np.int64(0)
    for row in range(first, last):
        start, bar, total = end, -_FELT * largest[row], 0.0
        if groups[row] >= 0:
            new_columns[end], new_weights[end] = groups[row], 0.0
            places[groups[row]] = end
            end += 1
            for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                other = np.uint64(columns[at])
                if weights[at] <= bar and components[other] == components[row]:
                    total += weights[at]
                    group = groups[other]
                    if group >= 0:
                        if places[group] < start:
                            new_columns[end], new_weights[end] = group, 0.0
                            places[group] = end
                            end += 1
                        new_weights[places[group]] += weights[at]
            factor, rest = (_SMOOTHING / total, 1 - _SMOOTHING) if total else (0.0, 1.0)
            for place in range(start, end):
                new_weights[place] *= factor
            new_weights[start] += rest
        new_starts[row - first + 1] = end


@inner
def _add_row(
    matrix: Rows,
    row: int,
    factor: float,
    sums: np.ndarray,
    seen: np.ndarray,
    found: np.ndarray,
    count: int,
) -> int:
    """Add a multiple of a row to `sums`, and its new columns to the `count` that were found."""
    starts, columns, weights = matrix
    for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
        column = np.uint64(columns[at])
        sums[column] += factor * weights[at]
        if not seen[column]:
            found[np.uint64(count)], seen[column] = column, True
            count += 1
    return count


@jit
def _triple_product(
    left: Rows,
    middle: Rows,
    right: Rows,
    work: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: Rows,
    room: int,
    first: int,
    last: int,
) -> bool:
    """Some rows of left @ middle @ right. Returns whether they fit into `room` entries."""
    starts, columns, weights = left
    new_starts, new_columns, new_weights = out
    sums, found, seen = work
    coarse_sums, coarse_seen = sums[len(found) - 1 :], seen[len(found) - 1 :]
    for row in range(first, last):
        count, end = np.int64(0), np.int64(new_starts[row - first])
        for at in range(starts[row], starts[row + 1]):
            count = _add_row(middle, columns[at], weights[at], sums, seen, found, count)
        for place in range(count):
            j = found[place]
            end = _add_row(right, j, sums[j], coarse_sums, coarse_seen, new_columns, end)
            sums[j], seen[j] = 0.0, False
        for place in range(new_starts[row - first], end):
            j = new_columns[place]
            new_weights[place], coarse_sums[j], coarse_seen[j] = coarse_sums[j], 0.0, False
        new_starts[row - first + 1] = end
        if end > room:
            return False
    return True
