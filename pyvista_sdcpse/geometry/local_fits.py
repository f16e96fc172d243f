"""A first look at each neighbourhood: can a surface be fitted there, and how well?

These fits are the same at every order, so that the order does not change which points are usable.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..fitting.jets import Jets, fit_jets
from ..neighbors.supports import Supports, unknowns
from ..neighbors.tree import build_tree
from ..neighbors.walk import nearest_to

FIT_COUNT = {2: 10, 3: 22}  # neighbours, by dimension
# The cosine of a gap in the neighbours so wide, 110°, that the point may lie on a boundary.
WIDE_GAP = -0.34
# And of one so wide, 155°, that the neighbours all lie on one side.
ONE_SIDED = -0.9
# The cosines, 45° and 32°, above which two normals agree, and are those of one smooth sheet.
AGREEING, PARALLEL = 0.7, 0.85
# A neighbour whose normal turns away by more than this cosine is on the other side of a fold.
FACING = -0.3
NEAREST = 7  # a point and the ring around it
# A fit with a residual below this describes its neighbourhood: one smooth sheet, and no more.
SMOOTH = 0.02
FLUSH = 1e-3  # a height, over the radius, that is as good as none
# Pairs closer than this, over the radius, differ in height by their noise and little else. Random
# samples give 2% of the points such a partner; grids and most meshes give none.
CLOSE = 0.03
LONGEST_LINK = 1.5  # a point this many radii from a support's centre is across a gap
_JUMP = 2.5  # supports that differ in radius by this factor lie across a jump in density
_NARROW = 0.08  # neighbours lie along lines if they have less than this breadth,
_FLAT = 0.015  # and less than this thickness, or they may as well be two layers
# Separations to try, over the radius of the nearest neighbours.
_SEPARATIONS = 0.2 * 1.5 ** np.arange(14)
# Where they stop when the aim is only to surround a point. Wider would close true holes.
_WIDEST_AROUND = {2: 0.4, 3: 1.0}
SCATTER = 4.0  # the width of a layer of noise, in its deviations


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
    def on_curves(self) -> np.ndarray:
        """The mask of points whose neighbours lie along one line, however far they are spread."""
        return ~self.jets.is_well_posed & (self.jets.thickness < _FLAT)

    @property
    def degree(self) -> int:
        """That of the jets: lower in a cloud too small for cubics."""
        return _degree(len(self.points), self.dim)


def _degree(count: int, dim: int) -> int:
    return max([1] + [degree for degree in (2, 3) if 2 * unknowns(dim, degree) <= count])


def fit_locally(
    supports: Supports, near: np.ndarray, parts: np.ndarray, dim: int, gaps: bool = True
) -> LocalFits:
    """Fit to the rows of `near`, which `spread` may overwrite. Measuring `gaps` takes time."""
    points, degree = supports.tree.points, _degree(len(near), dim)
    jets = fit_jets(points, points, near, dim, degree, gaps=gaps, stage="Fitting")
    return LocalFits(supports, dim, near, jets, parts)


def spread(
    fits: LocalFits,
    rows: np.ndarray,
    scale: np.ndarray,
    judge: Callable[[np.ndarray, Jets, float], tuple[np.ndarray, np.ndarray]],
) -> None:
    """Thin the rows' supports, no more than it takes to make their fits well posed.

    For rows, their fits and their separation over the `scale`, `judge` returns the masks of those
    that are good, and of those that may yet become so.
    """
    points, separation = fits.points, fits.supports.separation
    for share in _SEPARATIONS:
        if not len(rows):
            break
        before, separation[rows] = separation[rows], share * scale[rows]
        near = fits.supports.around(points[rows], rows, fits.neighbors.shape[1])[0]
        jets = fit_jets(points, points[rows], near, fits.dim, fits.degree, gaps=True)
        good, hopeful = judge(rows, jets, share)
        good &= (near[:, 2 * unknowns(fits.dim, fits.degree) - 1] >= 0) & jets.is_well_posed
        separation[rows[~good]], fits.neighbors[rows[good]] = before[~good], near[good]
        fits.jets.update(rows[good], jets, good)
        rows = rows[~good & (near[:, -1] >= 0) & hopeful]


def spread_over_lines(fits: LocalFits, noise: np.ndarray) -> None:
    """Where bare points crowd along lines or on one side. `noise` was smoothed out of each."""
    jets, smoothed = fits.jets, noise > 0

    def surround(rows: np.ndarray, wider: Jets, share: float) -> tuple[np.ndarray, np.ndarray]:
        # Reaching far enough round any object surrounds a point, but not with its own surface.
        good = (wider.gap > WIDE_GAP) & (wider.residual < SMOOTH)
        return good, np.full(len(rows), share < _WIDEST_AROUND[fits.dim])

    def leave(rows: np.ndarray, wider: Jets, share: float) -> tuple[np.ndarray, np.ndarray]:
        # Unlike a noisy line, a true strip of surface gets rougher when its support is spread.
        singular, smoother = ~jets.is_well_posed[rows], wider.residual < jets.residual[rows]
        good = ~_along_lines(wider) & (singular | smoother | smoothed[rows])
        return good, singular | (wider.thickness < 2 * _FLAT)

    # The slices of a thick layer fall onto its middle as bands, and the gaps between are no holes.
    # Along a curve, chance alone leaves some points with all their neighbours on one side.
    sided, scale = np.flatnonzero(jets.gap < WIDE_GAP), np.maximum(SCATTER * noise, fits.radius)
    finest = np.where(fits.neighbors[sided] >= 0, fits.radius[fits.neighbors[sided]], np.inf)
    is_coarse = fits.radius[sided] > _JUMP * finest.min(axis=1)
    spread(fits, sided[is_coarse | (scale > fits.radius)[sided] | (fits.dim == 2)], scale, surround)
    crowded = np.flatnonzero(~jets.is_well_posed | _along_lines(jets))
    spread(fits, crowded, fits.radius.copy(), leave)
    if len(coarse := sided[is_coarse & (jets.gap[sided] > WIDE_GAP)]):
        scale = _beside_jumps(fits, coarse)
        spread(fits, np.flatnonzero(scale > fits.radius), scale, surround)


def _beside_jumps(fits: LocalFits, coarse: np.ndarray) -> np.ndarray:
    """Wider radii for the fine side of a jump in density, which looks like a boundary."""
    sided, (tree, order) = np.flatnonzero(fits.jets.gap < WIDE_GAP), build_tree(fits.points[coarse])
    nearest, distance = nearest_to(tree, fits.points[sided], 1)
    wide, scale = fits.radius[coarse[order[nearest[:, 0]]]], np.zeros(len(fits.points))
    beside = (distance < LONGEST_LINK * wide) & (wide > _JUMP * fits.radius[sided])
    # The points just behind them are as one-sided as a kernel can bear.
    behind = fits.neighbors[sided[beside], : FIT_COUNT[3] // 2 + 1]
    np.maximum.at(scale, behind, wide[beside, None] / 2)
    return scale


def _along_lines(jets: Jets) -> np.ndarray:
    """The mask of fits to a line, or a few, which noise alone keeps from being singular."""
    return (jets.breadth < _NARROW) & (jets.thickness < _FLAT)
