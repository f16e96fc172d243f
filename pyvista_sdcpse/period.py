"""A periodic box: the images of points beyond its walls, and the way back from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .geometry.indexing import Indexing

Period = tuple[float | None, ...] | None


def nearest_image(offsets: np.ndarray, period: Period) -> np.ndarray:
    """(..., d) offsets, less the whole periods that make them shortest."""
    if period is None:
        return offsets
    lengths = np.array([each or 0.0 for each in (*period, None)[: offsets.shape[-1]]])
    return offsets - lengths * np.round(offsets / np.where(lengths > 0, lengths, 1.0))


def with_images(points: np.ndarray, lengths: np.ndarray, depth: float) -> tuple[np.ndarray, ...]:
    """Points in a box about the origin, then their images up to a depth; and whose each is."""
    owners = np.arange(len(points))
    for axis in np.flatnonzero(lengths):
        reach, most = lengths[axis] / 2 + depth, int(depth / lengths[axis]) + 1
        shifts = np.setdiff1d(np.arange(-most, most + 1), 0) * lengths[axis]
        shift, rows = np.nonzero(np.abs(points[:, axis] + shifts[:, None]) <= reach)
        images = points[rows] + np.outer(shifts[shift], np.arange(len(lengths)) == axis)
        points, owners = np.vstack([points, images]), np.r_[owners, owners[rows]]
    return points, owners


@dataclass(frozen=True)
class Images(Indexing):
    """A numbering whose m points include images. They repeat the values of their owners."""

    plain: Indexing  # from the user's points to those in the box
    own: np.ndarray  # where those are among the m
    owners: np.ndarray  # the one in the box, for each of the m
    centre: np.ndarray  # of the box

    @classmethod
    def of(
        cls, index: np.ndarray, places: np.ndarray, owners: np.ndarray, centre: np.ndarray
    ) -> "Images":
        """From the user's `index` into the points of `with_images`, and their new `places`."""
        own, ranks = np.unique(places[: owners.max() + 1], return_inverse=True)
        plain = Indexing(index, len(own)).then(ranks, len(own))
        owners = ranks[owners[np.argsort(places)]].astype(np.int32)
        return cls(plain.then(own, len(places)).index, len(places), plain, own, owners, centre)

    @cached_property
    def copies(self) -> np.ndarray:
        """How many input points each point's owner stands for."""
        return self.plain.copies[self.owners]

    @cached_property
    def first(self) -> np.ndarray:
        """The input's index of each point's owner."""
        return self.plain.first[self.owners]

    def restrict(self, values: np.ndarray) -> np.ndarray:
        """From (n, ...) to (m, ...)."""
        return self.plain.restrict(values)[self.owners]

    def fold(self, matrix: csr_array) -> csr_array:
        """The rows in the box, with each image's column added to its owner's."""
        rows, shape = csr_array(matrix)[self.own], (len(self.own),) * 2
        folded = csr_array((rows.data, self.owners[rows.indices], rows.indptr), shape)
        folded.sum_duplicates()
        return folded

    def lift(self, matrix: csr_array, consume: bool = False) -> csr_array:
        """From an (m, m) matrix to the (n, n) one that acts on the user's fields."""
        return self.plain.lift(self.fold(matrix), consume=True)


def one_of_each(cells: np.ndarray, indexing: Indexing) -> np.ndarray:
    """Of a cell's images, that with its lowest owner in the box. The corners may be images."""
    if not isinstance(indexing, Images):
        return cells
    lowest = cells[np.arange(len(cells)), indexing.owners[cells].argmin(axis=1)]
    return cells[indexing.own[indexing.owners[lowest]] == lowest]


def in_box(places: np.ndarray, indexing: Indexing, period: Period) -> np.ndarray:
    """The images of (t, 3) places that lie in the box, if there is one."""
    if not isinstance(indexing, Images):
        return places
    with np.errstate(invalid="ignore"):
        return indexing.centre + nearest_image(places - indexing.centre, period)
