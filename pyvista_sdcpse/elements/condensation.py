"""From a matrix H on values and slopes to one on values alone: Pᵀ H P, where P u = (u, G u)."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..compiled.csr import from_strips
from ..compiled.jit import jit
from ..compiled.lanes import WIDTH, rank, slots
from ..compiled.threads import CHUNK, map_chunks
from .quadratic import Blocks
from .slopes import Slopes


def readers_of(slopes: Slopes) -> tuple[np.ndarray, np.ndarray]:
    """Where each point stands in `supports.ravel()`: at `places[starts[p]:starts[p + 1]]`."""
    supports = slopes.supports
    kind: Any = np.int32 if supports.size < 2**31 else np.int64
    places = np.flatnonzero(supports >= 0).astype(kind)
    starts = np.searchsorted(places, np.arange(len(supports) + 1) * supports.shape[1]).astype(kind)
    by_column = csr_array((places, supports.take(places), starts), (len(supports),) * 2).tocsc()
    return by_column.indptr.astype(np.int64), by_column.data.astype(np.int64)


def condensed(blocks: Blocks, slopes: Slopes) -> csr_array:
    """The matrix, with sorted columns, and a diagonal that makes each row's sum zero."""
    count, readers = len(slopes.supports), readers_of(slopes)

    def work(at: slice) -> tuple[np.ndarray, ...]:
        lengths, room = np.empty(at.stop - at.start, np.int64), 8 * slopes.supports.shape[1]
        while True:
            out = np.empty(room * len(lengths), np.int32), np.empty(room * len(lengths))
            marks = np.zeros((2, count), np.int32), np.empty(count + 1, np.int32)
            sums = np.empty((count, 4)), slots(count // WIDTH + 1), slots(count // WIDTH + 1)
            size = _condense(blocks, slopes, *readers, *marks, *sums, lengths, *out, at.start)
            if size >= 0:
                return lengths, out[0][:size], out[1][:size]  # the rest was never touched
            room *= 4

    return from_strips(map_chunks(work, count, "Assembling", size=2 * CHUNK), count)


@jit
def _condense(
    blocks: Blocks,
    slopes: Slopes,
    reader_starts: np.ndarray,
    readers: np.ndarray,
    marks: np.ndarray,
    members: np.ndarray,
    sums: np.ndarray,
    keys: np.ndarray,
    ranks: np.ndarray,
    lengths: np.ndarray,
    columns: np.ndarray,
    data: np.ndarray,
    first: int,
) -> int:
    """Returns the number of entries, or -1 if there is no room.

    A row of Pᵀ H is summed in the first three columns of `sums`, and then Pᵀ H P in the last.
    """
    supports, weights, _ = slopes
    width, size, entries = supports.shape[1], 0, blocks.weights
    for p in range(first, first + len(lengths)):
        reached = count = 0
        for reader in range(reader_starts[p] - 1, reader_starts[p + 1]):
            v, u, x, y = p, 1.0, 0.0, 0.0
            if reader >= reader_starts[p]:
                v, j = readers[reader] // width, readers[reader] % width
                u, x, y = 0.0, weights[v, j, 0], weights[v, j, 1]
            for at in range(np.uint64(blocks.starts[v]), np.uint64(blocks.starts[v + 1])):
                w = np.uint64(blocks.columns[at])
                fresh = marks[0, w] != p + 1
                marks[0, w], members[reached] = p + 1, w
                reached += fresh
                for b in range(3):
                    part = u * entries[at, 0, b] + x * entries[at, 1, b] + y * entries[at, 2, b]
                    sums[w, b] = part if fresh else part + sums[w, b]
        for i in range(reached):
            w = np.uint64(members[i])
            u, x, y = sums[w, 0], sums[w, 1], sums[w, 2]
            for j in range(width if x != 0 or y != 0 else int(u != 0 or w == p)):
                q = np.uint64(supports[w, j]) if j else w
                if j and supports[w, j] < 0:
                    break
                part = (0.0 if j else u) + x * weights[w, j, 0] + y * weights[w, j, 1]
                fresh = marks[1, q] != p + 1
                marks[1, q], keys[count] = p + 1, q
                count += fresh
                sums[q, 3] = part if fresh else part + sums[q, 3]
        if size + count > len(data):
            return -1
        rank(keys, count, ranks)
        total, centre = 0.0, np.int64(size)
        for i in range(count):
            place, q = size + np.int64(ranks[i]), np.uint64(keys[i])
            columns[place], data[place] = q, sums[q, 3]
            total, centre = total + (0.0 if q == p else sums[q, 3]), place if q == p else centre
        data[centre], lengths[p - first] = -total, count
        size += count
    return size
