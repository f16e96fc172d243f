"""How noisy the points of one piece are, judged by how the residual of a fit grows with its radius.

The residual that shape leaves grows at least as fast as the radius, even at a crease. That of
noise stays the same. Scan lines, voxel steps and thick layers all level off at some radius, so
pairs of fits around a few hundred probes widen until each probe has its answer.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..fitting.jets import Jets, fit_jets
from ..neighbors.ranks import ALONE, Near, Ranks
from ..neighbors.search import nearest_neighbors
from ..neighbors.supports import Supports, unknowns
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import nearest_to
from ..rounding import SINGLE_ROUNDING
from .local_fits import ONE_SIDED
from .typical import NEARLY_ALL, SOME, some_of_each

PROBES = 600  # at most
_REGION = 15  # probes whose median is taken
# By dimension: the degree of a pair of fits, and their counts of points. The first pair sees faint
# noise and the second that of a coarse shape. The last repeats on ever thinner samples.
PAIRS = {2: ((5, 12, 22), (2, 7, 13), (3, 14, 28)), 3: ((5, 30, 80), (2, 12, 36), (3, 30, 120))}
# Powers of the radius by which a residual grows: that of noise, the least of shape, and that of a
# smooth shape or of a second sheet that comes into reach.
_NOISE, _SHAPE, _STEEP = 0.55, 0.85, 3.0
# Residuals over the radius: that of a fit inside a layer or volume, which cannot see a surface;
# that of one which sees it well; and the least of two sheets that can be told apart.
BLIND, _CLEAR, _SEPARABLE = 0.3, 0.15, 0.04
_SHALLOW = 0.0035  # and the most that the terraces of a blurred mask leave
# Near neighbours differ in height by 0.7 of what the residual predicts if it is noise, and by under
# 0.35 if it comes from a second sheet.
_UNEVEN = 0.42
EXACT = 0.15  # a place is exact if its fits leave less than this share of the noise nearby


class Noise(NamedTuple):
    """What the probes of a piece found."""

    probes: Tree
    deviation: np.ndarray  # across the surface; zero at exact probes
    lattice: bool  # the points are voxels, whose errors run in long steps
    share: float  # of the probes that saw noise
    layered: float  # the share of the probes that lie close to another sheet
    mixed: float  # and of those whose fits take that sheet for noise
    terraced: bool  # it is faintly rough at all scales, which is neither plain noise nor shape

    def at(self, places: np.ndarray) -> np.ndarray:
        """The deviation at some places. It errs towards noise beside an exact part."""
        around = self.deviation[nearest_to(self.probes, places, _REGION)[0]]
        nearest = _median(around[:, : _REGION // 2 + 1])
        return np.where(around.all(axis=1), nearest, around.max(axis=1))


class Residual(NamedTuple):
    """Of one fit at each probe."""

    deviation: np.ndarray  # NaN if the fit rests on too few scan lines to tell
    radius: np.ndarray
    jets: Jets


class _Profile(NamedTuple):
    """Arrays by pair of fits and probe. Each value is the median of a region."""

    power: np.ndarray  # of the radius, by which the residual grows
    deviation: np.ndarray  # about the wider fit
    thickness: np.ndarray  # the same, over its radius
    unevenness: np.ndarray

    @property
    def shaped(self) -> np.ndarray:
        """The mask of pairs that see shape, or follow one that did."""
        risen = (self.thickness < BLIND) & (self.power > _SHAPE)
        # The first pair is too wide for a coarse shape, which the second may yet resolve.
        risen[0] &= self.thickness[0] < _CLEAR / 2
        return np.logical_or.accumulate(risen)

    @property
    def flatness(self) -> np.ndarray:
        """From 0 to 1, how far a pair's residual has levelled off."""
        seen = (self.thickness < BLIND) & (self.thickness > SINGLE_ROUNDING)
        return np.nan_to_num(np.interp(self.power, (_NOISE, _SHAPE), (1, 0))) * seen

    @property
    def belief(self) -> np.ndarray:
        """From 0 to 1, how surely a pair sees noise."""
        return self.flatness * ~self.shaped

    @property
    def clear(self) -> np.ndarray:
        """The mask of the probes that see noise about a well-defined surface."""
        return np.logical_or.reduce((self.belief > 0) & (self.thickness < _CLEAR))


def residual_of(
    points: np.ndarray,
    places: np.ndarray,
    near: np.ndarray,
    dim: int,
    degree: int,
    gaps: bool = False,
) -> Residual:
    """The scatter of rows of neighbours about a polynomial, less what the fit absorbs."""
    near = np.ascontiguousarray(near)
    jets = fit_jets(points, places, near, dim, degree, taper=0.0, gaps=gaps)
    used = (near >= 0).sum(axis=1)
    freedom = used - unknowns(dim, degree) - 2 / 3
    telling = (jets.amplification < max(20, 2.5 * degree**2)) & (jets.breadth > 0.1) | (dim == 2)
    factor = np.sqrt(used / np.where(telling & (freedom > 1), freedom, np.nan))
    return Residual(jets.residual * jets.radius * factor, jets.radius, jets)


def _power(narrow: np.ndarray, wide: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """The power of the `ratio` of two fits' radii by which their residuals differ."""
    with np.errstate(all="ignore"):
        return np.log(wide / narrow) / np.log(ratio)


def doubtful_pieces(
    supports: Supports, pieces: np.ndarray, dim: int, ranks: Ranks = ALONE
) -> np.ndarray:
    """The labels of those that may be noisy, from a quick look at a few points of each."""
    labels = ranks.join(pieces.max(initial=0, keepdims=True)).max() + 1
    own, (degree, *counts) = np.bincount(pieces, minlength=labels), PAIRS[dim][0]
    sizes = ranks.total(own)
    # On a crumb, noise cannot be told from shape.
    wanted = np.minimum(sizes // 16, 100) * (sizes > PAIRS[dim][-1][-1])
    rows = some_of_each(pieces, -(-wanted * own // np.maximum(sizes, 1)))
    near = ranks.query(supports, counts[1] - 1, rows)
    points = near.extend(supports.tree.points)
    narrow, wide = (
        residual_of(points, points[rows], near.rows[:, :k], dim, degree, k == counts[0])
        for k in counts
    )
    power = _power(narrow.deviation, wide.deviation, wide.radius / (narrow.radius + 1e-300))
    allowed = np.where(power > _STEEP, _SEPARABLE, SINGLE_ROUNDING) * wide.radius
    exact = (wide.deviation < allowed) & (narrow.jets.gap > ONE_SIDED)
    return np.flatnonzero(ranks.total(np.bincount(pieces[rows], exact - NEARLY_ALL, labels)) < 0)


def find_noise(supports: Supports, keys: np.ndarray, dim: int, ranks: Ranks = ALONE) -> Noise:
    """The noise of a piece, whose points have random `keys`."""
    count = ranks.total(len(keys))
    wanted = np.clip(count // 50, min(PROBES // 3, count // 4), PROBES)
    lowest = ranks.join(np.partition(keys, wanted)[:wanted] if len(keys) > wanted else keys)
    rows = np.flatnonzero(keys <= np.sort(lowest)[wanted - 1])
    near, places = ranks.query(supports, PAIRS[dim][-1][-1] - 1, rows), supports.tree.points[rows]
    probes, order = build_tree(ranks.join(places))
    regions = order[nearest_neighbors(probes, min(_REGION, len(order)) - 1)[0]]
    offsets = near.extend(supports.tree.points)[near.rows[:, 1:]] - places[:, None]
    step = _lattice_step(ranks.join(offsets[:, ::3][near.rows[:, 1::3] >= 0]), dim)
    offsets, lattice = offsets[:, : 4 * dim - 4], step is not None
    found, flat_share = list[tuple[np.ndarray, ...]](), 1.0
    for narrow, wide in _pairs(supports.tree.points, places, near, keys, dim, ranks):
        # One slice or terrace of voxels is exactly flat, and says nothing.
        flat = lattice & (narrow.deviation < 1e-4 * narrow.radius)
        if lattice and len(found) == 1:  # the narrowest fits
            flat_share = ranks.mean(narrow.jets.residual < 1e-4)
        ratio, unevenness = wide.radius / (narrow.radius + 1e-300), _unevenness(wide, offsets, dim)
        measures = narrow.deviation, wide.deviation, ratio, wide.radius, unevenness
        measured = ranks.join(np.where(flat, np.nan, measures).T).T
        first, second, ratio, radius, unevenness = _median(measured[:, regions])
        found.append((_power(first, second, ratio), second, second / radius, unevenness))
        profile = _Profile(*np.array(found).swapaxes(0, 1))
        settled = profile.shaped[-1] | profile.clear
        if len(found) >= 3 and np.mean(settled) > NEARLY_ALL and not step:
            break
    noise = _judge(profile, probes, step)
    # A small or lumpy mask has no scale at which its steps level off. But unlike a grid on facets,
    # it is flat in few places: fewer than on a box of as many points.
    is_mask = noise.lattice and flat_share < SOME * min(count / 300, 2)
    is_mask &= bool(_median(profile.thickness[2]) < 1.5 * _CLEAR)
    return noise._replace(deviation=np.maximum(noise.deviation, 0.4 * (step or 0.0) * is_mask))


def _lattice_step(offsets: np.ndarray, dim: int) -> float | None:
    """If the offsets are whole multiples of the shortest, as between voxels: the tallest's rise."""
    lengths, rest, basis = np.linalg.norm(offsets, axis=1), offsets, []
    strays = len(offsets) // 1000  # so many may be shorter still
    for _ in range(dim):
        rises = np.linalg.norm(rest, axis=1)
        new = np.flatnonzero(rises > _SEPARABLE / 2 * lengths.min())
        if len(new) > strays:
            basis.append(at := new[np.argpartition(lengths[new], strays)[strays]])
            step, rest = rises[at], rest - np.outer(rest @ rest[at], rest[at]) / rises[at] ** 2
    multiples = offsets @ np.linalg.pinv(offsets[basis])
    is_whole = np.mean(np.abs(multiples - np.rint(multiples)) < 0.1) > NEARLY_ALL
    return float(step) if is_whole else None


def _judge(profile: _Profile, probes: Tree, step: float | None) -> Noise:
    power, deviation, thickness, unevenness = profile
    belief, clear = profile.belief, profile.clear
    # Faint noise on a grid is no voxels' doing. Theirs is everywhere, and only wide fits tell their
    # steps from creases.
    if lattice := step is not None and not _median(thickness[2]) < _SEPARABLE / 2:
        wide = (np.arange(len(power)) > 1) & (np.mean(power < _SHAPE, axis=1) > 2 / 3)
        # Steps that are taller than the spacing look like shape at first.
        belief = np.where(2 * deviation < step, profile.flatness, belief) * wide[:, None]
        profile = profile._replace(deviation=np.where(wide[:, None], deviation, np.nan))
    # A second sheet enters a fit abruptly, or leaves a point's near neighbours level.
    level = (unevenness < _UNEVEN) & (thickness > _SEPARABLE / 2)
    layered = ((power > _STEEP) & (thickness > _CLEAR))[:3].any(axis=0)
    layered |= ((belief > 0) & level & (thickness > _SEPARABLE))[
        (belief * (thickness < _CLEAR) > 0).argmax(axis=0), np.arange(len(clear))
    ] & clear
    thin = (power[1] < _NOISE) & (thickness[2] < 1.5 * _SEPARABLE)
    mixed = level[2] & (thin | (power[2] < _SHAPE)) & (not lattice)
    mixed |= level[0].mean() > NEARLY_ALL
    # Parts of a volume look like a thick layer, but never most of it.
    belief = belief.max(axis=0) * ~layered
    belief *= clear | (belief.mean() > 0.5)
    # Curvature has no limit where a residual grows more slowly than the radius squared.
    (fine, _, coarse), white = power[:3], (_median(power[:3:2]) < (_NOISE, 2 * _NOISE)).all()
    faint = (fine > _NOISE / 2) & ((fine < 2) | (coarse < 1.6)) & (thickness[0] < _SHALLOW)
    terraced = bool(faint.mean() > 0.6 and _median(coarse) < 1.1 * _STEEP and not white)
    deviation = _fill_in(profile, probes.points, belief * (not terraced), lattice)
    return Noise(probes, deviation, lattice, belief.mean(), layered.mean(), mixed.mean(), terraced)


def _pairs(
    points: np.ndarray, probes: np.ndarray, near: Near, keys: np.ndarray, dim: int, ranks: Ranks
) -> Iterator[tuple[Residual, Residual]]:
    """Ever wider pairs. A fit of twice the radius reads as many points, of a thinner sample."""
    extended, (*first, (degree, few, many)) = near.extend(points), PAIRS[dim]

    def fit(count: int, degree: int = degree) -> Residual:
        return residual_of(extended, probes, near.rows[:, :count], dim, degree)

    for own, *counts in first:
        yield fit(counts[0], own), fit(counts[1], own)
    ladder, thinning = [fit(few), fit(many // 2), fit(many)], 2 * many // few
    while True:
        # On scan lines, the fit of half the radius may not tell, where a wider one does.
        narrow, between = ladder[-dim], ladder[-2]
        known = np.isfinite(narrow.deviation)
        deviation, radius = np.where(known, narrow[:2], between[:2])
        yield Residual(deviation, radius, narrow.jets), ladder[-1]
        # Over a large part of the piece, even a volume's residual levels off.
        if thinning >= min(ranks.total(len(points)) / (4 * few), 2000):
            return
        sample = build_tree(points[keys * thinning < 1])[0]
        near = ranks.nearest_to(sample, probes, few)
        ladder.append(residual_of(near.extend(sample.points), probes, near.rows, dim, degree))
        thinning *= 2


def _unevenness(fit: Residual, offsets: np.ndarray, dim: int) -> np.ndarray:
    """The heights of the most level of some near neighbours, over what noise would give."""
    heights = np.abs(np.einsum("mkd,md->mk", offsets, fit.jets.normals))
    # Two points differ in height by no more than the noise, or their distance, allows.
    inverse = 1 / (fit.deviation + 1e-12 * fit.radius)[:, None], 2 / np.linalg.norm(offsets, axis=2)
    return np.sort(heights * np.hypot(*inverse))[:, dim - 1]


def _fill_in(
    profile: _Profile, probes: np.ndarray, belief: np.ndarray, lattice: bool
) -> np.ndarray:
    """The deviations. Where shape hides one, it is that of the nearest probes that saw noise."""
    if not belief.any():
        return belief
    _, deviation, thickness, _ = profile
    # A ball cuts off the tails of noise that is not small beside it.
    deviation = np.fmin.reduce(
        np.where(thickness < BLIND, deviation / (1 - 1.5 * thickness**2), np.nan)
    )
    rows = np.flatnonzero(belief)
    witnesses, order = build_tree(probes[rows])
    near = nearest_to(witnesses, probes, min(_REGION // 2 + 2, len(rows)))[0]
    nearby = _median(deviation[rows[order]][near])
    # Voxels are never more exact in one place than another.
    rough = ~(deviation < EXACT * nearby) | lattice
    nearby = np.fmax(nearby, np.median(nearby)) if lattice else np.fmin(nearby, deviation)
    # A few witnesses may be chance. Exact places say less against them.
    doubters = np.where(rough, 1.0, 0.1)
    return nearby * rough * np.interp(belief.sum() / doubters.sum(), (0.25, 0.35), (0, 1))


def _median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, of the numbers; NaN unless most values are numbers."""
    count = np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(np.sort(values), np.maximum(count - 1, 0) // 2, axis=-1)
    return np.where(2 * count > values.shape[-1], middle, np.nan)[..., 0]
