"""A rank's own points in small, compact groups: the units in which halos are sent."""

import math

import numpy as np

from ..cloud.estimators import in_space
from ..cloud.tree import LEAF, build_tree
from .partition import Part

# At first only the points next to the cuts are grouped: this many times the square root of their
# total. Fewer save time, until a halo reaches past them and the whole core must follow.
_BAND = 150


class Leaves:
    """Leaves are only ever added, so their numbers hold. Boxes are as `gap` takes them."""

    def __init__(self, part: Part) -> None:
        self._points = part.points
        self.members = np.empty((0, LEAF), np.int64)  # places in the part; some are repeated
        self.boxes = np.empty((2, 0, part.dim))
        depth = part.depth(part.points)
        if not np.isfinite(part.points.sum()):
            depth[~np.isfinite(part.points).all(axis=1)] = np.inf
        sample = np.sort(depth[:: len(depth) // 10_000 + 1])
        last = int(len(sample) * _BAND / math.sqrt(len(depth) + 1))
        width = sample[last] if last < len(sample) else np.inf
        self._core = np.flatnonzero((depth >= width) & (depth < np.inf))
        self.core_box = _box(self._points.take(self._core, axis=0))
        self._add(np.flatnonzero(depth < width))

    def __len__(self) -> int:
        return len(self.members)

    @property
    def box(self) -> np.ndarray:
        """That of all finite points."""
        corners = np.concatenate([self.boxes, self.core_box[:, None]], axis=1)
        return np.array([corners[0].min(axis=0), corners[1].max(axis=0)])

    def diameters(self) -> np.ndarray:
        """The next leaves are close by, and make up for one that happens to be small."""
        diameters = np.linalg.norm(self.boxes[1] - self.boxes[0], axis=1)
        return np.max([np.roll(diameters, shift) for shift in (-1, 0, 1)], axis=0)

    def open_core(self) -> None:
        """Group the remaining points too."""
        self._add(self._core)
        self._core, self.core_box = self._core[:0], _box(self._points[:0])

    def _add(self, places: np.ndarray) -> None:
        if not len(places):
            return
        tree, order = build_tree(in_space(self._points.take(places, axis=0)))
        firsts = np.arange(0, len(order), LEAF)
        corners = [extreme.reduceat(tree.points, firsts) for extreme in (np.minimum, np.maximum)]
        boxes = np.array(corners)[..., : self._points.shape[1]]
        members = places[order].take(firsts[:, None] + np.arange(LEAF), mode="clip")
        self.boxes = np.concatenate([self.boxes, boxes], axis=1)
        self.members = np.concatenate([self.members, members])


def gap(boxes: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The distances from boxes to one box. The first axis holds the lowest and highest corner."""
    apart = np.maximum(np.maximum(boxes[0] - box[1], box[0] - boxes[1]), 0)
    return np.sqrt(np.einsum("...d,...d->...", apart, apart))


def _box(points: np.ndarray) -> np.ndarray:
    """That of no points is infinitely far from everything."""
    return np.array([(axis.min(initial=np.inf), axis.max(initial=-np.inf)) for axis in points.T]).T
