"""From a matrix H on values and slopes to one on values alone: Pᵀ H P, where P u = (u, G u)."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..compiled.csr import Rows, from_strips, rows_of
from ..compiled.jit import inner, jit
from ..compiled.lanes import WIDTH, bits, load, lowest_bit, several_slots, splat, store
from ..compiled.threads import CHUNK, map_chunks
from .quadratic import Blocks
from .slopes import Slopes


def condensed(blocks: Blocks, slopes: Slopes) -> csr_array:
    """The matrix, with sorted columns, and a diagonal that makes each row's sum zero."""
    count, width = slopes.supports.shape
    # Column p + 1 lists the supports that hold p, and its places in them. The first is padding.
    starts = np.arange(count + 1, dtype=np.int32 if width * count < 2**31 else np.int64) * width
    entries = np.tile(np.arange(width, dtype=np.uint8), count), slopes.supports.ravel() + 1, starts
    readers = rows_of(csr_array(entries, (count, count + 1)).tocsc())

    def work(at: slice) -> tuple[np.ndarray, ...]:
        lengths, room = np.empty(at.stop - at.start, np.int64), 8 * width * (at.stop - at.start)
        while True:
            out, most = (np.empty(room, np.int32), np.empty(room)), room // WIDTH**2 + 2
            lists = np.zeros(count, np.uint32), np.zeros(most, np.uint32)
            marks, sums = np.zeros(count // 64 + 1, np.int64), several_slots(3 * most, 3 * most)
            scratch = *lists, marks, *sums
            if (size := _condense(blocks, slopes, readers, *scratch, lengths, *out, at.start)) >= 0:
                return lengths, out[0][:size], out[1][:size]  # the rest was never touched
            room *= 4

    size = max(2 * CHUNK, count // 12)  # only large strips go back to the system when freed
    return from_strips(map_chunks(work, count, "Assembling", size), count)


@inner
def _admit(places: np.ndarray, members: np.ndarray, count: int, p: int) -> tuple[Any, Any]:
    """A point's first slot, and the new count. Place 0 is for those that have none."""
    fresh = places[np.uint32(p)] == 0
    place = count if fresh else np.int64(places[np.uint32(p)])
    places[np.uint32(p)], members[np.uint64(place)] = place, p
    return 3 * place, min(count + fresh, len(members) - 1)


@jit
def _condense(
    blocks: Blocks,
    slopes: Slopes,
    readers: Rows,
    places: np.ndarray,
    members: np.ndarray,
    marks: np.ndarray,
    left: np.ndarray,
    sums: np.ndarray,
    lengths: np.ndarray,
    columns: np.ndarray,
    data: np.ndarray,
    start: int,
) -> int:
    """Returns the number of entries, or -1 if there is no room.

    Adjacent rows reach much the same points, so a batch has one list of `members`, and a lane for
    each row. A member has three slots in `left`, for Pᵀ, and in `sums`, for Pᵀ H and then Pᵀ H P.
    """
    supports, weights, entries, size = slopes.supports, slopes.weights, blocks.weights, np.int64(0)
    for first in range(start, start + len(lengths), WIDTH):
        rows, count = min(WIDTH, start + len(lengths) - first), np.int64(1)
        for lane in range(rows):
            slot, count = _admit(places, members, count, first + lane)
            left[slot * WIDTH + lane] = 1.0
        for lane in range(rows):
            for at in range(readers[0][first + lane + 1], readers[0][first + lane + 2]):
                v, j = np.int64(readers[1][at]), readers[2][at]
                slot, count = _admit(places, members, count, v)
                for axis in range(2):
                    left[(slot + 1 + axis) * WIDTH + lane] += weights[v, j, axis]
        for i in range(1, count):
            v, u, x, y = members[i], load(left, 3 * i), load(left, 3 * i + 1), load(left, 3 * i + 2)
            for at in range(np.uint64(blocks.starts[v]), np.uint64(blocks.starts[v + 1])):
                slot, count = _admit(places, members, count, np.int64(blocks.columns[at]))
                for b in range(3):
                    part = u * entries[at, 0, b] + x * entries[at, 1, b] + y * entries[at, 2, b]
                    store(sums, slot + b, load(sums, slot + b) + part)
        for i in range(1, count):
            w, x, y = members[i], load(sums, 3 * i + 1), load(sums, 3 * i + 2)
            for j in range(supports.shape[1] if bits(abs(x) + abs(y) > 0.0) else 0):
                if supports[w, j] >= 0:
                    slot, count = _admit(places, members, count, np.int64(supports[w, j]))
                    part = x * weights[w, j, 0] + y * weights[w, j, 1]
                    store(sums, slot, load(sums, slot) + part)
        if count == len(members) - 1 or size + WIDTH * count > len(data):
            return -1

        # The rows' own points have the first places. Bits sort the members.
        total, lowest, highest, count = splat(0.0), len(marks), 0, count - 1
        for lane in range(rows):
            sums[3 * (lane + 1) * WIDTH + lane] = 0.0
        for i in range(1, count + 1):
            word, total = int(members[i] >> 6), total - load(sums, 3 * i)
            marks[word] |= 1 << (members[i] & 63)
            lowest, highest = min(lowest, word), max(highest, word)
        store(left, 0, total)
        count = np.int64(0)
        for word in range(lowest, highest + 1):
            while marks[word]:
                members[count], count = 64 * word + lowest_bit(marks[word]), count + 1
                marks[word] &= marks[word] - 1
        for lane in range(rows):
            sums[3 * (lane + 1) * WIDTH + lane], end = left[lane], np.uint64(size)
            for q in members[:count]:
                columns[end], data[end] = q, sums[np.uint64(3 * WIDTH * places[q] + lane)]
                end += np.uint64((data[end] != 0) | (q == first + lane))
            lengths[first - start + lane], size = np.int64(end) - size, np.int64(end)
        for q in members[:count]:
            places[q] = 0
        for slot in range(3 * count + 3):
            store(left, slot, splat(0.0))
            store(sums, slot, splat(0.0))
    return int(size)
