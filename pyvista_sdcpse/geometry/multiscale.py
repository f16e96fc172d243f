"""A surface through noisy points, at the scale that each place calls for.

The surface is built from coarse to fine, on a hierarchy of clusters. Each level fits what the one
before it left over, and keeps of that detail only what stands out from the noise. So a flat face
keeps a wide fit and a corner gets a narrow one, at the same cost.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import eye_array

from ..fitting.patches import Fits, Samples, choose_patches, fit_patches, project, sag
from ..neighbors.hierarchy import Level
from ..neighbors.ranks import Near, Ranks, Route
from ..neighbors.search import distances


class _Fit(NamedTuple):
    clusters: dict[int, int]  # by dimension
    degree: int
    determinacy: float  # below this, the clusters lie along a few lines
    length: float  # that it smooths over, as a share of its radius
    significant: float  # the energy from which detail counts; noise alone gives about a half


# The first levels have most of the clusters and get the cheap fit. The others decide the curvature.
_NARROW = _Fit({2: 16, 3: 32}, 3, 0.02, 1.0, 1.1)
_WIDE = _Fit({2: 32, 3: 80}, 4, 0.012, 0.7, 0.9)
_NARROW_LEVELS = 3
# A higher degree would ring on the steps of voxels, and on the few clusters of the last levels.
_STIFF = _Fit({2: 20, 3: 56}, 2, 0.02, 1.0, 1.1)
# Where the level before had no detail, it must be this many times stronger: chance detail on a fine
# level would ruin the curvature.
_ISOLATED = 20.0
# A fit sees a term of degree k only if its width is k deviations of the noise, and fully at this
# many times that.
_SEEN = 1.3
_QUIET = 0.002  # the share of a narrow level with detail, below which finer ones are skipped
EXPLAINED = 3.0  # the offset that noise explains, in its deviations


class _Surface(NamedTuple):
    """One patch for each cluster of a level."""

    patches: np.ndarray
    near: Near
    activity: np.ndarray  # the share of its detail that each patch took in
    lengths: np.ndarray

    def project(self, route: Route, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The feet and normals of points, each near the patch that its route leads to."""
        patches = self.near.extend(self.patches)
        feet, normals = project(patches, self.near.rows, route.targets, route.send(points))
        return route.reply(feet), route.reply(normals)


def fit_surface(
    levels: list[Level],
    deviations: list[np.ndarray],
    neighbors: Near,
    lattice: bool,
    dim: int,
    ranks: Ranks,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points' feet on the surface, its normals there, and the lengths that it smooths over."""
    surface = None
    for depth in reversed(range(len(levels))):
        level, deviation = levels[depth], deviations[depth]
        samples = _samples(surface, level, deviation, lattice)
        fit = _NARROW if depth < _NARROW_LEVELS and surface else _WIDE
        is_small = fit is _WIDE and level.size < 4 * _WIDE.clusters[dim]
        fit = _STIFF if lattice or is_small else fit
        # No patch can follow more than a quarter of a closed surface.
        count = min(fit.clusters[dim], level.size // 4)
        near = _neighbors(level, samples.places, count, ranks) if depth else neighbors
        # On later levels, that would bring back some of the steps of voxels.
        if surface is None or (is_small and not lattice):
            samples = _unbiased(samples, level, near, dim, fit.degree, surface is None)
        fits = fit_patches(Samples(*map(near.extend, samples)), near.rows, dim, fit.degree)
        surface = _refine(surface, level.parents, fit, fits, near, deviation)
        if depth < _NARROW_LEVELS and ranks.mean(surface.activity * (deviation > 0)) < _QUIET:
            break
    assert surface is not None
    numbers = ranks.numbers(len(surface.patches))
    for level in reversed(levels[:depth]):
        numbers = level.parents.fetch(numbers)
    route = ranks.route(numbers, len(surface.patches))
    return *surface.project(route, levels[0].centroids), route.fetch(surface.lengths)


def _samples(
    coarser: _Surface | None, level: Level, deviation: np.ndarray, lattice: bool
) -> Samples:
    """A level's clusters, and their feet on the coarser surface."""
    data = prior = places = level.centroids
    if coarser is not None:
        prior, normals = coarser.project(level.parents, data)
        if level.covariances is not None:
            patches = level.parents.fetch(coarser.patches)
            data = data - sag(patches, level.covariances)[:, None] * normals
        # Where the surface is settled, neighbours are sought on it, and not within the noise.
        explained = 2 - distances(data, prior) / (EXPLAINED * deviation + 1e-300)
        settled = np.clip(explained, 0, 1) * (1 - level.parents.fetch(coarser.activity))
        places = data + settled[:, None] * (prior - data)
    # The errors of voxels run in long steps, so they do not average out within a cluster.
    doubt = deviation * np.sqrt(1 + level.masses) if lattice else deviation
    return Samples(places, data, prior, level.masses, doubt)


def _unbiased(
    samples: Samples, level: Level, near: Near, dim: int, degree: int, is_first: bool
) -> Samples:
    """Wide patches inflate a surface, so what a trial fit adds is taken off beforehand.

    With no coarser surface, that fit also says how far the centroids sag.
    """
    fits = fit_patches(Samples(*map(near.extend, samples)), near.rows, dim, degree)
    patches, prior = choose_patches(fits, np.zeros(fits.energies.shape)), samples.prior
    feet, normals = project(near.extend(patches), near.rows, near.rows[:, 0].copy(), prior)
    shift = prior - feet
    if is_first and level.covariances is not None:
        shift -= sag(patches, level.covariances)[:, None] * normals
    return samples._replace(data=samples.data + shift, prior=prior + shift)


def _neighbors(level: Level, places: np.ndarray, count: int, ranks: Ranks) -> Near:
    supports, order = level.supports.merged(places, eye_array(len(places), format="csr"))
    return ranks.query(supports, count - 1).filled().renumbered(order)


def _refine(
    coarser: _Surface | None,
    parents: Route,
    fit: _Fit,
    fits: Fits,
    near: Near,
    deviation: np.ndarray,
) -> _Surface:
    """The coarser surface, and the detail that a level's fits show beyond the noise."""
    inherited = np.ones(len(deviation)) if coarser is None else parents.fetch(coarser.activity)
    shares, blind = _shares(fit, fits, near, deviation, inherited)
    patches, lengths = choose_patches(fits, shares), fit.length * fits.radius
    if coarser is None:
        return _Surface(patches, near, inherited, lengths)
    # A fit that sees only noise, or only a scan line or two, passes the coarser patch on.
    passed, activity = blind | ~(fits.determinacy > fit.determinacy), shares.max(axis=1)
    np.copyto(patches, parents.fetch(coarser.patches), where=passed[:, None])
    lengths += np.where(passed, 1, 1 - activity) * (parents.fetch(coarser.lengths) - lengths)
    return _Surface(patches, near, np.where(passed, inherited, activity), lengths)


def _shares(
    fit: _Fit, fits: Fits, near: Near, deviation: np.ndarray, inherited: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How much of the detail of each degree to keep, and the mask of fits that see no surface."""
    mean = near.mean(near.rows.shape[1] // 2)
    threshold = fit.significant * (1 + _ISOLATED * (1 - inherited))
    shares = np.maximum(1 - (threshold[:, None] / (mean(mean(fits.energies)) + 1e-30)) ** 2, 0)
    width = mean(fits.width / (deviation + 1e-9 * fits.width))[:, None]
    seen = np.clip((width / np.arange(1, shares.shape[1] + 1) - 1) / (_SEEN - 1), 0, 1)
    return shares * seen, seen[:, 0] < 0.5
