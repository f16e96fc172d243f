"""A surface through noisy points, at the scale that each place calls for.

The surface is built from coarse to fine, on a hierarchy of clusters. Each level fits what the one
before it left over, and keeps of that detail only what stands out from the noise. So a flat face
keeps a wide fit and a corner gets a narrow one, at the same cost.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import eye_array

from ..fitting.patches import (
    Fits,
    Samples,
    choose_patches,
    fit_patches,
    project,
    sag,
)
from ..neighbors.averages import average_over
from ..neighbors.hierarchy import Level, filled
from ..neighbors.search import distances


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
# A higher degree would ring on the steps of voxels, and on the few clusters of the last levels.
_STIFF = _Fit({2: 20, 3: 44}, 2, 0.02, 1.0, 1.1)
# Where the level before had no detail, it must be this many times stronger: chance detail on a fine
# level would ruin the curvature.
_ISOLATED = 20.0
# A fit sees a term of degree k only if its width is k deviations of the noise, and fully at this
# many times that.
_SEEN = 1.3
_QUIET = 0.002  # the share of a narrow level with detail, below which finer ones are skipped
_BLIND = 0.02  # so is the level itself, if a smaller share of its fits are wider than the noise
EXPLAINED = 3.0  # the offset that noise explains, in its deviations


class PatchSurface(NamedTuple):
    """One patch for each cluster of a level."""

    patches: np.ndarray
    neighbors: np.ndarray
    activity: np.ndarray  # the share of its detail that each patch took in
    lengths: np.ndarray


def fit_surface(
    levels: list[Level],
    deviations: list[np.ndarray],
    neighbors: np.ndarray,
    lattice: bool,
    dim: int,
) -> tuple[PatchSurface, int]:
    """The surface on the finest level that adds to it, and that level's number."""
    surface = None
    for depth in reversed(range(len(levels))):
        level, deviation = levels[depth], deviations[depth]
        samples = _samples(surface, level, deviation, lattice)
        fit = _NARROW if depth < _NARROW_LEVELS and surface else _WIDE
        if lattice or (fit is _WIDE and len(deviation) < 4 * _WIDE.clusters[dim]):
            fit = _STIFF
        # No patch can follow more than a third of a closed surface.
        count = min(fit.clusters[dim], len(deviation) // 3)
        near = _neighbors(level, samples.places, count) if depth else neighbors
        if surface is None:
            samples = _without_sag(samples, level, near, dim)
        fits = fit_patches(samples, near, dim, fit.degree)
        if surface is not None and np.mean(fits.width > (1 + _SEEN) / 2 * deviation) < _BLIND:
            return surface, depth + 1
        surface = _refine(surface, level.parents, fit, fits, near, deviation)
        if depth < _NARROW_LEVELS and np.mean(surface.activity * (deviation > 0)) < _QUIET:
            break
    assert surface is not None
    return surface, depth


def _samples(
    coarser: PatchSurface | None, level: Level, deviation: np.ndarray, lattice: bool
) -> Samples:
    """A level's clusters, and their feet on the coarser surface."""
    data = prior = places = level.centroids
    if coarser is not None:
        prior, normals = project(coarser.patches, coarser.neighbors, level.parents, data)
        if len(level.covariances):
            data = data - sag(coarser.patches, level.parents, level.covariances)[:, None] * normals
        # Where the surface is settled, neighbours are sought on it, and not within the noise.
        explained = 2 - distances(data, prior) / (EXPLAINED * deviation + 1e-300)
        settled = np.clip(explained, 0, 1) * (1 - coarser.activity[level.parents])
        places = data + settled[:, None] * (prior - data)
    # The errors of voxels run in long steps, so they do not average out within a cluster.
    doubt = deviation * np.sqrt(1 + level.masses) if lattice else deviation
    return Samples(places, data, prior, level.masses, doubt)


def _without_sag(samples: Samples, level: Level, near: np.ndarray, dim: int) -> Samples:
    """Centroids lie inside a curved surface. With no coarser one, their own fit says how far."""
    if not len(level.covariances):
        return samples
    fits = fit_patches(samples, near, dim, _NARROW.degree)
    own = np.arange(len(near), dtype=np.int32)
    patches = choose_patches(fits, np.ones(fits.energies.shape))
    normals = project(patches, near, own, level.centroids)[1]
    data = level.centroids - sag(patches, own, level.covariances)[:, None] * normals
    return samples._replace(data=data, prior=data)


def _neighbors(level: Level, places: np.ndarray, count: int) -> np.ndarray:
    supports, order = level.supports.merged(places, eye_array(len(places), format="csr"))
    neighbors = np.empty((len(order), count), np.int32)
    neighbors[order] = order[filled(supports.query(count - 1)[0])]
    return neighbors


def _refine(
    coarser: PatchSurface | None,
    parents: np.ndarray,
    fit: _Fit,
    fits: Fits,
    neighbors: np.ndarray,
    deviation: np.ndarray,
) -> PatchSurface:
    """The coarser surface, and the detail that a level's fits show beyond the noise."""
    inherited = np.ones(len(deviation)) if coarser is None else coarser.activity[parents]
    shares, blind = _shares(fit, fits, neighbors, deviation, inherited)
    patches, lengths = choose_patches(fits, shares), fit.length * fits.radius
    if coarser is None:
        return PatchSurface(patches, neighbors, inherited, lengths)
    activity = shares.max(axis=1)
    lengths += (1 - activity) * (coarser.lengths[parents] - lengths)
    # A fit that sees only noise, or only a scan line or two, passes the coarser patch on.
    rows = np.flatnonzero(blind | ~(fits.determinacy > fit.determinacy))
    patches[rows], lengths[rows] = coarser.patches[parents[rows]], coarser.lengths[parents[rows]]
    activity[rows] = inherited[rows]
    return PatchSurface(patches, neighbors, activity, lengths)


def _shares(
    fit: _Fit, fits: Fits, neighbors: np.ndarray, deviation: np.ndarray, inherited: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How much of the detail of each degree to keep, and the mask of fits that see no surface."""
    count, energies = neighbors.shape[1] // 2, fits.energies
    for _ in range(2):
        energies = average_over(energies, neighbors, count)
    threshold = fit.significant * (1 + _ISOLATED * (1 - inherited))
    shares = np.maximum(1 - (threshold[:, None] / (energies + 1e-30)) ** 2, 0)
    width = average_over((fits.width / (deviation + 1e-9 * fits.width))[:, None], neighbors, count)
    seen = np.clip((width / np.arange(1, shares.shape[1] + 1) - 1) / (_SEEN - 1), 0, 1)
    return shares * seen, seen[:, 0] < 0.5
