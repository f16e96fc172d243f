"""Smoothing at the scale that each place calls for.

The surface is built from coarse to fine, on a hierarchy of clusters. Each level fits what the one
before it left over, and keeps of that detail only what stands out from the noise. So a flat face
keeps a wide fit and a corner gets a narrow one, at the same cost.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import jit
from ..compiled.threads import map_chunks
from ..fitting.jets import fit_jets
from ..fitting.patches import (
    Fits,
    Samples,
    choose_patches,
    fit_patches,
    patch_origins,
    project,
    sag,
)
from ..neighbors.hierarchy import Level, build_hierarchy, random_keys
from ..neighbors.search import distance_to, nearest_neighbors
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import nearest_to
from .normals import unit
from .scatter import Scatter, deviation_at, exact_points, measure_scatter
from .typical import quantile


class _Fit(NamedTuple):
    clusters: dict[int, int]  # by dimension
    degree: int
    determinacy: float  # below this, the clusters lie along a few lines
    length: float  # that it smooths over, as a share of its radius
    significant: float  # the energy from which detail counts; noise alone gives about a half


# The first levels have most of the clusters and get the cheap fit. The others decide the curvature.
_NARROW = _Fit({2: 16, 3: 32}, 3, 0.02, 1.0, 1.1)
_WIDE = _Fit({2: 32, 3: 96}, 4, 0.012, 0.7, 0.9)
_NARROW_LEVELS = 3
_FEWEST = {2: 40, 3: 100}  # clusters on the coarsest level
# Where the level before had no detail, it must be this many times stronger: chance detail on a fine
# level would ruin the curvature.
_ISOLATED = 20.0
# A fit sees a term of degree k only if its width is k deviations of the noise, and fully at this
# many times that.
_SEEN = 1.3
_QUIET = 0.002  # the share of a narrow level with detail, below which finer ones are skipped
# In deviations of the noise: the offset that it explains, and that of an outlier.
_EXPLAINED, _OUTLYING = 3.0, 7.0
_THICK = 0.25  # noise over a support's radius, from which a point is projected twice
# Points are a fog if their supports are this much wider than usual, and leave this residual.
_SPARSE, _FOG = 1.5, 0.1
_FADING = 6  # averages over neighbours, which fade the smoothing out over some five spacings
_ANCHORS = 2000  # clusters, at least, at which the noise is looked up


class Smoothed(NamedTuple):
    """Points on a smoothed surface. Those that stayed have no length, and mostly no normal."""

    points: np.ndarray
    normals: np.ndarray  # of either sign
    lengths: np.ndarray  # over which each was smoothed
    noise: float  # the median deviation that was taken out


class _Surface(NamedTuple):
    """One patch for each cluster of a level."""

    patches: np.ndarray
    neighbors: np.ndarray
    activity: np.ndarray  # the share of its detail that each patch took in
    lengths: np.ndarray


def denoise(tree: Tree, neighbors: np.ndarray, dim: int) -> Smoothed | None:
    """The smoothed points, or None if no noise can be told from the shape."""
    points, neighbors = tree.points, np.ascontiguousarray(neighbors)
    radius = distance_to(points, neighbors, neighbors.shape[1] - 1)
    keys = random_keys(points, quantile(radius))
    scatter = measure_scatter(tree, neighbors, keys, dim)
    if not scatter.deviation.any():
        return None
    # A point that is far lonelier than its neighbours is likely an outlier, and weighs little.
    around = np.median(radius[neighbors[:, 2:11:4]], axis=1)
    fog = _find_fog(points, neighbors, radius, scatter, dim)
    masses = np.clip(1.3 * around / radius * ~fog, 0.1, 1.0) ** 8
    levels = build_hierarchy(tree, neighbors, keys, masses, dim, _FEWEST[dim])
    deviations = _deviations(levels, scatter)

    surface, depth = _descend(levels, deviations, neighbors, scatter.lattice, dim)
    owners = np.arange(len(points), dtype=np.int32)
    for level in levels[:depth]:
        owners = level.parents[owners]
    feet, normals = project(surface.patches, surface.neighbors, owners, points)
    if np.mean(deviations[0] > _THICK * around) > 0.5:
        # A point from the outskirts of a thick layer lands nearer to another patch than its own.
        origins, order = build_tree(patch_origins(surface.patches))
        owners = order[nearest_to(origins, feet, 1)[0][:, 0]]
        feet, normals = project(surface.patches, surface.neighbors, owners, feet)

    deviation, offsets = deviations[0], _distances(feet, points)
    allowed = np.maximum(_OUTLYING * deviation, np.minimum(around, quantile(around)) / 2)
    stay = ~(offsets < allowed) | (deviation == 0) | fog
    # So does a point where the surface misses most of its neighbours too: it is not resolved there.
    missed = 1.0 * (offsets > _EXPLAINED * deviation)
    stay |= _average(missed[:, None], neighbors, 9)[:, 0] > 0.6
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
    fog[fog] = jets.residual > np.maximum(_EXPLAINED * noise / jets.radius, _FOG)
    return fog


def _descend(
    levels: list[Level],
    deviations: list[np.ndarray],
    neighbors: np.ndarray,
    lattice: bool,
    dim: int,
) -> tuple[_Surface, int]:
    """The surface on the finest level that adds to it, and that level's number."""
    surface = None
    for depth in reversed(range(len(levels))):
        level, deviation = levels[depth], deviations[depth]
        samples = _samples(surface, level, deviation, lattice)
        wide = depth >= _NARROW_LEVELS and len(deviation) > 4 * _WIDE.clusters[dim]
        fit = _WIDE if wide else _NARROW
        near = _neighbors(samples.places, fit.clusters[dim]) if depth else neighbors
        fits = fit_patches(samples, near, dim, fit.degree)
        if surface is not None and np.mean(fits.width > (1 + _SEEN) / 2 * deviation) < 10 * _QUIET:
            return surface, depth + 1
        surface = _refine(surface, level.parents, fit, fits, near, deviation)
        if depth < _NARROW_LEVELS and np.mean(surface.activity * (deviation > 0)) < _QUIET:
            break
    assert surface is not None
    return surface, depth


def _fade(clean: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """How far each point moves to the smoothed surface. A step would show in the curvature."""
    noisy = 1.0 * ~clean[:, None]
    for _ in range(_FADING):
        noisy = _average(noisy, neighbors, neighbors.shape[1])
    share = np.clip((noisy[:, 0] - 0.05) / 0.45, 0, 1)
    return np.where(clean, share * share * (3 - 2 * share), share > 0)


def _deviations(levels: list[Level], scatter: Scatter) -> list[np.ndarray]:
    """The noise of the points in each cluster, by level."""
    start = max(sum(len(level.masses) > _ANCHORS for level in levels) - 1, 0)
    found = [deviation_at(scatter, levels[start].centroids)]
    for level in levels[start:-1]:
        squares = np.bincount(level.parents, level.masses * found[-1] ** 2)
        found.append(np.sqrt(squares / np.bincount(level.parents, level.masses)))
    for level in reversed(levels[:start]):
        found.insert(0, found[0][level.parents])
    return found


def _samples(
    coarser: _Surface | None, level: Level, deviation: np.ndarray, lattice: bool
) -> Samples:
    """A level's clusters, and their feet on the coarser surface."""
    data = prior = places = level.centroids
    if coarser is not None:
        prior, normals = project(coarser.patches, coarser.neighbors, level.parents, data)
        if len(level.covariances):
            data = data - sag(coarser.patches, level.parents, level.covariances)[:, None] * normals
        # Where the surface is settled, neighbours are sought on it, and not within the noise.
        explained = 2 - _distances(data, prior) / (_EXPLAINED * deviation + 1e-300)
        settled = np.clip(explained, 0, 1) * (1 - coarser.activity[level.parents])
        places = data + settled[:, None] * (prior - data)
    # The errors of voxels run in long steps, so they do not average out within a cluster.
    doubt = deviation * np.sqrt(1 + level.masses) if lattice else deviation
    return Samples(places, data, prior, level.masses, doubt)


def _neighbors(places: np.ndarray, count: int) -> np.ndarray:
    tree, order = build_tree(places)
    neighbors = np.empty((len(order), count), np.int32)
    neighbors[order] = order[nearest_neighbors(tree, count - 1)[0]]
    return neighbors


def _refine(
    coarser: _Surface | None,
    parents: np.ndarray,
    fit: _Fit,
    fits: Fits,
    neighbors: np.ndarray,
    deviation: np.ndarray,
) -> _Surface:
    """The coarser surface, and the detail that a level's fits show beyond the noise."""
    inherited = np.ones(len(deviation)) if coarser is None else coarser.activity[parents]
    shares, blind = _shares(fit, fits, neighbors, deviation, inherited)
    patches, lengths = choose_patches(fits, shares), fit.length * fits.radius
    if coarser is None:
        return _Surface(patches, neighbors, inherited, lengths)
    activity = shares.max(axis=1)
    lengths += (1 - activity) * (coarser.lengths[parents] - lengths)
    # A fit that sees only noise, or only a scan line or two, passes the coarser patch on.
    rows = np.flatnonzero(blind | ~(fits.determinacy > fit.determinacy))
    patches[rows], lengths[rows] = coarser.patches[parents[rows]], coarser.lengths[parents[rows]]
    activity[rows] = inherited[rows]
    return _Surface(patches, neighbors, activity, lengths)


def _shares(
    fit: _Fit, fits: Fits, neighbors: np.ndarray, deviation: np.ndarray, inherited: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How much of the detail of each degree to keep, and the mask of fits that see no surface."""
    count, energies = neighbors.shape[1] // 2, fits.energies
    for _ in range(2):
        energies = _average(energies, neighbors, count)
    threshold = fit.significant * (1 + _ISOLATED * (1 - inherited))
    shares = np.maximum(1 - (threshold[:, None] / (energies + 1e-30)) ** 2, 0)
    width = _average((fits.width / (deviation + 1e-9 * fits.width))[:, None], neighbors, count)
    seen = np.clip((width / np.arange(1, shares.shape[1] + 1) - 1) / (_SEEN - 1), 0, 1)
    return shares * seen, seen[:, 0] < 0.5


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    offsets = first - second
    return np.sqrt(np.einsum("md,md->m", offsets, offsets))


def _average(values: np.ndarray, neighbors: np.ndarray, count: int) -> np.ndarray:
    """Of (m, k) values, over the first `count` of each row's neighbours."""
    values, means = np.ascontiguousarray(values), np.zeros(values.shape)
    map_chunks(lambda at: _add_up(values, neighbors[at], count, means[at]), len(values))
    return means / count


@jit
def _add_up(values: np.ndarray, neighbors: np.ndarray, count: int, sums: np.ndarray) -> None:
    for row in range(len(neighbors)):
        for j in range(count):
            for k in range(values.shape[1]):
                sums[row, k] += values[np.uint64(neighbors[row, j]), k]
