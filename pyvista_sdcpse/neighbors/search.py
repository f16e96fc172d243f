"""The nearest neighbours of a tree's own points, found a leaf at a time."""

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.lanes import WIDTH, bits, load, lowest_bit, rank, several_slots, store
from ..compiled.threads import CHUNK, map_chunks
from .tree import LEAF, Tree, build_tree
from .walk import EVERYTHING, Queue, Sheets, new_queue, tie_free, walk

# The squared search radius, over that of the previous leaf's supports. Smaller means fewer
# candidates, and more points that fall back on the slower walk.
_MARGIN = 1.9
# Candidate leaves, at most, for each leaf's worth of neighbours. More mark a jump in density.
_CROWD = 24
_FOUND = 10 * CHUNK  # neighbours in one task


def nearest_neighbors(
    tree: Tree, count: int, rows: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each point and its `count` nearest, nearest first, and the distance to the last.

    `rows` picks some points, and is fastest when ascending. A small cloud is padded with -1.
    """
    picked = np.arange(len(tree.points)) if rows is None else rows.astype(np.int64)
    neighbors, radius = np.empty((len(picked), count + 1), np.int32), np.empty(len(picked))
    room = _CROWD * (count // LEAF + 2)

    def work(chunk: slice) -> None:
        buffers = several_slots(*[room * LEAF // WIDTH] * 3)
        scratch = (np.empty(room, np.int64), np.empty(room * LEAF, np.int32), *buffers)
        _search(
            tree,
            picked[chunk],
            neighbors[chunk],
            radius[chunk],
            EVERYTHING,
            new_queue(count),
            *scratch,
        )

    stage = "Finding neighbours" if rows is None else None
    map_chunks(work, len(picked), stage, size=_FOUND // (count + LEAF) + 1)
    return neighbors, radius


def usual_radius(points: np.ndarray, count: int, share: float) -> float:
    """The distance within which this share of the distinct points have `count` others."""
    # No grid is level in this direction, so only repeats are.
    distinct = np.unique((points - points[0]) @ np.sqrt([1, 2, 3]), return_index=True)[1]
    rows = np.arange(0, len(distinct), len(distinct) // CHUNK + 1)
    return np.quantile(nearest_neighbors(build_tree(points[distinct])[0], count, rows)[1], share)


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between the rows of two arrays of points."""
    offsets = first - second
    return np.sqrt(np.einsum("md,md->m", offsets, offsets))


def distance_to(points: np.ndarray, neighbors: np.ndarray, column: int) -> np.ndarray:
    """From each point to its neighbour in one column."""
    return distances(points, points.take(neighbors[:, column], axis=0))


@inner
def _leaves_near(tree: Tree, first: int, last: int, squared: float, leaves: np.ndarray) -> int:
    """List the leaves near the points first:last, in order; none if there are too many."""
    points, boxes, spans = tree.points, tree.boxes, tree.spans
    x0 = y0 = z0 = np.inf
    x1 = y1 = z1 = -np.inf
    for p in range(first, last):
        x0, y0, z0 = min(x0, points[p, 0]), min(y0, points[p, 1]), min(z0, points[p, 2])
        x1, y1, z1 = max(x1, points[p, 0]), max(y1, points[p, 1]), max(z1, points[p, 2])
    found, node = 0, 1
    while node:
        dx = max(max(boxes[node, 0] - x1, x0 - boxes[node, 3]), 0.0)
        dy = max(max(boxes[node, 1] - y1, y0 - boxes[node, 4]), 0.0)
        dz = max(max(boxes[node, 2] - z1, z0 - boxes[node, 5]), 0.0)
        if dx * dx + dy * dy + dz * dz <= squared:
            if spans[node, 1] - spans[node, 0] > LEAF:
                node *= 2
                continue
            if found == len(leaves):
                return 0
            leaves[found] = spans[node, 0]
            found += 1
        # On to the next sibling of the lowest ancestor that has one.
        node = (node + 1) >> lowest_bit(node + 1)
        node = 0 if node == 1 else node
    return found


@jit
def _search(
    tree: Tree,
    rows: np.ndarray,
    neighbors: np.ndarray,
    radius: np.ndarray,
    everything: Sheets,
    queue: Queue,
    leaves: np.ndarray,
    members: np.ndarray,
    squares: np.ndarray,
    keys: np.ndarray,
    ranks: np.ndarray,
) -> None:
    points, xs, ys, zs = tree.points, tree.axes[0], tree.axes[1], tree.axes[2]
    wanted = neighbors.shape[1]
    key_bits = keys.view(np.int64)
    leaf, found, bound, usual = -1, 0, 0.0, 0.0
    for row in range(len(rows)):
        p = rows[row]
        x, y, z = points[p, 0], points[p, 1], points[p, 2]
        if p // LEAF != leaf:
            leaf, bound = p // LEAF, _MARGIN * usual
            found = _leaves_near(
                tree, leaf * LEAF, min((leaf + 1) * LEAF, len(points)), bound, leaves
            )
        vectors = found * (LEAF // WIDTH)
        for vector in range(vectors):
            slot = leaves[vector >> 1] // WIDTH + (vector & 1)
            dx, dy, dz = load(xs, slot) - x, load(ys, slot) - y, load(zs, slot) - z
            store(squares, vector, tie_free(dx, dy, dz))

        # Keep the candidates inside a ball that just holds enough of them.
        kept, ball = 0, 1.25 * usual
        for _ in range(4):
            kept, ball = 0, min(ball, bound)
            for first in range(0, vectors, 8):
                inside = 0
                for vector in range(first, min(first + 8, vectors)):
                    inside |= bits(load(squares, vector) < ball) << (WIDTH * (vector - first))
                while inside:
                    at = np.uint64(first * WIDTH + lowest_bit(inside))
                    inside &= inside - 1
                    keys[np.uint64(kept)] = squares[at]
                    members[np.uint64(kept)] = leaves[at >> np.uint64(4)] + (at & np.uint64(15))
                    kept += 1
            if kept >= wanted or ball == bound:
                break
            ball *= 1.15 * wanted / max(kept, 1)

        if wanted <= kept <= min(4 * wanted, 1024):
            # The last bits of a key hold its position, so that no two are equal.
            for i in range(kept):
                key_bits[i] = (key_bits[i] & ~1023) | i
            rank(keys, kept, ranks)
            for i in range(kept):
                key_bits[np.int64(ranks[i])] = members[i]
            for i in range(wanted):
                neighbors[row, i] = key_bits[i]
            last = neighbors[row, wanted - 1]
            dx1, dy1, dz1 = points[last, 0] - x, points[last, 1] - y, points[last, 2] - z
            radius[row] = np.sqrt(dx1 * dx1 + dy1 * dy1 + dz1 * dz1)
            usual += 0.3 * (radius[row] ** 2 - usual)
        else:
            radius[row] = walk(tree, everything, queue, np.int64(-1), x, y, z, 0.0, neighbors[row])
            usual = radius[row] ** 2
            leaf = -1
