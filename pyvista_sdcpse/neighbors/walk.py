"""Neighbours in order of distance, one query at a time, thinned and kept to one sheet."""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.lanes import BLOCK, WIDTH, bits, load, lowest_bit, place_of_least, store
from ..compiled.threads import map_chunks
from .tree import LEAF, Tree

# Two points lie on two layers if their normals are this parallel and the slope between them this
# steep, by either pair of limits. On one smooth sheet that slope is of second order.
_PARALLEL, _SLOPES = (0.8, 0.4), (0.12, 0.5)
TIE_BREAK = 1e-10  # well above rounding, and far below any accuracy
# Refused points for each one wanted, before a walk gives up: a small piece has no more to find.
_PATIENCE = 12
_NODE, _WHOLE = 36, (1 << LEAF) - 1  # the first bit of a node's number in an item; a full leaf


class Sheets(NamedTuple):
    """What decides whether two points lie on the same sheet. All arrays are by point."""

    normals: np.ndarray
    layer_gap: np.ndarray  # the height over which a parallel neighbour is on another layer
    pieces: np.ndarray  # int32 labels
    facing: np.ndarray  # a neighbour's n_p·n_q must exceed this


EVERYTHING = Sheets(np.empty((0, 3)), np.empty(0), np.empty(0, np.int32), np.empty(0))


class Queue(NamedTuple):
    """Nodes, with the least squared distance of the points that they have left."""

    keys: np.ndarray
    # A node's number, how many chosen points it was checked against, and a bit for each point that
    # a leaf has left. A leaf stands in for its points, most of which are never reached.
    items: np.ndarray
    squares: np.ndarray  # of the distances to one leaf's points


def new_queue(count: int) -> Queue:
    """Room for a walk that finds `count` neighbours."""
    room = 4096 + 64 * count
    return Queue(np.full(room + BLOCK * WIDTH, np.inf), np.empty(room, np.int64), np.empty(LEAF))


def nearest_to(
    tree: Tree,
    centres: np.ndarray,
    count: int,
    *,
    owners: np.ndarray | None = None,
    sheets: Sheets = EVERYTHING,
    separation: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` points nearest to each centre, padded with -1, and the distance to the last.

    They lie on the sheet of the centre's owner, and at least its `separation` apart.
    """
    total = len(centres)
    centres = np.ascontiguousarray(centres)
    whose = np.full(total, -1) if owners is None else owners.astype(np.int64)
    apart = np.zeros(total) if separation is None else separation
    found, radius = np.empty((total, count), np.int32), np.empty(total)

    def work(at: slice) -> None:
        queue = new_queue(count)
        _walk_all(tree, sheets, queue, whose[at], centres[at], apart[at], found[at], radius[at])

    map_chunks(work, total, size=128)
    return found, radius


@jit
def _walk_all(
    tree: Tree,
    sheets: Sheets,
    queue: Queue,
    owners: np.ndarray,
    centres: np.ndarray,
    separation: np.ndarray,
    found: np.ndarray,
    radius: np.ndarray,
) -> None:
    for row in range(len(centres)):
        x, y, z = centres[row, 0], centres[row, 1], centres[row, 2]
        radius[row] = walk(tree, sheets, queue, owners[row], x, y, z, separation[row], found[row])


@inner
def tie_free(dx: float, dy: float, dz: float) -> float:
    """The squared distance, tilted so that ties on a grid go by direction, not by input order."""
    lean = 0.2672612 * dx + 0.5140733 * dy + 0.8150451 * dz
    return dx * dx + dy * dy + dz * dz + TIE_BREAK * lean * abs(lean)


@inner
def layered(cosine: float, height: float, squared: float, layer_gap: float) -> bool:
    """Whether two points lie on parallel layers, given their height along the mean normal."""
    slope = _SLOPES[0] if abs(cosine) > _PARALLEL[0] else _SLOPES[1]
    steep = height * height > slope * slope * squared
    return (abs(cosine) > _PARALLEL[1]) & steep & (abs(height) > layer_gap)


@inner
def relate(points: np.ndarray, normals: np.ndarray, p: int, q: int) -> tuple[float, ...]:
    """n_p·n_q, then d·n_p, d·n_q and d·d for d = x_q - x_p."""
    i, j = np.uint64(p), np.uint64(q)
    dx = points[j, 0] - points[i, 0]
    dy = points[j, 1] - points[i, 1]
    dz = points[j, 2] - points[i, 2]
    px, py, pz = normals[i, 0], normals[i, 1], normals[i, 2]
    qx, qy, qz = normals[j, 0], normals[j, 1], normals[j, 2]
    return (
        px * qx + py * qy + pz * qz,
        dx * px + dy * py + dz * pz,
        dx * qx + dy * qy + dz * qz,
        dx * dx + dy * dy + dz * dz,
    )


@inner
def mean_height(cosine: float, over_p: float, over_q: float) -> float:
    """½(n_p + n_q)·d with the signs aligned. It vanishes to third order on a smooth surface."""
    return 0.5 * (over_p + over_q if cosine >= 0 else over_p - over_q)


@inner
def same_sheet(points: np.ndarray, sheets: Sheets, p: int, q: int) -> bool:
    """Whether q may be in the support of p."""
    cosine, over_p, over_q, squared = relate(points, sheets.normals, p, q)
    apart = layered(cosine, mean_height(cosine, over_p, over_q), squared, sheets.layer_gap[p])
    return (sheets.pieces[p] == sheets.pieces[q]) & (cosine > sheets.facing[p]) & (not apart)


@inner
def _offsets(axes: np.ndarray, slot: int, x: float, y: float, z: float) -> tuple[float, ...]:
    stride = axes.shape[1] // WIDTH
    return load(axes, slot) - x, load(axes, slot + stride) - y, load(axes, slot + 2 * stride) - z


@inner
def _within(axes: np.ndarray, start: int, q: int, separation: float) -> int:
    """A bit for each point of the leaf at `start` that lies too close to point q."""
    close, at = 0, np.uint64(q)
    for half in range(LEAF // WIDTH):
        dx, dy, dz = _offsets(axes, start // WIDTH + half, axes[0, at], axes[1, at], axes[2, at])
        close |= bits(dx * dx + dy * dy + dz * dz < separation * separation) << (WIDTH * half)
    return close


@inner
def _least(squares: np.ndarray, left: int) -> int:
    """The place of the least value among those whose bit is set."""
    place, least = lowest_bit(left), np.inf
    while left:
        other, left = lowest_bit(left), left & (left - 1)
        value = squares[np.uint64(other)]
        place, least = other if value < least else place, min(value, least)
    return place


@inner
def walk(
    tree: Tree,
    sheets: Sheets,
    queue: Queue,
    owner: int,
    x: float,
    y: float,
    z: float,
    separation: float,
    found: np.ndarray,
) -> float:
    """Fill `found` by a best-first search, and return the distance to its last point.

    A point within the separation of a chosen point is passed over.
    """
    points, axes, boxes, spans = tree
    keys, items, squares = queue
    keys[0], items[0], first = 0.0, 1 << _NODE | _WHOLE, np.uint64(0)
    size, count, patience, farthest = np.int64(1), np.int64(0), _PATIENCE * len(found) + 256, 0.0
    while size and count < len(found) and patience:
        item, size = items[first], size - 1
        keys[first], items[first], keys[size] = keys[size], items[size], np.inf
        node, checked, left = item >> _NODE, item % (1 << _NODE) >> LEAF, item & _WHOLE
        start, members = spans[node, 0], spans[node, 1] - spans[node, 0]
        if members > LEAF:
            if size + 4 > len(items):
                # Only points at all but equal distances fill the queue, so any of them will do.
                keys[size // 2 : size] = np.inf
                size //= 2
            for child in range(2 * node, 2 * node + 2):
                dx = max(max(boxes[child, 0] - x, x - boxes[child, 3]), 0.0)
                dy = max(max(boxes[child, 1] - y, y - boxes[child, 4]), 0.0)
                dz = max(max(boxes[child, 2] - z, z - boxes[child, 5]), 0.0)
                # Among equals, as with many repeats, points come first and then deeper nodes.
                bound = (dx * dx + dy * dy + dz * dz) * (1 - 2 * TIE_BREAK)
                keys[size], items[size] = bound + 1e-300 / child, child << _NODE | _WHOLE
                size += 1
            first = place_of_least(keys, size)
            continue

        left, first = left & (1 << members) - 1, place_of_least(keys, size)
        if separation > 0:
            for chosen in range(count - 1, checked - 1, -1):
                left &= ~_within(axes, start, np.int64(found[chosen]), separation)
                if not left:
                    break
        for half in range(LEAF // WIDTH):
            xs, ys, zs = _offsets(axes, start // WIDTH + half, x, y, z)
            store(squares, half, tie_free(xs, ys, zs))
        while left and count < len(found) and patience:
            place = _least(squares, left)
            if squares[place] > keys[first]:
                keys[size], items[size] = squares[place], node << _NODE | count << LEAF | left
                size += 1
                break
            left, q = left & ~(1 << place), start + place
            if owner < 0 or len(sheets.pieces) == 0 or same_sheet(points, sheets, owner, q):
                found[count], farthest = q, squares[place]
                count += 1
                if separation > 0:
                    left &= ~_within(axes, start, q, separation)
            else:
                patience -= 1
    keys[:size], found[count:] = np.inf, -1
    return np.sqrt(farthest)
