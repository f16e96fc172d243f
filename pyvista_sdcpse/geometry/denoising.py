"""Points move onto the surface that `multiscale` fits. Outliers and clean parts stay in place."""

from typing import NamedTuple

import numpy as np

from ..fitting.jets import fit_jets
from ..fitting.patches import project
from ..neighbors.averages import average_over
from ..neighbors.hierarchy import Level, build_hierarchy, random_keys
from ..neighbors.search import distance_to, distances
from ..neighbors.tree import Tree
from .multiscale import EXPLAINED, fit_surface
from .normals import unit
from .scatter import Scatter, deviation_at, exact_points, measure_scatter
from .typical import quantile

_FEWEST = {2: 40, 3: 100}  # clusters on the coarsest level
_OUTLYING = 7.0  # the offset of an outlier, in deviations of the noise
# A support this much wider than its neighbours' loses weight, by this power, down to this base.
_LONELY, _STEEPNESS, _LIGHTEST = 1.3, 8, 0.1
# Points are a fog if their supports are this much wider than usual, and leave this residual.
_SPARSE, _FOG = 1.5, 0.1
_FADING = 6  # averages over neighbours, which fade the smoothing out over some five spacings
_FADE = 0.05, 0.5  # the shares of noisy neighbours at which smoothing starts, and is whole
_ANCHORS = 2000  # clusters, at least, at which the noise is looked up
_SAMPLED = slice(2, 11, 4)  # three neighbours stand for all, which is quicker


class Smoothed(NamedTuple):
    """Points on a smoothed surface. Those that stayed have no length, and mostly no normal."""

    points: np.ndarray
    normals: np.ndarray  # of either sign
    lengths: np.ndarray  # over which each was smoothed
    noise: float  # the median deviation that was taken out


def denoise(tree: Tree, neighbors: np.ndarray, dim: int) -> Smoothed | None:
    """The smoothed points, or None if no noise can be told from the shape."""
    points, neighbors = tree.points, np.ascontiguousarray(neighbors)
    radius = distance_to(points, neighbors, neighbors.shape[1] - 1)
    keys = random_keys(points, quantile(radius))
    scatter = measure_scatter(tree, neighbors, keys, dim)
    if not scatter.deviation.any():
        return None
    # A point that is far lonelier than its neighbours is likely an outlier, and weighs little.
    around = np.median(radius[neighbors[:, _SAMPLED]], axis=1)
    fog = _find_fog(points, neighbors, radius, scatter, dim)
    masses = np.clip(_LONELY * around / radius * ~fog, _LIGHTEST, 1.0) ** _STEEPNESS
    levels = build_hierarchy(tree, neighbors, keys, masses, dim, _FEWEST[dim])
    deviations = _deviations(levels, scatter)

    surface, depth = fit_surface(levels, deviations, neighbors, scatter.lattice, dim)
    owners = np.arange(len(points), dtype=np.int32)
    for level in levels[:depth]:
        owners = level.parents[owners]
    feet, normals = project(surface.patches, surface.neighbors, owners, points)

    deviation, offsets = deviations[0], distances(feet, points)
    allowed = np.maximum(_OUTLYING * deviation, np.minimum(around, quantile(around)) / 2)
    stay = ~(offsets < allowed) | (deviation == 0) | fog
    lengths = surface.lengths[owners]
    normals[stay] = 0.0
    if not scatter.lattice and not scatter.deviation.all():
        exact, own = exact_points(tree, neighbors, deviation, dim)
        share = _fade(exact | (deviation == 0), neighbors)[:, None] * ~stay[:, None]
        stay |= share[:, 0] == 0
        sides = np.copysign(1.0, np.einsum("md,md->m", own, normals))[:, None]
        feet, normals = (
            points + share * (feet - points),
            unit(share * normals + (1 - share) * sides * own),
        )
        normals[stay] = 0.0
    if stay.all():
        return None
    feet[stay], lengths[stay] = points[stay], 0.0
    return Smoothed(feet, normals, lengths, quantile(deviation[~stay]))


def _find_fog(
    points: np.ndarray, neighbors: np.ndarray, radius: np.ndarray, scatter: Scatter, dim: int
) -> np.ndarray:
    """The mask of sparse points that scatter far more than the noise: outliers among outliers."""
    fog = radius > _SPARSE * quantile(radius)
    jets = fit_jets(points, points[fog], neighbors[fog], dim, 2, taper=0.0)
    noise = deviation_at(scatter, points[fog])
    fog[fog] = jets.residual > np.maximum(EXPLAINED * noise / jets.radius, _FOG)
    return fog


def _fade(clean: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """How far each point moves to the smoothed surface. A step would show in the curvature."""
    noisy = 1.0 * ~clean[:, None]
    for _ in range(_FADING):
        noisy = average_over(noisy, neighbors, neighbors.shape[1])
    share = np.interp(noisy[:, 0], _FADE, (0, 1))
    return np.where(clean, share * share * (3 - 2 * share), share > 0)


def _deviations(levels: list[Level], scatter: Scatter) -> list[np.ndarray]:
    """The noise of the points in each cluster, by level."""
    start = max(sum(len(level.masses) > _ANCHORS for level in levels) - 1, 0)
    found = [deviation_at(scatter, level.centroids) for level in levels[start:]]
    for level in reversed(levels[:start]):
        found.insert(0, found[0][level.parents])
    return found
