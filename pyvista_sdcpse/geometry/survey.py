"""A first look at each neighbourhood: can a surface be fitted there, and how well?

The survey is the same at every order, so that the order does not change which points are usable.
"""

from dataclasses import dataclass

import numpy as np

from ..fitting.jets import Jets, fit_jets
from ..neighbors.supports import Supports, unknowns
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import nearest_to

SURVEY_COUNT = {2: 10, 3: 22}  # neighbours, by dimension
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
class Survey:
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


def take_survey(
    tree: Tree, neighbors: np.ndarray, parts: np.ndarray, dim: int, noise: np.ndarray
) -> Survey:
    """Fit on supports that are spread where they lie along lines or beside a jump in density.

    `noise` is the deviation that smoothing took out of each point. Rows of the `neighbors`, of
    which there are at least `SURVEY_COUNT`, may be overwritten.
    """
    points, degree = tree.points, _degree(len(tree.points), dim)
    near = np.ascontiguousarray(neighbors[:, : SURVEY_COUNT[dim] + 1])
    jets = fit_jets(points, points, near, dim, degree, gaps=True, stage="Fitting")
    survey = Survey(Supports(tree, np.zeros(len(points))), dim, near, jets, parts)
    sided = np.flatnonzero(jets.gap < WIDE_GAP)
    finest = np.where(near[sided] >= 0, survey.radius[near[sided]], np.inf).min(axis=1)
    # Along a curve, chance alone leaves some points with all their neighbours on one side.
    coarse = sided[(survey.radius[sided] > _JUMP * finest) | (survey.dim == 2)]
    _spread(survey, coarse, survey.radius[coarse])
    # The slices of a thick layer fall onto its middle as bands, and the gaps between are no holes.
    banded = sided[(jets.gap[sided] < WIDE_GAP) & (_BAND_GAP * noise[sided] > survey.radius[sided])]
    _spread(survey, banded, _BAND_GAP * noise[banded])
    crowded = np.flatnonzero(~(jets.amplification < LARGEST_AMPLIFICATION) | _along_lines(jets))
    _spread(survey, crowded, survey.radius[crowded], smoothed=noise > 0)
    _spread_across_jumps(survey, coarse[jets.gap[coarse] > WIDE_GAP])
    return survey


def _along_lines(jets: Jets) -> np.ndarray:
    """The mask of fits to a line, or a few, which noise alone keeps from being singular."""
    shaky = (jets.amplification > _SHAKY_AMPLIFICATION) & (jets.slope_error > _SHAKY_SLOPE)
    lines = (jets.breadth < _NARROW) | (shaky & (jets.gap > ONE_SIDED))
    return lines & (jets.thickness < _FLAT)


def _spread(
    survey: Survey, rows: np.ndarray, scale: np.ndarray, smoothed: np.ndarray | None = None
) -> None:
    """Thin the rows' neighbours, no more than it takes to make their fits well posed.

    The aim is to surround each point; or, with the mask of the `smoothed` ones, to leave a line.
    """
    points, count = survey.points, survey.neighbors.shape[1]
    for share in _SEPARATIONS:
        if not len(rows):
            break
        near, _ = nearest_to(survey.supports.tree, points[rows], count, separation=share * scale)
        jets = fit_jets(points, points[rows], near, survey.dim, survey.degree, gaps=True)
        enough = (near >= 0).sum(axis=1) > _SURPLUS * unknowns(survey.dim, survey.degree)
        good = enough & (jets.amplification < LARGEST_AMPLIFICATION)
        if smoothed is None:
            # Reaching far enough round any object surrounds a point, but not with its own surface.
            good &= (jets.gap > WIDE_GAP) & (jets.residual < SMOOTH)
            hopeful = np.full(len(rows), share < _WIDEST_AROUND[survey.dim])
        else:
            # Unlike a noisy line, a true strip of surface gets rougher when its support is spread.
            singular = ~(survey.jets.amplification[rows] < LARGEST_AMPLIFICATION)
            smoother = smoothed[rows] | (jets.residual < survey.jets.residual[rows])
            good &= ~_along_lines(jets) & (singular | smoother)
            hopeful = singular | (jets.thickness < 2 * _FLAT) & (share < _WIDEST_ALONG)
        done = rows[good]
        survey.supports.separation[done] = share * scale[good]
        survey.neighbors[done] = near[good]
        survey.jets.update(done, jets, good)
        again = ~good & (near[:, -1] >= 0) & hopeful
        rows, scale = rows[again], scale[again]


def _spread_across_jumps(survey: Survey, coarse: np.ndarray) -> None:
    """Widen the supports along the fine side of a jump in density, which look like a boundary."""
    if not len(coarse):
        return
    sided = np.flatnonzero(survey.jets.gap < WIDE_GAP)
    tree, order = build_tree(survey.points[coarse])
    nearest, distance = nearest_to(tree, survey.points[sided], 1)
    wide = survey.radius[coarse[order[nearest[:, 0]]]]
    beside = (distance < LONGEST_LINK * wide) & (wide > _JUMP * survey.radius[sided])
    # The points just behind them are as one-sided as a kernel can bear.
    scale, count = np.zeros(len(survey.points)), SURVEY_COUNT[3]
    np.maximum.at(scale, survey.neighbors[sided[beside], : count // 2 + 1], wide[beside, None] / 2)
    rows = np.flatnonzero(scale > survey.radius)
    _spread(survey, rows, scale[rows])
