"""Where a neighbourhood holds more than one sheet, find the one through the point itself.

The result is an initial normal for each point. These decide orientation and which neighbours belong
together; the normals that the kernels use are estimated afterwards, on one sheet.
"""

from dataclasses import dataclass

import numpy as np

from ..compiled.threads import CHUNK
from ..fitting.jets import fit_jets
from ..fitting.sheet_fit import BAND, fit_sheets
from ..neighbors.search import nearest_neighbors
from ..neighbors.supports import Supports
from .local_fits import AGREEING, FIT_COUNT, FLUSH, ONE_SIDED, PARALLEL, SMOOTH, WIDE_GAP, LocalFits
from .typical import evenly

TWO_SHEETS = {2: 16, 3: 40}  # neighbours, so that half of them still fix a quadric
TIGHTER = 0.3  # a sheet is believed if its residual is at most this share of the plain fit's
# Heights, over the radius, at which a parallel neighbour is on another layer: beside a sheet that
# was singled out, and elsewhere.
_NEAR_LAYER, _FAR_LAYER = 0.1, 0.25
# Sheets are layers if one smooth fit through all of them leaves this share of their heights, at
# this share of the points around. Lower takes the steps of voxels for layers.
_UNEXPLAINED, LAYERED = 0.68, 1 / 3
_TALL = 0.4  # they also are if this share of the radius parts them, which is more than a voxel


@dataclass(frozen=True)
class InitialNormals:
    """What is known of each point's own sheet."""

    normals: np.ndarray  # of either sign
    layer_gap: np.ndarray  # see `walk.Sheets`
    residual: np.ndarray  # of the fit that gave the normal
    smooth: np.ndarray  # the plain fit was good
    singled: np.ndarray  # one sheet was picked out from among others
    double_layer: np.ndarray  # and another lies over it, not beside it as at a step or crease


def find_initial_normals(fits: LocalFits) -> InitialNormals:
    """Keep the normals of the local fits that are good, and look for a better sheet elsewhere."""
    jets, count = fits.jets, len(fits.points)
    singled, double_layer = np.zeros((2, count), bool)
    initial = InitialNormals(
        jets.normals.copy(),
        _FAR_LAYER * fits.radius,
        jets.residual.copy(),
        jets.residual < SMOOTH,
        singled,
        double_layer,
    )
    unsure = ~initial.smooth
    if unsure.any() and count > 2 * TWO_SHEETS[fits.dim]:
        found = [_single_out(fits, initial, rows) for rows in batches(unsure)]
        doubted = np.concatenate([_doubted(fits, initial, *part) for part in found])
        initial.normals[doubted] = jets.normals[doubted]
        initial.residual[doubted], singled[doubted] = jets.residual[doubted], False
        for _ in range(2 * singled.any()):
            for rows in batches(unsure & ~singled):
                _adopt(fits, initial, rows[singled[fits.neighbors[rows]].sum(axis=1) >= 3])
        rows = np.flatnonzero(singled)
        near = fits.neighbors[rows]
        layered = (double_layer & singled)[near].sum(axis=1)
        double_layer[rows] = layered > LAYERED * singled[near].sum(axis=1)
        double_layer &= singled
        # The terraces of a surface made of voxels are sheets too, but the plain fit is their
        # initial normal.
        initial.normals[~double_layer] = jets.normals[~double_layer]
        # A spread support may have skipped the other layer, which is there all the same.
        rows = np.flatnonzero(initial.smooth & (fits.supports.separation > 0))
        layered = double_layer.copy()
        layered[rows] = double_layer[fits.neighbors[rows]].sum(axis=1) >= 3
        initial.layer_gap[layered] = _NEAR_LAYER * fits.radius[layered]
    return initial


def roughness(fits: LocalFits, initial: InitialNormals) -> np.ndarray:
    """The residual that is left when layers are told apart. Steps count as rough."""
    return np.where(initial.double_layer, initial.residual, fits.jets.residual)


def count_overlapping(supports: Supports, radius: np.ndarray, dim: int) -> int:
    """How many points are in a double layer, if most of its rims lie over its own piece; or 0.

    The two faces of a thin part end together. Those of two scans do not.
    """
    double_layer = supports.sheets.layer_gap < _FAR_LAYER * radius
    points, rows = supports.tree.points, np.flatnonzero(double_layer)

    def gap(near: np.ndarray) -> np.ndarray:
        return fit_jets(points, points[rows], near, dim, 1, gaps=True).gap

    rows = rows[evenly(len(rows))]
    rows = rows[gap(supports.query(FIT_COUNT[dim], rows)[0]) < ONE_SIDED]
    near = nearest_neighbors(supports.tree, TWO_SHEETS[dim], rows)[0]
    normals, layer_gap, pieces, _ = supports.sheets
    heights = np.abs(np.vecdot(points[near] - points[rows, None], normals[rows, None]))
    other = (heights > layer_gap[rows, None]) & (pieces[near] == pieces[rows, None])
    over = np.count_nonzero(gap(np.where(other, near, -1)) > WIDE_GAP)
    return int(double_layer.sum()) if 2 * over > max(len(rows), TWO_SHEETS[dim]) else 0


def batches(mask: np.ndarray) -> list[np.ndarray]:
    """The masked rows, in parts small enough for arrays over all their neighbours."""
    rows = np.flatnonzero(mask)
    return np.array_split(rows, len(rows) // (12 * CHUNK) + 1)


def _single_out(
    fits: LocalFits, initial: InitialNormals, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take the sheets that fit much better than the plain fits. Return their neighbours."""
    near, radius = fits.supports.query(TWO_SHEETS[fits.dim], rows)
    normals, residual, heights = fit_sheets(fits.points, near, radius, fits.dim)
    members = np.abs(heights) < BAND
    residual *= radius / fits.radius[rows]
    tight = residual < TIGHTER * fits.jets.residual[rows]
    rows = rows[tight]
    initial.normals[rows], initial.residual[rows] = normals[tight], residual[tight]
    initial.singled[rows] = True
    plain = fit_jets(fits.points, fits.points[rows], near[tight], fits.dim, 3, taper=0.0)
    heights = heights[tight]
    gap = np.where(np.abs(heights) >= BAND, np.abs(heights), np.inf).min(axis=1)
    unexplained = plain.residual > _UNEXPLAINED * np.nanstd(heights, axis=1)
    initial.double_layer[rows] = unexplained | (gap > _TALL)
    return near[tight], members[tight]


def _doubted(
    fits: LocalFits, initial: InitialNormals, near: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """The rows whose sheet most of its members do not see, such as a slanted cut through two."""
    rows, theirs = near[:, 0], initial.normals[near]
    cosine = np.einsum("mkd,md->mk", theirs, initial.normals[rows])
    mean = (np.sign(cosine)[..., None] * theirs + initial.normals[rows, None]) / 2
    height = np.einsum("mkd,mkd->mk", fits.points[near] - fits.points[rows, None], mean)
    agree = (np.abs(cosine) > AGREEING) & (np.abs(height) < BAND * fits.radius[rows, None])
    backers = members & agree & (initial.singled | initial.smooth)[near]
    # An outlier bends the sheet towards itself, and so fits it worse than its backers do.
    tighter = backers & (4 * initial.residual[near] + FLUSH < initial.residual[rows, None])
    backing = backers.sum(axis=1)
    return rows[(2 * backing < members.sum(axis=1)) | (tighter.sum(axis=1) > backing / 2)]


def _adopt(fits: LocalFits, initial: InitialNormals, rows: np.ndarray) -> None:
    """A point that found no sheet joins that of its neighbours, if it lies on theirs."""
    near = fits.neighbors[rows]
    offsets = fits.points[near] - fits.points[rows, None]
    heights = np.abs(np.einsum("mkd,mkd->mk", offsets, initial.normals[near]))
    hosts = (initial.singled | initial.smooth)[near] & (near >= 0)
    present = hosts & (heights < BAND * fits.radius[rows, None])
    # It takes the normal that most of those are parallel to.
    normals = initial.normals[near]
    alike = (np.abs(normals @ normals.swapaxes(1, 2)) > PARALLEL) & present[:, None]
    backing = alike.sum(axis=2) * present
    normal, support = normals[np.arange(len(rows)), backing.argmax(axis=1)], backing.max(axis=1)
    joins, heights = support >= 3, np.sort(np.where(hosts, heights, np.inf))
    rows = rows[joins]
    initial.normals[rows], initial.singled[rows] = normal[joins], True
    initial.residual[rows] = heights[joins, 2] / fits.radius[rows]
