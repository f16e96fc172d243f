"""The rim of an open surface, and the direction across it."""

from dataclasses import dataclass

import numpy as np

from .cells import find_cells
from .normals import unit
from .prepare import Cloud
from .search import nearest_neighbors
from .tree import build_tree

_ALONG = 10  # rim neighbours to which an arc is fitted
_TRIMMED = 4  # of which this many may turn out to lie just inside the rim
# A rim is a smooth curve if an arc fits it within this share of the spacing.
_SMOOTH = 0.02


@dataclass(frozen=True)
class Rim:
    """Arrays by point."""

    mask: np.ndarray
    conormals: np.ndarray  # (m, 3): unit, tangent and outward on the rim, and zero elsewhere
    smooth: np.ndarray  # the mask of the rim's points that lie on a smooth curve


def find_rim(cloud: Cloud) -> Rim:
    """A point is on the rim if an empty disc as wide as a support touches it."""
    mask = cloud.exposed.copy()
    cells = find_cells(cloud, np.flatnonzero(mask))
    mask &= cells.rim_length > 0
    rows = np.flatnonzero(mask)
    conormals, smooth = np.zeros((len(mask), 3)), np.zeros(len(mask), bool)
    if not len(rows):
        return Rim(mask, conormals, smooth)
    mask[rows] = ~_folds_back(cloud, rows)
    rows = rows[mask[rows]]
    inward = (cloud.points[cloud.neighbors[rows, 1]] - cloud.points[rows]) / cloud.scale[
        rows, None
    ] ** 2
    outward, normals = cells.outward[rows] - 1e-12 * inward, cloud.normals[rows]
    conormals[rows] = unit(outward - np.einsum("md,md->m", outward, normals)[:, None] * normals)
    if cloud.dim == 2:
        smooth[rows] = True
    elif len(rows) > _ALONG:
        fits, inside, directions = _fit_arcs(cloud, rows, conormals[rows])
        smooth[rows], mask[rows] = fits & ~inside, ~inside
        conormals[rows[fits]] = directions[fits]
        conormals[~mask] = 0.0
    return Rim(mask, conormals, smooth)


def _folds_back(cloud: Cloud, rows: np.ndarray) -> np.ndarray:
    """The edge of a thin, closed part looks like a rim from either face."""
    sheets = cloud.supports.sheets
    near, _ = nearest_neighbors(cloud.supports.tree, 30, rows)
    behind = (
        np.einsum("mkd,md->mk", sheets.normals[near], sheets.normals[rows])
        < sheets.facing[rows, None]
    )
    return (behind & (near >= 0) & (sheets.pieces[near] == sheets.pieces[rows, None])).sum(
        axis=1
    ) > 1


def _fit_arcs(cloud: Cloud, rows: np.ndarray, outward: np.ndarray) -> tuple[np.ndarray, ...]:
    """Where an arc fits the rim; which points lie just inside it; and its outward normal.

    A point a hair inside a smooth rim touches an empty disc too. Left on the rim, it would bend
    the conormals around it, and flux conditions would not converge.
    """
    tree, order = build_tree(cloud.points[rows])
    near = order[nearest_neighbors(tree, 2 * _ALONG)[0]][np.argsort(order)]
    pieces = cloud.supports.sheets.pieces[rows]
    fellow = (
        (near >= 0)
        & (pieces[near] == pieces[:, None])
        & (np.einsum("mkd,md->mk", outward[near], outward) > 0)
    )
    first = np.argsort(~fellow, axis=1, kind="stable")[:, : _ALONG + 1]
    near, kept = np.take_along_axis(near, first, 1), np.take_along_axis(fellow, first, 1)
    along = np.cross(cloud.normals[rows], outward)
    offsets = (cloud.points[rows[near]] - cloud.points[rows, None]) / cloud.spacing[
        rows, None, None
    ]
    x, y = np.einsum("mkd,md->mk", offsets, along), np.einsum("mkd,md->mk", offsets, outward)
    terms = np.stack([np.ones_like(x), x, x * x + y * y, x**3], axis=2)

    best, arcs = np.full(len(rows), np.inf), np.zeros((len(rows), 4))
    for _ in range(_TRIMMED + 1):
        used = terms * kept[..., None]
        matrix = used.swapaxes(1, 2) @ used * (1 + 1e-13 * np.eye(4)) + 1e-13 * np.eye(4)
        arc = np.linalg.solve(matrix, used.swapaxes(1, 2) @ y[..., None])
        misses = (y - (terms @ arc)[..., 0]) * kept
        residual = np.sqrt((misses**2).sum(axis=1) / np.maximum(kept.sum(axis=1) - 4, 1))
        residual[kept.sum(axis=1) < 7] = np.inf
        # Leaving points out must pay off handsomely, or a ragged rim would pass for a smooth one.
        better = (residual < 0.1 * best) & (best > 1e-7)
        best[better], arcs[better] = residual[better], arc[better, :, 0]
        kept[np.arange(len(rows)), np.where(kept, misses, np.inf).argmin(axis=1)] = False
    fits = best < _SMOOTH
    # On a ragged rim a few points fit by chance, but not their neighbours too.
    fits &= fits[near].mean(axis=1) > 0.6
    inside = fits & (arcs[:, 0] > 6 * best + 1e-4)
    return fits, inside, unit(outward - arcs[:, 1:2] * along)
