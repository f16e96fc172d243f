"""A k-d tree whose order is the package's internal order of points."""

from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.threads import CHUNK, map_chunks, map_threads

LEAF = 16  # points in a leaf: two vectors, and about one support across


class Tree(NamedTuple):
    """Node i has children 2i and 2i + 1, and holds the points spans[i, 0]:spans[i, 1]."""

    points: np.ndarray  # (n, 3), in tree order
    axes: np.ndarray  # the same as (3, n), padded with infinity to whole leaves
    boxes: np.ndarray  # (nodes, 6): lowest and highest corner
    spans: np.ndarray


def build_tree(points: np.ndarray) -> tuple[Tree, np.ndarray]:
    """The tree of finite (n, 3) points, and the input's index of each point in it."""
    count = len(points)
    leaves = max(-(-count // LEAF), 1)
    depth = (leaves - 1).bit_length()
    axes = np.empty((3, leaves * LEAF))
    axes[:, count:] = np.inf
    map_chunks(lambda rows: np.copyto(axes[:, rows], points[rows].T), count, size=16 * CHUNK)
    order = np.arange(count, dtype=np.int32)
    boxes, spans = np.empty((2 << depth, 6)), np.zeros((2 << depth, 2), np.int64)
    spans[1] = 0, count

    def split(level: int, levels: int) -> None:
        nodes = range(1 << level, 2 << level)
        map_threads(lambda node: _split(axes, order, boxes, spans, node, levels), nodes)

    # The top levels go one at a time, until there are enough subtrees to share out.
    shared = min(max(depth - 10, int(depth > 7)), 6)
    for level in range(shared):
        split(level, 1)
    split(shared, depth + 1 - shared)
    ordered = np.empty((count, 3))
    map_chunks(lambda rows: np.copyto(ordered[rows], axes[:, rows].T), count, size=16 * CHUNK)
    return Tree(ordered, axes, boxes, spans), order


@jit
def _split(
    axes: np.ndarray, order: np.ndarray, boxes: np.ndarray, spans: np.ndarray, top: int, levels: int
) -> None:
    """Halve nodes across their longest side, at a whole number of leaves."""
    for level in range(levels):
        for node in range(top << level, (top + 1) << level):
            start, stop = spans[node, 0], spans[node, 1]
            longest, length = 0, -1.0
            for axis in range(3):
                low, high = np.inf, -np.inf
                for i in range(start, stop):
                    value = axes[axis, np.uint64(i)]
                    low = value if value < low else low
                    high = value if value > high else high
                boxes[node, axis], boxes[node, axis + 3] = low, high
                if high - low > length:
                    longest, length = axis, high - low
            if stop - start > LEAF:
                middle = start + (stop - start + LEAF - 1) // LEAF // 2 * LEAF
                _select(axes, order, longest, start, middle, stop)
                spans[2 * node, 0], spans[2 * node, 1] = start, middle
                spans[2 * node + 1, 0], spans[2 * node + 1, 1] = middle, stop


@inner
def _select(
    axes: np.ndarray, order: np.ndarray, axis: int, start: int, middle: int, stop: int
) -> None:
    """Quickselect. It swaps unconditionally, so that shuffled input costs no mispredictions."""
    key, second, third = axes[axis], axes[(axis + 1) % 3], axes[(axis + 2) % 3]
    state, ties = start + stop, False
    pivot = 0.0
    while start < middle < stop:
        if not ties:
            state = (state * 1103515245 + 12345) & 0x7FFFFFFF
            step = (stop - start) // 3
            at = start + (state >> 4) % max(step, 1)
            a, b, c = key[at], key[at + step], key[at + 2 * step]
            pivot = max(min(a, b), min(max(a, b), c))
        cut = np.uint64(start)
        for i in range(np.uint64(start), np.uint64(stop)):
            value = key[i]
            key[i], key[cut] = key[cut], value
            second[i], second[cut] = second[cut], second[i]
            third[i], third[cut] = third[cut], third[i]
            order[i], order[cut] = order[cut], order[i]
            cut += np.uint64((value < pivot) | (ties & (value == pivot)))
        end: Any = np.int64(cut)
        if ties and end >= middle:
            return
        # Nothing lay below the pivot: the next pass sets its equals aside.
        ties = end == start
        if end <= middle:
            start = end
        else:
            stop = end
