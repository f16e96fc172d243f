"""The compiled twin of `reference.py`. One assembly serves every derivative."""

from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.lanes import (
    BLOCK,
    WIDTH,
    bits,
    fold,
    load,
    load_block,
    magnitude,
    slots,
    splat,
    sqrt,
    store,
    where,
)
from ..compiled.threads import CHUNK, map_chunks
from ..fitting import monomials
from ..fitting.moments import factorize, solve, sum_moments
from .reference import reference_weights
from .scheme import LARGEST_DEFECT, Scheme, Stencils


class _Scratch(NamedTuple):
    """Buffers for one batch. A slot holds one number for each of its points, side by side."""

    gathered: np.ndarray  # per neighbour: its offset, and its step along the normal
    x: np.ndarray  # per copy, like the next four
    y: np.ndarray
    z: np.ndarray
    window: np.ndarray
    kernel: np.ndarray
    moments: np.ndarray
    lower: np.ndarray
    vector: np.ndarray
    sums: np.ndarray
    owners: np.ndarray  # the neighbour of which each is a copy


def kernel_weights(
    points: np.ndarray,
    normals: np.ndarray,
    stencils: Stencils,
    scheme: Scheme,
    stage: str | None = None,
) -> np.ndarray:
    """The (derivatives, m, k) weights; NaN in rows whose support cannot meet the conditions."""
    rows, count = stencils.neighbors.shape
    weights = np.empty((len(scheme.derivatives), rows, count))
    places, products = monomials.layout(scheme.dim, scheme.degree, scheme.lowest)
    copies = count * (2 * scheme.layers + 1) + BLOCK
    settings = scheme.dim, scheme.degree, scheme.layers, scheme.total_order
    tables = np.append(scheme.window, 0.0), places, products, scheme.targets

    def compiled(at: slice) -> None:
        sizes = 6 * count, *[copies] * 5, products.max() + 1, products.size, len(places) + 1, count
        scratch = _Scratch._make([*map(slots, sizes), np.zeros(copies, np.int64)])
        _assemble(points, normals, stencils, settings, *tables, scratch, weights, at.start, at.stop)

    def plain(at: slice) -> None:
        part = Stencils(*(array[at] for array in stencils))
        weights[:, at] = reference_weights(points, normals, part, scheme)

    if scheme.functions is None:
        map_chunks(compiled, rows, stage, size=1024)
    else:  # NumPy stores every monomial of every copy
        map_chunks(plain, rows, stage, size=4 * CHUNK // copies + 1)
    return weights


@inner
def _extend(work: _Scratch, count: int, layers: int, skip_centre: bool, table: np.ndarray) -> int:
    """Make the copies and their windows, leaving out those that no point of the batch keeps."""
    gathered, xs, ys, zs, window, steps = work[:6]
    copies = 0
    for j in range(count):
        for layer in range(-layers, layers + 1):
            x = load(gathered, 6 * j) + layer * load(gathered, 6 * j + 3)
            y = load(gathered, 6 * j + 1) + layer * load(gathered, 6 * j + 4)
            z = load(gathered, 6 * j + 2) + layer * load(gathered, 6 * j + 5)
            squared = x * x + y * y + z * z
            inside = squared <= 1.0
            store(xs, copies, where(inside, x, 0.0))
            store(ys, copies, where(inside, y, 0.0))
            store(zs, copies, where(inside, z, 0.0))
            store(steps, copies, where(inside, sqrt(squared) * (len(table) - 2), len(table) - 1))
            work.owners[copies] = j
            copies += (bits(inside) != 0) & (not (skip_centre & (j == 0) & (layer == 0)))
    last = np.uint64(len(table) - 1)
    for i in range(np.uint64(copies * WIDTH)):
        below = np.uint64(np.int32(steps[i]))
        above = min(below + np.uint64(1), last)
        window[i] = table[below] + (steps[i] - np.int32(below)) * (table[above] - table[below])
    for spare in range(copies, copies + BLOCK):
        store(window, spare, splat(0.0))
    return copies


@inner
def _evaluate(work: _Scratch, copies: int, dim: int, degree: int, terms: int) -> Any:
    """The kernel at each copy, by Horner's rule on the lexicographic coefficients in `moments`.

    Return its squared norm, Σ η²/w.
    """
    norm = splat(0.0)
    for first in range(0, copies, BLOCK):
        xs, ys, zs = load_block(work.x, first), load_block(work.y, first), load_block(work.z, first)
        zero = where(xs < xs, 0.0, 0.0)
        in_x, slot = zero, terms
        for a in range(degree, -1, -1):
            in_y = zero
            for b in range(degree - a, -1, -1):
                slot -= 1
                in_z = zero + load(work.moments, slot)
                for _ in range(degree - a - b if dim > 2 else 0):
                    slot -= 1
                    in_z = in_z * zs + load(work.moments, slot)
                in_y = in_y * ys + in_z
            in_x = in_x * xs + in_y
        kernel = in_x * load_block(work.window, first)
        store(work.kernel, first, kernel)
        norm += fold(kernel * in_x)
    return norm


@jit
def _assemble(
    points: np.ndarray,
    normals: np.ndarray,
    stencils: Stencils,
    settings: tuple[int, int, int, int],
    table: np.ndarray,
    places: np.ndarray,
    products: np.ndarray,
    targets: np.ndarray,
    work: _Scratch,
    weights: np.ndarray,
    start: int,
    stop: int,
) -> None:
    gathered, xs, ys, zs, window, kernel, moments, lower, vector, sums, owners = work
    (centres, neighbors, cutoff, normal_spacing), size = stencils, len(places)
    (dim, degree, layers, total_order), count = settings, neighbors.shape[1]
    for first in range(start, stop, WIDTH):
        for lane in range(WIDTH):
            row = min(first + lane, stop - 1)
            scale = 1 / cutoff[row]
            step = normal_spacing[row] * scale
            for j in range(count):
                q = np.uint64(max(neighbors[row, j], 0))
                present = scale if neighbors[row, j] >= 0 else np.nan
                for axis in range(3):
                    at = np.uint64((6 * j + axis) * WIDTH + lane)
                    gathered[at] = (points[q, axis] - centres[row, axis]) * present
                    gathered[at + np.uint64(3 * WIDTH)] = normals[q, axis] * step
        copies = _extend(work, count, layers, total_order > 0, table)
        sum_moments(xs, ys, zs, window, copies, dim, 2 * degree, moments)
        factorize(moments, products, lower)

        for derivative in range(len(targets)):
            for i in range(size):
                store(vector, i, splat(targets[derivative, i]))
            solve(lower, size, vector)
            terms, expected = 1, splat(0.0)
            store(moments, 0, splat(0.0))
            for i in range(size):
                store(moments, places[i], load(vector, i))
                terms = max(terms, places[i] + 1)
                expected += load(vector, i) * targets[derivative, i]
            # The two norms part ways when rounding has disguised a singular matrix.
            mismatch = magnitude(_evaluate(work, copies, dim, degree, terms) / expected - 1.0)
            defect = load(vector, size) + 100.0 * mismatch

            for j in range(count):
                store(sums, j, where(defect < LARGEST_DEFECT, 0.0, np.nan))
            for copy in range(copies):
                store(sums, owners[copy], load(sums, owners[copy]) + load(kernel, copy))
            centre = splat(1.0 if total_order == 0 else 0.0)
            for j in range(1, count):
                centre -= load(sums, j)
            store(sums, 0, centre)
            for lane in range(min(WIDTH, stop - first)):
                scale = cutoff[first + lane] ** -total_order
                for j in range(count):
                    weights[derivative, first + lane, j] = sums[j * WIDTH + lane] * scale
