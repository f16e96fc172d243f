"""The boundary of an open surface, and the direction across it."""

from dataclasses import dataclass

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.threads import CHUNK, map_chunks
from ..geometry.normals import unit
from ..geometry.prepare import Cloud
from ..neighbors.search import nearest_neighbors
from ..neighbors.tree import build_tree
from .cells import find_cells

# Arcs to try in turn: the boundary points that one is fitted to, how many of them may turn out to
# lie just inside the boundary, and the residual over the spacing below which the boundary is a
# smooth curve. The longer arc spans the gaps of a randomly sampled boundary, and must fit better,
# or chance would pass.
_ARCS = ((11, 4, 0.02), (25, 13, 0.002))
_CANDIDATES = 32  # boundary points among which those are chosen
_EXACT = 1e-7  # a residual that no other arc need better


@dataclass(frozen=True)
class Boundary:
    """Arrays by point."""

    mask: np.ndarray
    conormals: np.ndarray  # (m, 3): unit, tangent and outward on the boundary, and zero elsewhere
    smooth: np.ndarray  # the mask of the boundary's points that lie on a smooth curve
    lengths: np.ndarray  # each point's share of the boundary's length, with its zigzag left out


def find_boundary(cloud: Cloud) -> Boundary:
    """A point is on the boundary if an empty disc as wide as a support touches it."""
    mask = cloud.exposed.copy()
    cells = find_cells(cloud, np.flatnonzero(mask))
    mask &= cells.boundary_length > 0
    rows = np.flatnonzero(mask)
    conormals, smooth = np.zeros((len(mask), 3)), np.zeros(len(mask), bool)
    lengths = cells.boundary_length
    if not len(rows):
        return Boundary(mask, conormals, smooth, lengths)
    mask[rows] = ~_folds_back(cloud, rows)
    rows = rows[mask[rows]]
    inward = (cloud.points[cloud.neighbors[rows, 1]] - cloud.points[rows]) / cloud.scale[
        rows, None
    ] ** 2
    conormals[rows] = _tangent(cells.outward[rows] - 1e-12 * inward, cloud.normals[rows])
    if cloud.dim == 2:
        smooth[rows] = True
    elif len(rows) >= _ARCS[0][0]:
        near, offsets = _along_boundary(cloud, rows, conormals[rows])
        fits, inside, directions = _find_arcs(cloud, rows, conormals[rows], near, offsets)
        smooth[rows], mask[rows] = fits & ~inside, ~inside
        conormals[rows[fits]] = _tangent(directions[fits], cloud.normals[rows[fits]])
        near = np.where(inside[near], -1, near)
        lengths[rows] = _straight_lengths(near, offsets, lengths[rows])
        conormals[~mask] = 0.0
    return Boundary(mask, conormals, smooth, lengths * mask)


def _tangent(vectors: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return unit(vectors - np.einsum("md,md->m", vectors, normals)[:, None] * normals)


def _folds_back(cloud: Cloud, rows: np.ndarray) -> np.ndarray:
    """The edge of a thin, closed part looks like a boundary from either face."""
    sheets = cloud.supports.sheets
    near, _ = nearest_neighbors(cloud.supports.tree, 30, rows)
    own = (near >= 0) & (sheets.pieces[near] == sheets.pieces[rows, None])
    normals = sheets.normals[near] * own[..., None]
    cosines = np.einsum("mkd,md->mk", normals, sheets.normals[rows])
    behind = own & (cosines < sheets.facing[rows, None])
    # A point on the narrow side has neither face behind it, but sees them face apart.
    sides = np.einsum("mkd,md->mk", normals, _main_axis(normals))
    fewer = np.minimum((sides > 0.7).sum(axis=1), (sides < -0.7).sum(axis=1))
    return (behind.sum(axis=1) > 1) | ((fewer > 3) & (sheets.facing[rows] > -1))


def _main_axis(vectors: np.ndarray) -> np.ndarray:
    """The line through the origin that each row's vectors follow most."""
    return np.linalg.eigh(vectors.swapaxes(1, 2) @ vectors)[1][..., -1]


def _along_boundary(
    cloud: Cloud, rows: np.ndarray, outward: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest boundary points that face the same way, padded with -1, and the steps to them."""
    tree, order = build_tree(cloud.points[rows])
    near = np.append(order, -1)[nearest_neighbors(tree, _CANDIDATES)[0]][np.argsort(order)]
    pieces = cloud.supports.sheets.pieces[rows]
    alike = (near >= 0) & (pieces[near] == pieces[:, None])
    alike &= np.einsum("mkd,md->mk", outward[near], outward) > 0
    first = np.argsort(~alike, axis=1, kind="stable")
    near = np.take_along_axis(np.where(alike, near, -1), first, 1)
    return near, (cloud.points[rows[near]] - cloud.points[rows, None]) * (near >= 0)[..., None]


def _find_arcs(
    cloud: Cloud, rows: np.ndarray, outward: np.ndarray, near: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Where an arc fits the boundary; which points lie just inside it; and its outward normal.

    A point a hair inside a smooth boundary touches an empty disc too. Left on the boundary, it
    would bend the conormals around it, and flux conditions would not converge.
    """
    best, depth, directions = np.full(len(rows), np.inf), np.zeros(len(rows)), outward.copy()
    for count, trimmed, smooth in _ARCS:
        todo = np.flatnonzero(best > _EXACT)
        kept, steps = near[todo, :count] >= 0, offsets[todo, :count]
        # A point's own direction is too rough a guide for a long arc.
        normals, across = cloud.normals[rows[todo]], outward[todo]
        if count > _ARCS[0][0]:
            across = np.einsum("mk,mkd->md", 1.0 * kept, outward[near[todo, :count]])
        along = unit(np.cross(normals, across))
        across = np.cross(along, normals)
        x, y = np.einsum("mkd,amd->amk", steps, [along, across]) / cloud.spacing[rows[todo], None]
        residual, arcs = _fit_arcs(x, y, kept, trimmed)
        better = (residual < smooth) & (residual < 0.1 * best[todo])
        best[todo[better]], depth[todo[better]] = residual[better], arcs[better, 0]
        directions[todo[better]] = unit(across - arcs[:, 1:2] * along)[better]
    # On a ragged boundary a few points fit by chance, and on a smooth one a few fail: neighbours
    # decide.
    fits, voters = np.isfinite(best), near[:, : _ARCS[0][0]]
    votes = fits[voters] & (voters >= 0)
    share = votes.sum(axis=1) / np.maximum((voters >= 0).sum(axis=1), 1)
    outvoted = np.flatnonzero(~fits & (share > 0.8))
    directions[outvoted] = directions[voters[outvoted, votes[outvoted].argmax(axis=1)]]
    fits &= share > 0.6
    fits[outvoted] = True
    return fits, fits & (depth > 6 * best + 1e-4), directions


def _fit_arcs(
    x: np.ndarray, y: np.ndarray, kept: np.ndarray, trimmed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals and coefficients of circles with a cubic term, without the innermost points."""
    terms = np.stack([np.ones_like(x), x, x * x + y * y, x**3, y], axis=2)
    best, arcs = np.full(len(x), np.inf), np.zeros((len(x), 4))

    def work(at: slice) -> None:
        _trim_arcs(terms[at], kept[at], trimmed, np.empty((4, 5)), best[at], arcs[at])

    map_chunks(work, len(x), size=CHUNK // 32)
    return best, arcs


@jit
def _trim_arcs(
    terms: np.ndarray,
    kept: np.ndarray,
    trimmed: int,
    system: np.ndarray,
    best: np.ndarray,
    arcs: np.ndarray,
) -> None:
    """The last of each point's terms is its height, which the others are fitted to."""
    size = terms.shape[1]
    for row in range(len(terms)):
        for _ in range(trimmed + 1):
            count = _solve_arc(terms[row], kept[row], system)
            if count < max(size - trimmed, 7) or best[row] <= _EXACT:
                break
            squares, lowest, innermost = 0.0, np.inf, 0
            for j in range(size):
                miss = terms[row, j, 4]
                for i in range(4):
                    miss -= terms[row, j, i] * system[i, 4]
                squares += miss * miss * kept[row, j]
                if kept[row, j] and miss < lowest:
                    lowest, innermost = miss, j
            # Leaving points out must pay off well, or a ragged boundary would pass for a smooth
            # one.
            if np.sqrt(squares / (count - 4)) < 0.1 * best[row]:
                best[row] = np.sqrt(squares / (count - 4))
                for i in range(4):
                    arcs[row, i] = system[i, 4]
            kept[row, innermost] = False


@inner
def _solve_arc(terms: np.ndarray, kept: np.ndarray, system: np.ndarray) -> int:
    """Least squares, into the system's last column. Returns the number of points."""
    for a in range(4):
        for b in range(5):
            total = 0.0
            for j in range(len(kept)):
                total += terms[j, a] * terms[j, b] * kept[j]
            system[a, b] = total + 1e-13 * (total + 1) * (a == b)
    count = round(system[0, 0])
    for a in range(4):
        for b in range(4, a - 1, -1):
            system[a, b] /= system[a, a]
            for other in range(4):
                system[other, b] -= system[other, a] * system[a, b] * (other != a)
    return count


def _straight_lengths(near: np.ndarray, offsets: np.ndarray, default: np.ndarray) -> np.ndarray:
    """Half the way between each point's two neighbours, along the line through those around it.

    A ragged boundary is longer than the curve that it samples, however fine, and would let in too
    much.
    """
    kept = near[:, : _ARCS[0][0], None] >= 0
    steps = offsets[:, : _ARCS[0][0]] * kept
    centre = steps.sum(axis=1, keepdims=True) / np.maximum(kept.sum(axis=1, keepdims=True), 1)
    along = np.einsum("mkd,md->mk", steps, _main_axis((steps - centre) * kept))
    span = sum(np.where(side > 0, side, np.inf).min(axis=1) for side in (along, -along))
    return np.where(np.isfinite(span), span / 2, default)
