"""What the steps of the preparation return, for points and meshes alike."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..neighbors.supports import Supports
from ..neighbors.tree import build_tree
from .denoising import Fitted
from .indexing import Indexing
from .local_fits import FIT_COUNT, LocalFits
from .orientation import Orientation
from .supplied import Supplied


@dataclass(frozen=True)
class Oriented:
    """Usable points on their sheets, as a search or the faces found them. Arrays are by point."""

    indexing: Indexing
    dropped: Counter[str]
    fitted: Fitted
    fits: LocalFits
    supports: Supports
    nearest: tuple[np.ndarray, np.ndarray]  # neighbours that were found already, and their radii
    normals: np.ndarray  # first ones, which `orientation` turns to one side
    orientation: Orientation
    supplied: Supplied
    smooth: np.ndarray  # the mask of the fits that describe their neighbourhood
    final: np.ndarray  # that of the normals which no fit can better
    settled: np.ndarray  # and of those which the default estimator cannot
    scale: np.ndarray
    near_boundary: np.ndarray
    has_faces: bool = False


@dataclass(frozen=True)
class Cloud:
    """The m distinct, usable points in internal order. Vectors have three components."""

    dim: int
    indexing: Indexing
    supports: Supports
    normals: np.ndarray
    neighbors: np.ndarray  # the supports of the default size
    radius: np.ndarray  # their radii
    scale: np.ndarray  # the radii of the local fits, which are the same at every order
    near_boundary: np.ndarray  # the mask of points with a wide gap among their neighbours
    one_sided: np.ndarray  # the mask of pieces with no consistent orientation
    dropped: Counter[str]  # unusable input points, by reason
    estimated: int = 0  # normals that were not supplied
    refitted: int = 0  # supplied normals of a mesh that gave way to better ones
    flipped: int = 0  # supplied normals that were turned over
    noise: float | None = None  # that was smoothed away
    lengths: np.ndarray | None = None  # over which each point was smoothed; zero if it was not
    numbers: np.ndarray | None = None  # in the whole cloud, if this is a rank's part of one
    askew: bool = False  # whether a plugin's normals do not fit the points

    @property
    def smoothing(self) -> float:
        """The median length over which points were smoothed, or zero."""
        if self.lengths is None or not self.lengths.any():
            return 0.0
        return float(np.median(self.lengths[self.lengths > 0]))

    @property
    def fit_scale(self) -> np.ndarray:
        """The length over which the surface was fitted at each point."""
        if self.lengths is None:
            return self.radius
        return np.where(self.lengths > 0, self.lengths, self.radius)

    @property
    def points(self) -> np.ndarray:
        """The (m, 3) points."""
        return self.supports.tree.points

    @property
    def spacing(self) -> np.ndarray:
        """The side of the square, or the length, that each point would have on an even cloud."""
        count = FIT_COUNT[self.dim]
        return self.scale * (np.sqrt(np.pi / count) if self.dim == 3 else 2 / count)


def no_cloud(count: int, dim: int, dropped: Counter[str] | None = None) -> Cloud:
    """The cloud of so many points, of which none is usable."""
    none, mask, tree = np.empty(0), np.empty(0, bool), build_tree(np.empty((0, 3)))[0]
    neighbors = np.empty((0, FIT_COUNT[dim] + 1), np.int32)
    geometry = Supports(tree, none), tree.points, neighbors, none, none, mask, mask
    return Cloud(dim, Indexing(np.full(count, -1, np.int32), 0), *geometry, dropped or Counter())
