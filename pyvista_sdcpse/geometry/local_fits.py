"""A first look at each neighbourhood: can a surface be fitted there, and how well?

These fits are the same at every order, so that the order does not change which points are usable.
"""

from dataclasses import dataclass

import numpy as np

from ..fitting.jets import Jets, fit_jets
from ..neighbors.supports import Supports, unknowns
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import nearest_to

FIT_COUNT = {2: 10, 3: 22}  # neighbours, by dimension
# Above this amplification a fit is ill-posed. Boundaries and chance reach 60; neighbours in a few
# lines, far more.
LARGEST_AMPLIFICATION = 120.0
# The cosine of a gap in the neighbours so wide, 110°, that the point may lie on a boundary.
WIDE_GAP = -0.34
# And of one so wide, 155°, that the neighbours all lie on one side.
ONE_SIDED = -0.9
# Two normals agree if their cosine is above this, which is 45°.
AGREEING = 0.7
NEAREST = 7  # a point and the ring around it
# A fit with a residual below this describes its neighbourhood: one smooth sheet, and no more.
SMOOTH = 0.02
# Supports that differ in radius by this factor lie across a jump in density.
_JUMP = 2.5
# Neighbours lie along lines if they have less than this breadth; or if, without being one-sided,
# they give a fit this amplification and this slope error. Laxer limits spread more on rough models.
_NARROW, _SHAKY_AMPLIFICATION, _SHAKY_SLOPE = 0.08, 30.0, 0.1
_FLAT = 0.015  # and less than this thickness, or they may as well be two layers
# Separations to try, over the radius of the nearest neighbours.
_SEPARATIONS = 0.2 * 1.5 ** np.arange(14)
# Where they stop when the aim is only to surround a point. Wider would close true holes.
_WIDEST_AROUND = {2: 0.4, 3: 1.0}
_BAND_GAP = 4.0  # the widest gap that smoothing leaves, in deviations of the noise
_WIDEST_ALONG = 2.0  # and when it is only to get away from a noisy line
_SURPLUS = 1.5  # points that a spread support needs for each coefficient
# A point this many radii away from a support's centre is across a gap between pieces.
LONGEST_LINK = 1.5


@dataclass(frozen=True)
class LocalFits:
    """Cubic jets on supports that are spread where need be, but may mix sheets."""

    supports: Supports
    dim: int
    neighbors: np.ndarray
    jets: Jets
    parts: np.ndarray  # labels of groups of points that lie far apart, and so share no statistics

    @property
    def radius(self) -> np.ndarray:
        """The radius of each neighbourhood."""
        return self.jets.radius

    @property
    def points(self) -> np.ndarray:
        """The (m, 3) points."""
        return self.supports.tree.points

    @property
    def degree(self) -> int:
        """That of the jets: lower in a cloud too small for cubics."""
        return _degree(len(self.points), self.dim)


def _degree(count: int, dim: int) -> int:
    return max([1] + [degree for degree in (2, 3) if 2 * unknowns(dim, degree) <= count])


def fit_locally(
    tree: Tree, neighbors: np.ndarray, parts: np.ndarray, dim: int, noise: np.ndarray
) -> LocalFits:
    """Fit on supports that are spread where they lie along lines or beside a jump in density.

    `noise` is the deviation that smoothing took out of each point. Rows of the `neighbors`, of
    which there are at least `FIT_COUNT`, may be overwritten.
    """
    points, degree = tree.points, _degree(len(tree.points), dim)
    near = np.ascontiguousarray(neighbors[:, : FIT_COUNT[dim] + 1])
    jets = fit_jets(points, points, near, dim, degree, gaps=True, stage="Fitting")
    fits = LocalFits(Supports(tree, np.zeros(len(points))), dim, near, jets, parts)
    sided = np.flatnonzero(jets.gap < WIDE_GAP)
    finest = np.where(near[sided] >= 0, fits.radius[near[sided]], np.inf).min(axis=1)
    # Along a curve, chance alone leaves some points with all their neighbours on one side.
    coarse = sided[(fits.radius[sided] > _JUMP * finest) | (fits.dim == 2)]
    _spread(fits, coarse, fits.radius[coarse])
    # The slices of a thick layer fall onto its middle as bands, and the gaps between are no holes.
    banded = sided[(jets.gap[sided] < WIDE_GAP) & (_BAND_GAP * noise[sided] > fits.radius[sided])]
    _spread(fits, banded, _BAND_GAP * noise[banded])
    crowded = np.flatnonzero(~(jets.amplification < LARGEST_AMPLIFICATION) | _along_lines(jets))
    _spread(fits, crowded, fits.radius[crowded], smoothed=noise > 0)
    _spread_across_jumps(fits, coarse[jets.gap[coarse] > WIDE_GAP])
    return fits


def _along_lines(jets: Jets) -> np.ndarray:
    """The mask of fits to a line, or a few, which noise alone keeps from being singular."""
    shaky = (jets.amplification > _SHAKY_AMPLIFICATION) & (jets.slope_error > _SHAKY_SLOPE)
    lines = (jets.breadth < _NARROW) | (shaky & (jets.gap > ONE_SIDED))
    return lines & (jets.thickness < _FLAT)


def _spread(
    fits: LocalFits, rows: np.ndarray, scale: np.ndarray, smoothed: np.ndarray | None = None
) -> None:
    """Thin the rows' neighbours, no more than it takes to make their fits well posed.

    The aim is to surround each point; or, with the mask of the `smoothed` ones, to leave a line.
    """
    points, count = fits.points, fits.neighbors.shape[1]
    for share in _SEPARATIONS:
        if not len(rows):
            break
        near, _ = nearest_to(fits.supports.tree, points[rows], count, separation=share * scale)
        jets = fit_jets(points, points[rows], near, fits.dim, fits.degree, gaps=True)
        enough = (near >= 0).sum(axis=1) > _SURPLUS * unknowns(fits.dim, fits.degree)
        good = enough & (jets.amplification < LARGEST_AMPLIFICATION)
        if smoothed is None:
            # Reaching far enough round any object surrounds a point, but not with its own surface.
            good &= (jets.gap > WIDE_GAP) & (jets.residual < SMOOTH)
            hopeful = np.full(len(rows), share < _WIDEST_AROUND[fits.dim])
        else:
            # Unlike a noisy line, a true strip of surface gets rougher when its support is spread.
            singular = ~(fits.jets.amplification[rows] < LARGEST_AMPLIFICATION)
            smoother = smoothed[rows] | (jets.residual < fits.jets.residual[rows])
            good &= ~_along_lines(jets) & (singular | smoother)
            hopeful = singular | (jets.thickness < 2 * _FLAT) & (share < _WIDEST_ALONG)
        done = rows[good]
        fits.supports.separation[done] = share * scale[good]
        fits.neighbors[done] = near[good]
        fits.jets.update(done, jets, good)
        again = ~good & (near[:, -1] >= 0) & hopeful
        rows, scale = rows[again], scale[again]


def _spread_across_jumps(fits: LocalFits, coarse: np.ndarray) -> None:
    """Widen the supports along the fine side of a jump in density, which look like a boundary."""
    if not len(coarse):
        return
    sided = np.flatnonzero(fits.jets.gap < WIDE_GAP)
    tree, order = build_tree(fits.points[coarse])
    nearest, distance = nearest_to(tree, fits.points[sided], 1)
    wide = fits.radius[coarse[order[nearest[:, 0]]]]
    beside = (distance < LONGEST_LINK * wide) & (wide > _JUMP * fits.radius[sided])
    # The points just behind them are as one-sided as a kernel can bear.
    scale, count = np.zeros(len(fits.points)), FIT_COUNT[3]
    np.maximum.at(scale, fits.neighbors[sided[beside], : count // 2 + 1], wide[beside, None] / 2)
    rows = np.flatnonzero(scale > fits.radius)
    _spread(fits, rows, scale[rows])
