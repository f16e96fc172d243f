"""Smoothing over one length: each point moves onto a quadric fitted to its own sheet."""

from dataclasses import dataclass

import numpy as np

from ..errors import SurfaceError
from ..fitting.jets import fit_jets
from ..neighbors.search import distances
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import EVERYTHING, Sheets, nearest_to
from .cleaning import Cleaned
from .denoising import Smoothed
from .multiscale import EXPLAINED
from .noise import cloud_size, measure_noise, needed_length
from .normals import unit
from .sheets import batches

# The window vanishes at this multiple of the length. At the length itself it is down to 3%.
SUPPORT = 1.5
# Points are pooled in cells, this many to a support's radius, which bounds the cost of a fit.
_CELLS = 5
_POOLS = {2: 40, 3: 200}  # enough to fill a support
# With noise above this share of a survey's radius, the first orientation cannot tell sheets apart.
_BLURRED = 0.06
_FINEST = 0.05  # the quantile of the radii at which that is judged
# Where the fits miss this share of so many neighbours, they do not resolve the shape.
_MISSED, _JUDGES = 0.6, 9


@dataclass(frozen=True)
class _Pools:
    tree: Tree
    masses: np.ndarray
    sheets: Sheets
    owner: np.ndarray  # each point's pool


def _pool(rough: Cleaned, cell: float, distinct: bool) -> _Pools:
    points, normals, pieces = rough.survey.points, rough.initial.normals, rough.orientation.pieces
    # Cells along the principal axes turn with the cloud, so its pose changes nothing.
    offsets = points - points.mean(axis=0)
    frame = np.linalg.eigh(offsets.T @ offsets)[1]
    keys = np.rint(offsets @ frame / cell)
    if distinct:
        facing = normals @ frame
        axis = np.abs(facing).argmax(axis=1)
        keys = np.column_stack([keys, pieces, axis, facing[np.arange(len(axis)), axis] > 0])
    order = np.lexsort(keys.T)
    starts = np.r_[True, np.diff(keys[order], axis=0).any(axis=1)]
    first, owner = np.flatnonzero(starts), np.empty(len(points), np.int64)
    owner[order] = np.cumsum(starts) - 1
    masses = np.bincount(owner).astype(float)
    tree, place = build_tree(np.add.reduceat(points[order], first) / masses[:, None])
    sheets = EVERYTHING
    if distinct:
        sides = unit(np.add.reduceat(normals[order], first))[place]
        anywhere = np.full(len(first), np.inf)
        sheets = Sheets(sides, anywhere, pieces[order[first]][place], np.full(len(first), -0.5))
    return _Pools(tree, masses[place], sheets, np.argsort(place)[owner])


def _fit_over(rough: Cleaned, length: float, distinct: bool) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed places and normals. Fits keep to one sheet if the sheets are `distinct`."""
    dim, wanted = rough.survey.dim, SUPPORT * length
    pools = _pool(rough, wanted / _CELLS, distinct)
    places, normals = rough.survey.points.copy(), np.empty_like(rough.survey.points)
    for at in batches(np.ones(len(places), bool)):
        near, last = nearest_to(
            pools.tree, places[at], _POOLS[dim], owners=pools.owner[at], sheets=pools.sheets
        )
        # Where the points are too sparse for the length, the fit reaches farther.
        radius = np.maximum(np.minimum(wanted, last), SUPPORT * rough.survey.radius[at])
        for _ in range(2):
            centres, masses = places[at], pools.masses
            jets = fit_jets(
                pools.tree.points, centres, near, dim, 2, radius=radius, masses=masses, taper=1.0
            )
            places[at] += (jets.height * radius)[:, None] * jets.normals
        normals[at] = jets.normals
    return places, normals


def check_length(length: float, points: np.ndarray) -> None:
    """Refuse a smoothing length that would leave nothing of the shape."""
    if length > (across := 2 * cloud_size(points)):
        raise SurfaceError(
            f"smoothing is {length:.3g}, but the whole cloud is about {across:.3g} across. "
            'Give a length of a few point spacings, in the units of the points, or "auto".'
        )


def smooth_sheets(rough: Cleaned, length: float) -> Smoothed | None:
    """All points on the smoothed surface. With no length, only if the sheets are plainly noisy.

    That serves clouds in which wider fits see nothing: small ones, and those of close sheets.
    """
    survey = rough.survey
    automatic, length = not length, length or needed_length(rough.supports, survey.dim)
    if not length:
        return None
    noise = measure_noise(rough.supports, survey.dim)
    check_length(length, survey.points)
    distinct = automatic or noise.deviation < _BLURRED * np.quantile(survey.radius, _FINEST)
    distinct &= not rough.orientation.one_sided.any()
    points, normals = _fit_over(rough, length, distinct)
    lengths = np.full(len(points), length)
    if automatic:
        # Beside a crease, one length would do more harm than the noise.
        near = np.where(survey.neighbors < 0, survey.neighbors[:, :1], survey.neighbors)
        missed = distances(points, survey.points) > EXPLAINED * noise.deviation
        stay = (missed[near[:, :_JUDGES]].mean(axis=1) > _MISSED)[near].any(axis=1)
        if stay.all():
            return None
        points[stay], normals[stay], lengths[stay] = survey.points[stay], 0.0, 0.0
    return Smoothed(points, normals, lengths, noise.deviation)
