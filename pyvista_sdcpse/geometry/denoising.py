"""Each piece's points move onto the surface that `multiscale` fits, as far as noise explains."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import eye_array

from ..errors import warn
from ..fitting.jets import fit_jets
from ..neighbors.hierarchy import Level, build_hierarchy, random_keys
from ..neighbors.ranks import ALONE, Near, Ranks
from ..neighbors.search import distances
from ..neighbors.supports import Supports
from .local_fits import FIT_COUNT, SCATTER
from .multiscale import EXPLAINED, fit_surface
from .noise import BLIND, EXACT, PAIRS, Noise, find_noise
from .sheets import LAYERED
from .typical import NEARLY_ALL, evenly, quantile, rows_of

_FEWEST = {2: 40, 3: 50}  # clusters on the coarsest level
_LONELY = 1.3  # an outlier's support is this much wider than its neighbours'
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


def denoise(
    supports: Supports,
    pieces: np.ndarray,
    doubtful: np.ndarray,
    dim: int,
    steps: np.ndarray | None = None,
    neighbors: np.ndarray | None = None,
    ranks: Ranks = ALONE,
) -> tuple[Fitted, np.ndarray]:
    """Fit the `doubtful` pieces one by one. Also return the mask of the points that were left.

    Those lie on close sheets, which plain `supports` mix. `steps` is the height of each doubtful
    piece's voxels, or zero. The supports' `neighbors` may be known already.
    """
    points, identity = supports.tree.points, eye_array(len(pieces), format="csr")
    fitted, left = Fitted.unmoved(points), np.zeros(len(points), bool)
    for number, rows in enumerate(rows_of(pieces, doubtful)):
        step, count = 0.0 if steps is None else steps[number], ranks.total(len(rows))
        if count < 2 * PAIRS[dim][-1][-1] and not step:
            continue
        part, known = supports, neighbors
        if len(rows) < len(points):
            part, order = supports.merged(points[rows], identity[rows])
            rows, known = rows[order], None
        near = (ranks.query(part, FIT_COUNT[dim]) if known is None else Near(known)).filled()
        radius = distances(part.tree.points, near.extend(part.tree.points)[near.rows[:, -1]])
        usual = np.exp(ranks.mean(np.log(radius[radius > 0])))
        radius[radius == 0] = np.inf  # a point with no neighbour on its sheet
        keys = random_keys(part.tree.points, usual, ranks)
        noise = find_noise(part, keys, dim, ranks)
        if step:
            deviation = np.maximum(noise.deviation, step / 5)
            noise = noise._replace(deviation=deviation, lattice=True, mixed=0.0)
        # A noisy piece with a few thin parts is still fitted best as a whole.
        most = noise.layered > (1 if noise.deviation.any() else 0.5) * LAYERED
        if (most or noise.mixed > NEARLY_ALL) and not len(supports.sheets.pieces):
            left[rows] = True
            continue
        separated = steps is None and len(supports.sheets.pieces) > 0
        if noise.mixed > LAYERED / 2 and (separated or noise.layered > LAYERED / 4):
            warn_of_layers(round(noise.mixed * count))
        # At the rim of a thin part, its two sheets mix and pass for noise.
        if noise.deviation.any() and (noise.share > LAYERED or not separated):
            fitted.put(rows, _fit(part, near, radius, usual, keys, noise, dim, ranks))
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
    near: Near,
    radius: np.ndarray,
    usual: float,
    keys: np.ndarray,
    noise: Noise,
    dim: int,
    ranks: Ranks,
) -> Fitted:
    """The fit of one noisy piece, whose neighbourhoods have a `usual` radius."""
    points, extended = supports.tree.points, near.extend(supports.tree.points)
    # A point that is far lonelier than its neighbours is likely an outlier, and weighs little. So
    # is a sparse one among others that scatter far more than the noise.
    around = np.median(near.extend(radius)[near.rows[:, 2:11:4]], axis=1)
    sparse = radius > 1.5 * usual
    jets = fit_jets(extended, points[sparse], near.rows[sparse], dim, 2, taper=0.0)
    explained = EXPLAINED * noise.at(points[sparse]) / (jets.radius + 1e-300)
    sparse[sparse] = (jets.residual > np.maximum(explained, BLIND / 3)) | (jets.radius == 0)
    masses = np.where(sparse | (radius > _LONELY * around), 1e-8, 1.0)
    levels = build_hierarchy(supports, near, keys, masses, dim, _FEWEST[dim], ranks)
    deviations = _deviations(levels, noise)
    feet, normals, lengths = fit_surface(levels, deviations, near, noise.lattice, dim, ranks)

    deviation, offsets = deviations[0], distances(feet, points)
    # Points are left alone where they are exact, and where the fit misses them, as at a crease.
    noisy = offsets < (outlying := 2 * SCATTER * deviation)
    if not noise.deviation.all():
        residual = fit_jets(extended, points, near.rows, dim, 3, taper=0.0).residual
        noisy &= residual > EXACT * np.minimum(deviation / radius, BLIND)
    share = _fade(noisy, near, ranks) * ~sparse * (deviation > 0)
    # An outlier is missed by far more than its neighbours are.
    share *= offsets < outlying + 2 * near.extend(offsets)[near.rows[:, 1:4]].max(1)
    moved = share > 0
    _warn_of_ripples((feet - points) * moved[:, None], near, ranks)
    feet = np.where(moved[:, None], points + share[:, None] * (feet - points), points)
    normals[share < 0.5] = 0.0
    return Fitted(feet, normals, lengths * moved, deviation * moved)


def _warn_of_ripples(moves: np.ndarray, near: Near, ranks: Ranks) -> None:
    """Over a disc, the covariance of noise sums to its variance, or to zero after a narrow fit.

    That of a wave turns negative as the disc takes in the next trough.
    """
    sample = near.extend(moves)[near.rows[evenly(ranks.total(len(moves)))]]
    covariance = ranks.total(np.nansum(np.vecdot(sample[:, :1], sample), axis=0))
    if covariance.cumsum().min() < -2 / 3 * covariance[0]:
        warn(
            "Regular ripples, a few spacings long, were taken for noise and smoothed away. If they "
            "are true shape, pass smoothing=None or sample them more densely."
        )


def _fade(noisy: np.ndarray, near: Near, ranks: Ranks) -> np.ndarray:
    """How far each point moves to the fitted surface. A step would show in the curvature."""
    share = 1.0 * noisy
    if ranks.mean(share) < 1:
        mean = near.mean(near.rows.shape[1])
        for _ in range(_FADING):
            share = mean(share)
    share = np.interp(share, _FADE, (0, 1))
    return share * share * (3 - 2 * share)


def _deviations(levels: list[Level], noise: Noise) -> list[np.ndarray]:
    """The noise of the points in each cluster, by level. Fine levels take their parents'."""
    start = max(sum(level.size > 4 * len(noise.deviation) for level in levels) - 1, 0)
    found = [noise.at(level.centroids) for level in levels[start:]]
    for level in reversed(levels[:start]):
        found.insert(0, level.parents.fetch(found[0]))
    return found
