"""Smoothing over one length: each point moves onto a quadric fitted to its own sheet."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import components
from ..errors import SurfaceError
from ..fitting.jets import fit_jets
from ..neighbors.along_edges import EdgeSupports, Graph
from ..neighbors.search import distances
from ..neighbors.supports import Supports
from ..neighbors.tree import build_tree
from ..neighbors.walk import Sheets
from .cleaning import Cleaned
from .denoising import Smoothed
from .indexing import Indexing
from .multiscale import EXPLAINED
from .noise import cloud_size, measure_noise, needed_length
from .normals import unit
from .sheets import batches
from .survey import LARGEST_AMPLIFICATION

# The window vanishes at this multiple of the length. At the length itself it is down to 3%.
_SUPPORT = 1.5
# Points are pooled in cells, this many to a support's radius, which bounds the cost of a fit.
_CELLS = 5
_POOLS = {2: 40, 3: 200}  # enough to fill a support
_FEWEST = 11  # pools beside its own that a fit needs: twice a quadric's coefficients in all
# With noise above this share of a survey's radius, the first orientation cannot tell sheets apart.
_BLURRED = 0.06
_FINEST = 0.05  # the quantile of the radii at which that is judged
# Where the fits miss this share of so many neighbours, they do not resolve the shape.
_MISSED, _JUDGES = 0.6, 9


def _pool(supports: Supports, cell: float, distinct: bool) -> tuple[Supports, np.ndarray]:
    """The same search among the centroids of the points in each cell, and each point's pool."""
    points, normals, pieces = supports.tree.points, supports.sheets.normals, supports.sheets.pieces
    # Cells along the principal axes turn with the cloud, so its pose changes nothing.
    offsets = points - points.mean(axis=0)
    frame = np.linalg.eigh(offsets.T @ offsets)[1]
    keys = np.rint(offsets @ frame / cell)
    if distinct:
        facing = normals @ frame
        axis = np.abs(facing).argmax(axis=1)
        keys = np.column_stack([keys, pieces, axis, facing[np.arange(len(axis)), axis] > 0])
    order = np.lexsort(keys.T)
    owner = np.empty(len(points), np.int32)
    owner[order] = np.r_[0, np.diff(keys[order], axis=0).any(axis=1).cumsum()]
    if isinstance(supports, EdgeSupports):
        # Only edges join vertices, however close two sheets are.
        starts, ends, _ = supports.graph
        first = np.repeat(np.arange(len(points)), np.diff(starts))
        inside = owner[first] == owner[ends]
        owner = components(first[inside], ends[inside], len(points))
    cells = Indexing(owner, count := owner.max() + 1)
    tree, order = build_tree(cells.restrict(points))
    owner, sides = np.argsort(order).astype(np.int32)[owner], unit(cells.restrict(normals))[order]
    facing = np.where(distinct, supports.sheets.facing[cells.first[order]], -2.0)
    sheets = Sheets(sides, np.full(count, np.inf), pieces[cells.first[order]] * distinct, facing)
    pools = replace(supports, tree=tree, separation=np.zeros(count), sheets=sheets)
    if isinstance(pools, EdgeSupports):
        links = csr_array((np.ones(len(ends), bool), (owner[first], owner[ends])), (count, count))
        pools = replace(pools, graph=Graph(links.indptr, links.indices, np.zeros(count, bool)))
    return pools, owner


def fit_over(
    supports: Supports, length: float, least: np.ndarray, dim: int, distinct: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed places and normals. Fits keep to one sheet if the sheets are `distinct`.

    No fit is shorter than its point's `least` length. A point that fixes no quadric stays, and
    gets no normal.
    """
    points, wanted = supports.tree.points, _SUPPORT * length
    if length > (across := 2 * cloud_size(points)):
        raise SurfaceError(
            f"smoothing is {length:.3g}, but the whole cloud is about {across:.3g} across. "
            'Give a length of a few point spacings, in the units of the points, or "auto".'
        )
    pools, owner = _pool(supports, wanted / _CELLS, distinct)
    places, normals, masses = points.copy(), np.empty_like(points), 1.0 * np.bincount(owner)
    for at in batches(np.ones(len(places), bool)):
        near, last = pools.around(places[at], owner[at], _POOLS[dim])
        radius = np.maximum(np.minimum(wanted, last), _SUPPORT * least[at])
        for _ in range(2):
            jets = fit_jets(
                pools.tree.points, places[at], near, dim, 2, radius=radius, masses=masses, taper=1.0
            )
            sound = (jets.amplification < LARGEST_AMPLIFICATION) & (near[:, _FEWEST] >= 0)
            normals[at] = np.where(sound[:, None], jets.normals, 0.0)
            places[at] += np.where(sound, jets.height * radius, 0.0)[:, None] * normals[at]
    return places, normals


def smooth_sheets(rough: Cleaned, length: float) -> Smoothed | None:
    """All points on the smoothed surface. With no length, only if the sheets are plainly noisy.

    That serves clouds in which wider fits see nothing: small ones, and those of close sheets.
    """
    survey = rough.survey
    automatic, length = not length, length or needed_length(rough.supports, survey.dim)
    if not length:
        return None
    noise = measure_noise(rough.supports, survey.dim)
    distinct = automatic or noise.deviation < _BLURRED * np.quantile(survey.radius, _FINEST)
    distinct &= not rough.orientation.one_sided.any()
    points, normals = fit_over(rough.supports, length, survey.radius, survey.dim, distinct)
    lengths = np.where(normals.any(axis=1), length, 0.0)
    if automatic:
        # Beside a crease, one length would do more harm than the noise.
        near = np.where(survey.neighbors < 0, survey.neighbors[:, :1], survey.neighbors)
        missed = distances(points, survey.points) > EXPLAINED * noise.deviation
        stay = (missed[near[:, :_JUDGES]].mean(axis=1) > _MISSED)[near].any(axis=1)
        if stay.all():
            return None
        points[stay], normals[stay], lengths[stay] = survey.points[stay], 0.0, 0.0
    return Smoothed(points, normals, lengths, noise.deviation)
