"""The surface at one instant, rebuilt from its points."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..discretization import Discretization, discretize
from ..errors import SurfaceError, SurfaceWarning
from ..fitting.frames import tangent_frames
from ..geometry.estimators import in_space
from ..geometry.local_fits import AGREEING
from ..neighbors.walk import nearest_to
from ..options import Options
from .state import Breakdown

# The share of the points that a rebuilt surface may find unusable. They move with their nearest
# neighbour until the next resampling; more than this is a surface coming apart.
_MOST_LOST = 0.02


@dataclass(frozen=True)
class Frame:
    """Arrays here have a row for each of the n moving points, and `surface` has its own m."""

    points: np.ndarray
    surface: Discretization
    public: Any  # the `Surface` that the user's velocity sees

    @cached_property
    def owners(self) -> np.ndarray:
        """Each point's internal number; for an unusable one, that of the nearest."""
        owners = self.surface.indexing.index.copy()
        if (lost := owners < 0).any():
            tree = self.surface.cloud.supports.tree
            owners[lost] = nearest_to(tree, in_space(self.points[lost]), 1)[0][:, 0]
        return owners

    @property
    def normals(self) -> np.ndarray:
        """(n, d) unit normals."""
        return self.surface.normals[self.owners]

    @cached_property
    def size(self) -> float:
        """The radius of the sphere of the same area, or of the circle of the same length."""
        tangents = self.surface.dim - 1
        return float(self.surface.areas.sum() / (2 * np.pi * tangents)) ** (1 / tangents)

    def restrict(self, values: np.ndarray) -> np.ndarray:
        """From (n, ...) to (m, ...)."""
        return self.surface.indexing.restrict(values)

    def derivatives(self, vectors: np.ndarray) -> np.ndarray:
        """The (m, d - 1, d) derivatives of (n, d) vectors along each tangent."""
        dim, values = self.surface.dim, self.restrict(vectors)
        gradient = np.stack([part @ (values - values[0]) for part in self.surface.gradient], axis=1)
        return tangent_frames(self.surface.cloud.normals, dim)[..., :dim] @ gradient

    @cached_property
    def _inverse(self) -> np.ndarray:
        """What makes the points' own derivatives orthonormal, as the exact ones are."""
        own = self.derivatives(self.points)
        gram = own @ own.swapaxes(1, 2)
        return np.linalg.inv(np.linalg.cholesky(gram + 1e-14 * np.eye(gram.shape[1])))

    def deformation(self, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (m, d - 1) principal stretches on the way to `moved`, and how far tangents change.

        Both are exact for an affine motion.
        """
        shift = self._inverse @ self.derivatives(moved - self.points)
        after = self._inverse @ self.derivatives(self.points) + shift
        stretches = np.sqrt(np.abs(np.linalg.eigvalsh(after @ after.swapaxes(1, 2))))
        # A point with an empty gradient row tells nothing.
        stretches[~after.any(axis=(1, 2))] = 1.0
        return stretches, np.sqrt(np.einsum("mtd,mtd->m", shift, shift))


Builder = Callable[[np.ndarray, np.ndarray], Frame]  # `build_frame`, of the points and the sides


def build_frame(
    options: Options, publish: Callable[..., Any], points: np.ndarray, sides: np.ndarray
) -> Frame:
    """That of (n, d) points, with normals on the side of the `sides`. `publish` makes `public`."""
    try:
        with warnings.catch_warnings(action="ignore", category=SurfaceWarning):
            surface = discretize(points, None, None, options)
    except SurfaceError as error:
        raise Breakdown(f"the points no longer form a surface ({error})") from error
    if np.mean(surface.indexing.index < 0) > _MOST_LOST:
        raise Breakdown("the points no longer form a surface")
    cloud = surface.cloud
    agreement = np.einsum("md,md->m", surface.normals, sides[surface.indexing.first])
    pieces = cloud.supports.sheets.pieces
    signs = np.where(np.bincount(pieces, agreement) < 0, -1.0, 1.0)[pieces]
    # A normal this far from its earlier direction was oriented differently, and has not turned.
    signs[(signs * agreement < -AGREEING) & ~cloud.one_sided] *= -1
    oriented = replace(cloud, normals=cloud.normals * signs[:, None])
    surface = Discretization(oriented, surface.options)
    return Frame(points, surface, publish(points, surface))
