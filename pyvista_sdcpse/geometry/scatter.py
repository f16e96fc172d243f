"""Which points are noisy, and by how much.

Cubics are fitted around some hundreds of probes, at radii that double. The residual that shape
leaves grows faster than the radius. The residual of noise stays the same, so over the radius it
falls. Scan lines, voxel steps and thick layers all show that fall.
"""

from typing import NamedTuple

import numpy as np

from ..fitting.jets import Jets, fit_jets
from ..neighbors.search import nearest_neighbors
from ..neighbors.supports import unknowns
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import nearest_to
from .noise import HARMLESS, curvature_error, typical_curvature
from .survey import NEAREST, ONE_SIDED, SMOOTH, SURVEY_COUNT
from .typical import evenly

_PROBES = 600
CLEAN_SHARE = 0.97  # of the probes, above which a cloud is plainly clean
_COUNT = {2: 14, 3: 30}  # points in a fit, by dimension
_RADII = 6  # the last fit spans 30,000 points of a surface
_REGION = 15  # probes whose median is taken, and half as many as then vote
# Residuals over the radius: that of a fit inside a layer or volume, which cannot see a surface,
# and that of one which sees it well.
_BLIND, _CLEAR = 0.3, 0.15
# Noise makes that ratio fall below the first factor, before it has ever risen by the second.
_FALL, _RISE = 0.8, 1.15
# Near neighbours differ in height by 0.7 of what the residual predicts if it is noise, and by under
# 0.35 if it comes from a second sheet.
_UNEVEN = 0.42
# Above this amplification, or below this breadth, a fit rests on too few scan lines to tell.
_AMPLIFICATION, _BREADTH = 20.0, 0.1
_CLEAN = 0.15  # a place is clean if its fits leave less than this share of the noise nearby
# Fewer noisy probes than this share may be chance, and count only if the rest are clean.
_WIDESPREAD = 0.12
# Nearest pairs to look at, and the share of a support's radius within which one is close.
_PAIRS, _CLOSE = 3000, 0.035
_PER_PROBE = 50  # points, so that the probes' finest fits hardly overlap
_LOCAL = 8  # a fit is local if the cloud holds this many like it
# Points are voxels if their nearest distances repeat, within the first share, for the second.
_EXACT, _REGULAR = 1e-4, 0.95
_WITNESSES = 9  # noisy probes whose median stands for the noise nearby
_SPOILT = 10.0  # times the exact points' residual, which one noisy neighbour causes
_PAIR_HEIGHT = 0.95  # the median difference of two normal variates, in deviations
_TAILS = 1.5  # how a ball's cutting off the tails of the noise lowers the residual


class Scatter(NamedTuple):
    """The noise at the probes."""

    probes: np.ndarray  # their places
    deviation: np.ndarray  # across the surface; zero at clean probes
    lattice: bool  # the points are voxels, which are never more exact in one place than another


class _Profiles(NamedTuple):
    """Arrays by radius and probe."""

    radius: np.ndarray
    residual: np.ndarray  # over the radius; NaN where the fit says nothing
    unevenness: np.ndarray
    curvature: np.ndarray


def plainly_clean(tree: Tree, dim: int) -> bool:
    """A quick look that spares exact, well-resolved points the full measurement."""
    points = tree.points
    if len(points) < max(_LOCAL * _COUNT[dim], _PROBES // 3):
        return True
    rows = np.arange(len(points))[probe_rows(len(points))]
    near = nearest_neighbors(tree, SURVEY_COUNT[dim], rows)[0]
    return clean_share(points, near, dim) > CLEAN_SHARE


def probe_rows(count: int) -> slice:
    """Which of so many points the quick look tries."""
    return evenly(count, _PROBES)


def clean_share(points: np.ndarray, neighbors: np.ndarray, dim: int) -> float:
    """The share of some rows of nearest neighbours that lie exactly on a smooth surface."""
    centres = points[neighbors[:, 0]]
    jets = fit_jets(points, centres, neighbors, dim, 3, taper=0.0, gaps=True)
    error = curvature_error(jets.residual * jets.radius, jets.radius, neighbors.shape[1])
    quiet = error < HARMLESS * typical_curvature(jets.bend / jets.radius, centres)
    return float(np.mean(quiet & _telling(jets, dim) & (jets.gap > ONE_SIDED)))


def _telling(jets: Jets, dim: int) -> np.ndarray:
    return ((jets.amplification < _AMPLIFICATION) & (jets.breadth > _BREADTH)) | (dim == 2)


def measure_scatter(tree: Tree, neighbors: np.ndarray, keys: np.ndarray, dim: int) -> Scatter:
    """The noise of a cloud, given each point's nearest neighbours and its random key."""
    points, turns = tree.points, np.argsort(keys)
    probes, order = build_tree(
        points[turns[: np.clip(len(points) // _PER_PROBE, _PROBES // 3, _PROBES)]]
    )
    rows = turns[order]
    offsets = points[neighbors[rows, 1 : 4 * dim - 3]] - probes.points[:, None]
    gaps = np.sort(np.linalg.norm(offsets[:, 0], axis=1))
    lattice = bool(np.mean(np.diff(gaps) < _EXACT * gaps[1:]) > _REGULAR)
    profiles = _fit_profiles(tree, turns, probes.points, offsets, dim)
    if lattice:
        # One slice or terrace of voxels is exactly flat.
        profiles.residual[profiles.residual < _EXACT] = np.nan
    voters = nearest_neighbors(probes, 2 * _REGION)[0]
    regional = _Profiles(*(_median(values[:, voters[:, :_REGION]]) for values in profiles))
    noisy, layered, deviation = _judge(regional, probes.points, len(points), dim)
    noisy &= noisy[voters].mean(axis=1) > 0.5
    view = np.fmin.reduce(regional.residual)
    # Parts of a volume look like a thick layer, but never most of it.
    noisy &= (view < _CLEAR) | (noisy.mean() > 0.5)
    level = np.nan_to_num(deviation / regional.radius[0], nan=np.inf)
    if noisy.sum() <= layered.sum() or (
        noisy.mean() < _WIDESPREAD and np.median(level) > _CLEAN * np.median(level[noisy])
    ):
        return Scatter(probes.points, np.zeros(len(noisy)), lattice)
    # Where shape hides the noise, it is that of the nearest probes that saw it.
    # The clearest views count, since the faces of a thin part look like more noise.
    clearest = noisy & (view <= max(_CLEAR, np.quantile(view[noisy], 1 / 3)))
    witnesses, order = build_tree(probes.points[clearest])
    nearby = _median(
        deviation[clearest][order][nearest_to(witnesses, probes.points, _WITNESSES)[0]]
    )
    clean = (deviation < _CLEAN * nearby) & ~noisy & (not lattice)
    nearby = np.fmax(nearby, np.median(nearby)) if lattice else np.fmin(nearby, deviation)
    scatter = Scatter(probes.points, np.where(clean, 0.0, nearby), lattice)
    if _faceted(points, neighbors[np.sort(turns[:_PAIRS])], scatter, dim):
        scatter.deviation[:] = 0.0
    return scatter


def _faceted(points: np.ndarray, near: np.ndarray, scatter: Scatter, dim: int) -> bool:
    """Exact samples of small facets scatter about a cubic too, but their close pairs lie level."""
    centres = points[near[:, 0]]
    jets, steps = fit_jets(points, centres, near, dim, 1), points[near[:, 1]] - centres
    heights = np.abs(np.einsum("md,md->m", steps, jets.normals))
    close = np.einsum("md,md->m", steps, steps) - heights**2 < (_CLOSE * jets.radius) ** 2
    deviation = deviation_at(scatter, centres[close])
    if np.count_nonzero(deviation) < _REGION or np.median(deviation / jets.radius[close]) > SMOOTH:
        return False
    # Noise parts a quarter of the pairs by 1.6 deviations.
    return bool(np.quantile(heights[close][deviation > 0] / deviation[deviation > 0], 0.75) < 0.5)


def _median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, of the numbers; NaN unless most values are numbers."""
    count = np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(np.sort(values), np.maximum(count - 1, 0) // 2, axis=-1)
    return np.where(2 * count > values.shape[-1], middle, np.nan)[..., 0]


def _fit_profiles(
    tree: Tree, turns: np.ndarray, probes: np.ndarray, offsets: np.ndarray, dim: int
) -> _Profiles:
    """A fit of twice the radius reads as many points, of a thinner random sample."""
    count, points, size = _COUNT[dim], tree.points, len(turns)
    rows: list[tuple[np.ndarray, ...]] = []
    distances = np.linalg.norm(offsets, axis=2)
    while size >= 2 * count and len(rows) < _RADII:
        sample = build_tree(points[turns[:size]])[0] if rows else tree
        near, radius = nearest_to(sample, probes, count)
        jets = fit_jets(sample.points, probes, near, dim, 3, taper=0.0)
        residual = jets.residual * np.sqrt(count / (count - unknowns(dim, 3) - 2 / 3))
        residual[~_telling(jets, dim)] = np.nan
        heights = np.abs(np.einsum("mkd,md->mk", offsets, jets.normals))
        # Two points differ in height by no more than the noise, or their distance, allows.
        expected = 1 / np.hypot(
            1 / (_PAIR_HEIGHT * (residual + 1e-12) * radius)[:, None], 2 / distances
        )
        unevenness = np.sort(heights / expected)[:, dim - 1]
        rows.append((radius, residual, unevenness, jets.bend / radius))
        size //= 2 ** (dim - 1)
    return _Profiles(*np.array(rows).swapaxes(0, 1))


def _judge(profiles: _Profiles, probes: np.ndarray, total: int, dim: int) -> tuple[np.ndarray, ...]:
    """The masks of probes that see noise and that see two sheets, and their finest residuals."""
    radius, residual, unevenness, curvature = profiles
    each, levels = np.arange(len(probes)), np.arange(len(radius))[:, None]
    lowest, highest = (extreme.accumulate(residual) for extreme in (np.fmin, np.fmax))
    unbroken = ~np.logical_or.accumulate(residual > _RISE * lowest)
    # Over a large part of the cloud, even a volume's residual falls.
    local = total / 2.0 ** ((dim - 1) * levels) > _LOCAL * _COUNT[dim]
    seen = unbroken & (residual < np.where(local, _BLIND, _CLEAR))
    fallen = seen & (residual < _FALL * highest)
    clear = fallen & (residual < _CLEAR)
    best = np.where(fallen, residual, np.inf).argmin(axis=0)
    judged = np.where(clear.any(axis=0), clear.argmax(axis=0), best)
    uneven = unevenness[judged, each] > _UNEVEN

    first = seen.argmax(axis=0), each
    # A ball cuts off the tails of noise that is not small beside it.
    deviation = radius[first] * residual[first] / (1 - _TAILS * residual[first] ** 2)
    error = curvature_error(deviation, radius[0], _COUNT[dim])
    harmful = error > HARMLESS * typical_curvature(curvature[judged, each], probes)
    found = fallen.any(axis=0) & harmful
    return found & uneven, found & ~uneven, np.where(seen.any(axis=0), deviation, np.nan)


def deviation_at(scatter: Scatter, places: np.ndarray) -> np.ndarray:
    """The noise at some places. It errs towards noise: `exact_points` finds where that ends."""
    tree, order = build_tree(scatter.probes)
    around = scatter.deviation[order][nearest_to(tree, places, _REGION)[0]]
    # A probe beside a clean part sees some of both, and so too little noise.
    return np.where(around.all(axis=1), _median(around[:, : _REGION // 2 + 1]), around.max(axis=1))


def exact_points(
    tree: Tree, neighbors: np.ndarray, deviation: np.ndarray, dim: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mask of points that are far smoother than the noise nearby allows, and their normals."""
    jets = fit_jets(tree.points, tree.points, neighbors, dim, 3, taper=0.0)
    exact = jets.residual < _CLEAN * np.minimum(deviation / jets.radius, _BLIND)
    exact &= _telling(jets, dim)
    # One noisy point among exact ones adds little to the residual, but many times their own.
    exact &= (
        jets.residual <= _SPOILT * np.median(jets.residual[exact]) + 1e-9 if exact.any() else False
    )
    return exact & (exact[neighbors[:, :NEAREST]].mean(axis=1) > 0.5), jets.normals
