"""Each piece's points move onto the surface that `multiscale` fits, as far as noise explains."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import eye_array

from ..errors import warn
from ..fitting.jets import fit_jets
from ..fitting.patches import project
from ..neighbors.averages import average_over
from ..neighbors.hierarchy import Level, build_hierarchy, filled, random_keys
from ..neighbors.search import distance_to, distances
from ..neighbors.supports import Supports
from .local_fits import FIT_COUNT
from .multiscale import EXPLAINED, fit_surface
from .noise import BLIND, EXACT, NEARLY_ALL, PAIRS, Noise, find_noise, plainly_exact
from .typical import evenly, quantile, rows_of, some_of_each

_FEWEST = {2: 40, 3: 50}  # clusters on the coarsest level
_OUTLYING = 7.0  # the offset of an outlier, in deviations of the noise
# A support this much wider than its neighbours' loses weight, by this power.
_LONELY, _STEEPNESS = 1.3, 8
_LAYERED = 1 / 6  # the share of a piece from which its close sheets need attention
_FADING = 6  # averages over neighbours, which fade the smoothing out over some five spacings
_FADE = 0.05, 0.5  # the shares of noisy neighbours at which smoothing starts, and is whole


class Fitted(NamedTuple):
    """Points on the fitted surface. Those that stayed have no length and no normal."""

    points: np.ndarray
    normals: np.ndarray  # of either sign
    lengths: np.ndarray  # over which each was smoothed
    deviation: np.ndarray  # of the noise that was taken out

    @classmethod
    def unmoved(cls, points: np.ndarray) -> "Fitted":
        """Exact points are their own fit."""
        return cls(points.copy(), np.zeros(points.shape), *np.zeros((2, len(points))))

    @property
    def noise(self) -> float:
        """The median deviation that was taken out."""
        return quantile(self.deviation[self.lengths > 0]) if self.lengths.any() else 0.0

    def take(self, rows: np.ndarray) -> "Fitted":
        """Those of some points."""
        return Fitted(*(values[rows] for values in self))

    def put(self, rows: np.ndarray, other: "Fitted") -> None:
        """Overwrite some points' values."""
        for mine, theirs in zip(self, other, strict=True):
            mine[rows] = theirs


def doubtful_pieces(supports: Supports, pieces: np.ndarray, dim: int) -> np.ndarray:
    """The labels of those that may be noisy. On a crumb, noise cannot be told from shape."""
    sizes = np.bincount(pieces)
    counts = np.minimum(sizes // 16, 100) * (sizes > PAIRS[dim][-1][-1])
    rows = some_of_each(pieces, counts)
    exact = np.bincount(pieces[rows], plainly_exact(supports, rows, dim), len(sizes))
    return np.flatnonzero(exact < NEARLY_ALL * counts)


def denoise(
    supports: Supports,
    pieces: np.ndarray,
    doubtful: np.ndarray,
    dim: int,
    steps: np.ndarray | None = None,
    neighbors: np.ndarray | None = None,
    separated: bool = False,
) -> tuple[Fitted, np.ndarray]:
    """Fit the `doubtful` pieces one by one. Also return the mask of the points that were left.

    Those lie on close sheets, which plain `supports` mix. `steps` is the height of each doubtful
    piece's voxels, or zero. The supports' `neighbors` may be known already.
    """
    points, identity = supports.tree.points, eye_array(len(pieces), format="csr")
    fitted, left = Fitted.unmoved(points), np.zeros(len(points), bool)
    for number, rows in enumerate(rows_of(pieces, doubtful)):
        part, near = supports, neighbors
        if len(rows) < len(points):
            part, order = supports.merged(points[rows], identity[rows])
            rows, near = rows[order], None
        near = filled(part.query(FIT_COUNT[dim])[0] if near is None else near)
        radius = distance_to(part.tree.points, near, FIT_COUNT[dim])
        radius[radius == 0] = radius.max()  # a point with no neighbour on its sheet
        keys = random_keys(part.tree.points, quantile(radius))
        noise = find_noise(part, keys, dim)
        if steps is not None and steps[number]:
            deviation = np.maximum(noise.deviation, steps[number] / 5)
            noise = noise._replace(deviation=deviation, lattice=True, mixed=0.0)
        elif len(rows) < 2 * PAIRS[dim][-1][-1]:
            continue
        # A noisy piece with a few thin parts is still fitted best as a whole.
        layered = noise.layered > _LAYERED
        most = noise.layered > 2 * _LAYERED or not noise.deviation.any()
        if layered and most and not len(supports.sheets.pieces):
            left[rows] = True
            continue
        if noise.mixed > (1.5 if separated else 0.75) * _LAYERED and (separated or layered):
            warn_of_layers(round(noise.mixed * len(rows)))
        if noise.deviation.any():
            fitted.put(rows, _fit(part, near, radius, keys, noise, dim))
    return fitted, left


def warn_of_layers(count: int) -> None:
    """Warn that so many points lie in two layers which are no surface."""
    warn(
        f"About {count} points lie in two layers that cross or cannot be told apart, as where "
        "overlapping scans are misaligned. Curvature and areas there may be far off. Align the "
        "scans, give smoothing a length of many times the gap, or supply faces."
    )


def _fit(
    supports: Supports,
    near: np.ndarray,
    radius: np.ndarray,
    keys: np.ndarray,
    noise: Noise,
    dim: int,
) -> Fitted:
    """The fit of one noisy piece."""
    points = supports.tree.points
    # A point that is far lonelier than its neighbours is likely an outlier, and weighs little.
    around = np.median(radius[near[:, 2:11:4]], axis=1)
    sparse = _among_outliers(points, near, radius, noise, dim)
    masses = np.clip(_LONELY * around / radius * ~sparse, 0.1, 1.0) ** _STEEPNESS
    levels = build_hierarchy(supports, near, keys, masses, dim, _FEWEST[dim])
    deviations = _deviations(levels, noise)
    surface, depth = fit_surface(levels, deviations, near, noise.lattice, dim)
    owners = np.arange(len(points), dtype=np.int32)
    for level in levels[:depth]:
        owners = level.parents[owners]
    feet, normals = project(surface.patches, surface.neighbors, owners, points)

    deviation, offsets = deviations[0], distances(feet, points)
    # Points are left alone where they are exact, and where the fit misses them, as at a crease.
    noisy = offsets < _OUTLYING * deviation
    if not noise.deviation.all():
        residual = fit_jets(points, points, near, dim, 3, taper=0.0).residual
        noisy &= residual > EXACT * np.minimum(deviation / radius, BLIND)
    share = _fade(noisy, near) * ~sparse * (deviation > 0)
    share *= offsets < np.maximum(_OUTLYING * deviation, np.minimum(around, quantile(around)) / 6)
    moved = share > 0
    _warn_of_ripples((feet - points) * moved[:, None], near)
    feet = np.where(moved[:, None], points + share[:, None] * (feet - points), points)
    normals[share < 0.5] = 0.0
    return Fitted(feet, normals, surface.lengths[owners] * moved, deviation * moved)


def _warn_of_ripples(moves: np.ndarray, neighbors: np.ndarray) -> None:
    """Noise is no more likely to be opposite at one neighbour than at another. A wave is.

    The few points of a fit along a curve leave such a pattern themselves.
    """
    near = neighbors[evenly(len(neighbors))]
    covariance = np.nansum(np.vecdot(moves[near[:, :1]], moves[near]), axis=0)
    if covariance.min() < -covariance[0] / 2 and near.shape[1] > FIT_COUNT[2] + 1:
        warn(
            "Regular ripples, a few spacings long, were taken for noise and smoothed away. If they "
            "are true shape, pass smoothing=None or sample them more densely."
        )


def _among_outliers(
    points: np.ndarray, neighbors: np.ndarray, radius: np.ndarray, noise: Noise, dim: int
) -> np.ndarray:
    """The mask of sparse points that scatter far more than the noise."""
    sparse = radius > 1.5 * quantile(radius)
    jets = fit_jets(points, points[sparse], neighbors[sparse], dim, 2, taper=0.0)
    explained = EXPLAINED * noise.at(points[sparse]) / jets.radius
    sparse[sparse] = jets.residual > np.maximum(explained, BLIND / 3)
    return sparse


def _fade(noisy: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """How far each point moves to the fitted surface. A step would show in the curvature."""
    share = 1.0 * noisy[:, None]
    for _ in range(0 if noisy.all() else _FADING):
        share = average_over(share, neighbors, neighbors.shape[1])
    share = np.interp(share[:, 0], _FADE, (0, 1))
    return share * share * (3 - 2 * share)


def _deviations(levels: list[Level], noise: Noise) -> list[np.ndarray]:
    """The noise of the points in each cluster, by level. Fine levels take their parents'."""
    start = max(sum(len(level.masses) > 4 * len(noise.probes) for level in levels) - 1, 0)
    found = [noise.at(level.centroids) for level in levels[start:]]
    for level in reversed(levels[:start]):
        found.insert(0, found[0][level.parents])
    return found
