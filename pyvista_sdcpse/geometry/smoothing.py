"""Moving least squares: each point moves onto a quadric fitted over a given length."""

from dataclasses import dataclass, replace

import numpy as np

from ..fitting.jets import Jets, fit_jets
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import EVERYTHING, Sheets, nearest_to
from .cleaning import Cleaned
from .normals import unit
from .sheets import batches

# The window vanishes at this multiple of the length. At the length itself it is down to 3%.
_SUPPORT = 1.5
# Points are pooled in cells, this many to a support's radius, which bounds the cost of a fit.
_CELLS = 5
_POOLS = {2: 40, 3: 200}  # enough to fill a support
# With noise above this share of a survey's radius, the first orientation cannot tell sheets apart.
_BLURRED = 0.06
_BATCH = 50_000  # rows at a time, which bounds the memory


@dataclass(frozen=True)
class _Pools:
    tree: Tree
    masses: np.ndarray
    sheets: Sheets
    owner: np.ndarray  # each point's pool


def _pool(rough: Cleaned, cell: float, noise: float) -> _Pools:
    points, normals, pieces = rough.survey.points, rough.guides.normals, rough.orientation.pieces
    finest = np.quantile(rough.survey.reach, 0.05)
    distinct = noise < _BLURRED * finest and not rough.orientation.one_sided.any()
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


def fit_over(
    rough: Cleaned, rows: np.ndarray, length: float, noise: float, passes: int = 1
) -> tuple[np.ndarray, Jets]:
    """The rows' places on the smoothed surface, and the fits there."""
    dim, radius = rough.survey.dim, _SUPPORT * length
    pools = _pool(rough, radius / _CELLS, noise)
    places, parts = rough.survey.points[rows], []
    for at in np.array_split(np.arange(len(rows)), len(rows) // _BATCH + 1):
        owners = pools.owner[rows[at]]
        near, last = nearest_to(
            pools.tree, places[at], _POOLS[dim], owners=owners, sheets=pools.sheets
        )
        # Where the points are too sparse for the length, the fit reaches farther.
        reach = np.maximum(np.minimum(radius, last), _SUPPORT * rough.survey.reach[rows[at]])
        for _ in range(passes):
            jets = fit_jets(
                pools.tree.points,
                places[at],
                near,
                dim,
                2,
                reach=reach,
                masses=pools.masses,
                taper=1.0,
            )
            places[at] += (jets.height * reach)[:, None] * jets.normals
        parts.append(vars(jets).values())
    return places, Jets(*map(np.concatenate, zip(*parts, strict=True)))


def _settled_guides(rough: Cleaned, noise: float) -> np.ndarray:
    """Overrule stray guides by those of the point's own layer: one would leak into the other."""
    survey, guides = rough.survey, rough.guides
    normals = guides.normals.copy()
    for rows in batches(~guides.smooth):
        near = survey.neighbors[rows, 1:]
        offsets = survey.points[near] - survey.points[rows, None]
        heights = np.einsum("mkd,mkd->mk", offsets, guides.normals[near])
        band = 3 * noise + 0.02 * survey.reach[rows, None]
        weights = (near >= 0) / (1 + (heights / band) ** 2) ** 2
        common = unit(np.einsum("mk,mkd->md", weights, guides.normals[near]))
        stray = (np.einsum("md,md->m", common, normals[rows]) < 0.7) & common.any(axis=1)
        stray &= ~guides.wall[rows] | (weights.sum(axis=1) > 3)
        normals[rows[stray]] = common[stray]
    return normals


def smooth(rough: Cleaned, length: float, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """All points on the smoothed surface, and its normals, on the side of the guides."""
    rough = replace(rough, guides=replace(rough.guides, normals=_settled_guides(rough, noise)))
    points, jets = fit_over(rough, np.arange(len(rough.survey.points)), length, noise, passes=2)
    sides = np.einsum("md,md->m", jets.normals, rough.guides.normals)
    return points, jets.normals * np.copysign(1.0, sides)[:, None]
