"""Fields of dipoles and charges at the points of a cloud, summed over its tree (Barnes and Hut).

The potential of dipoles that are the normals times the areas is the winding number: 0 outside a
closed surface, 1 inside, and a half on it.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import jit
from ..compiled.lanes import WIDTH, bits, load, lowest_bit, slots, splat, sqrt, store, where
from ..compiled.threads import map_chunks
from ..neighbors.tree import LEAF, Tree

_FAR = 2.0  # a node acts as one source from this many times its radius away
# The charges' blur, over the spacing. It is slight, so that they tell very close layers apart.
_SHARP = 0.01


class Fields(NamedTuple):
    """By target."""

    winding: np.ndarray  # the dipoles' potential
    descent: np.ndarray  # minus its gradient, which points out of a solid
    repulsion: np.ndarray  # the charges' field, which points away from a layer close by


def sum_fields(
    tree: Tree, normals: np.ndarray, areas: np.ndarray, rows: np.ndarray, blur: float
) -> Fields:
    """Those of a dipole and a charge at each point, at some `rows`, which are best ascending.

    The dipoles are blurred over `blur` spacings.
    """
    points, found = tree.points, np.empty((len(rows), 7))
    terms = areas[:, None] * np.column_stack([points - points[0], normals, np.ones(len(points))])
    # A source for each point, then one for each node. A node's points are consecutive, so its sums
    # are differences of running sums.
    running = np.vstack([np.zeros(7), terms]).cumsum(axis=0)
    table = np.vstack([terms, running[tree.spans[:, 1]] - running[tree.spans[:, 0]]])
    table[:, :3] = points[0] + table[:, :3] / (table[:, 6:] + 1e-300)
    table[: len(points), :3] = points

    def work(at: slice) -> None:
        _sum_fields(tree, table, rows[at], float(blur), slots(7), found[at])

    map_chunks(work, len(rows), size=1024)
    found /= 4 * np.pi
    return Fields(found[:, 0], found[:, 1:4], found[:, 4:])


@jit
def _sum_fields(
    tree: Tree,
    table: np.ndarray,
    rows: np.ndarray,
    blur: float,
    buffer: np.ndarray,
    found: np.ndarray,
) -> None:
    """A row of the `table` is a place, a dipole, and an area, which is also the charge."""
    points, _, boxes, spans = tree
    nodes = table[len(points) :]
    for first in range(0, len(rows), WIDTH):
        for lane in range(WIDTH):
            p = rows[min(first + lane, len(rows) - 1)]
            buffer[3 * WIDTH + lane] = np.sqrt(table[p, 6])
            for axis in range(3):
                buffer[axis * WIDTH + lane] = points[p, axis]
        x, y, z, spacing = load(buffer, 0), load(buffer, 1), load(buffer, 2), load(buffer, 3)
        w = gx = gy = gz = ex = ey = ez = splat(0.0)
        node = 1
        while True:
            dx, dy, dz = x - nodes[node, 0], y - nodes[node, 1], z - nodes[node, 2]
            diagonal = 0.0
            for axis in range(3):
                diagonal += (boxes[node, axis + 3] - boxes[node, axis]) ** 2
            near = bits(dx * dx + dy * dy + dz * dz < diagonal * (_FAR / 2) ** 2) != 0
            start, stop = spans[node, 0], spans[node, 1]
            if near and stop - start > LEAF:
                node *= 2
                continue
            for p in range(start, stop if near else start + 1):
                at, members = (np.int64(p), 1) if near else (len(points) + node, stop - start)
                dx, dy, dz = x - table[at, 0], y - table[at, 1], z - table[at, 2]
                mx, my, mz, area = table[at, 3], table[at, 4], table[at, 5], table[at, 6]
                squared, width = dx * dx + dy * dy + dz * dz, spacing * np.sqrt(area / members)
                # A point's own dipole would only back the side that it has already.
                inverse = where(squared > 0.0, 1.0 / (squared + width * blur**2), 0.0)
                cubed = inverse * sqrt(inverse)
                along = (dx * mx + dy * my + dz * mz) * cubed
                w -= along
                along = 3.0 * along * inverse
                gx, gy = gx + mx * cubed - along * dx, gy + my * cubed - along * dy
                gz += mz * cubed - along * dz
                squared += width * _SHARP**2
                charge = area / (squared * sqrt(squared))
                ex, ey, ez = ex + charge * dx, ey + charge * dy, ez + charge * dz
            # On to the next sibling, of this node or of an ancestor.
            node = (node + 1) >> lowest_bit(node + 1)
            if node == 1:
                break
        sums = w, gx, gy, gz, ex, ey, ez
        for column in range(7):
            store(buffer, column, sums[column])
            for lane in range(min(WIDTH, len(rows) - first)):
                found[first + lane, column] = buffer[column * WIDTH + lane]
