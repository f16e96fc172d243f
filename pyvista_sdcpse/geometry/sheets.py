"""Where a neighbourhood holds more than one sheet, find the one through the point itself.

The result is an initial normal for each point. These decide orientation and which neighbours belong
together; the normals that the kernels use are estimated afterwards, on one sheet.
"""

from dataclasses import dataclass

import numpy as np

from ..fitting.jets import fit_jets
from ..fitting.sheet_fit import BAND, fit_sheets
from ..neighbors.search import nearest_neighbors
from ..neighbors.supports import Supports
from .survey import AGREEING, ONE_SIDED, SMOOTH, SURVEY_COUNT, WIDE_GAP, Survey
from .typical import evenly, quantile_by

_COUNT = {2: 16, 3: 40}  # neighbours, so that half of them still fix a quadric
# A sheet is believed if it holds this share of the neighbours, its residual is at most this share
# of the plain fit's, and this share of its members found the same sheet.
_HOLDS, _TIGHTER, _CONSENSUS = 0.3, 0.3, 0.5
# Heights, over the radius, at which a parallel neighbour is on another layer: beside a sheet that
# was singled out, and elsewhere. In noise the second grows, in units of the residual.
_NEAR_LAYER, _FAR_LAYER, _RESIDUALS = 0.1, 0.25, 6.0
# Sheets are stacked if one smooth fit through all of them leaves this share of their heights, at
# this share of the points around. Lower takes the steps of voxels for layers.
_UNEXPLAINED, _STACKED = 0.68, 0.35
_TALL = 0.4  # they also are if this share of the radius parts them, which is more than a voxel
_BATCH = 50_000  # rows at a time, which bounds the memory
_UNUSUAL = 1.5  # times the median residual, beyond which it is no longer put down to noise
_PARALLEL = 0.95  # the cosine between the normals of one sheet
_ROUNDING = 1e-3  # a height, over the radius, that is as good as none


@dataclass(frozen=True)
class InitialNormals:
    """What is known of each point's own sheet."""

    normals: np.ndarray  # of either sign
    clearance: np.ndarray  # see `walk.Sheets`
    residual: np.ndarray  # of the fit that gave the normal
    smooth: np.ndarray  # the plain fit was good
    singled: np.ndarray  # one sheet was picked out from among others
    stacked: np.ndarray  # and another lies over it, rather than beside it as at a step or crease
    unfitted: np.ndarray  # the winding number gave the normal, at a part too thin to fit


def find_initial_normals(survey: Survey) -> InitialNormals:
    """Keep the survey's normals where it fitted well, and look for a better sheet elsewhere."""
    jets, count = survey.jets, len(survey.points)
    singled, stacked, unfitted = np.zeros((3, count), bool)
    # A residual far above the usual one is a second sheet's doing, and no noise.
    noise = np.minimum(jets.residual, _UNUSUAL * quantile_by(survey.parts, jets.residual))
    initial = InitialNormals(
        jets.normals.copy(),
        np.maximum(_FAR_LAYER, _RESIDUALS * noise) * survey.radius,
        jets.residual.copy(),
        jets.residual < SMOOTH,
        singled,
        stacked,
        unfitted,
    )
    unsure = ~initial.smooth
    if unsure.any() and count > 2 * _COUNT[survey.dim]:
        found = [_single_out(survey, initial, rows) for rows in batches(unsure)]
        doubted = np.concatenate([_doubted(survey, initial, *part) for part in found])
        initial.normals[doubted], initial.residual[doubted] = (
            jets.normals[doubted],
            jets.residual[doubted],
        )
        singled[doubted] = False
        for _ in range(2 * singled.any()):
            for rows in batches(unsure & ~singled):
                _adopt(survey, initial, rows[singled[survey.neighbors[rows]].sum(axis=1) >= 3])
        rows = np.flatnonzero(singled)
        near = survey.neighbors[rows]
        stacked[rows] = (stacked & singled)[near].sum(axis=1) > _STACKED * singled[near].sum(axis=1)
        stacked &= singled
        # The terraces of a surface made of voxels are sheets too, but the plain fit is their
        # initial normal.
        initial.normals[~stacked] = jets.normals[~stacked]
        # A spread support may have skipped the other layer, which is there all the same.
        rows = np.flatnonzero(initial.smooth & (survey.supports.separation > 0))
        layered = stacked.copy()
        layered[rows] = stacked[survey.neighbors[rows]].sum(axis=1) >= 3
        initial.clearance[layered] = _NEAR_LAYER * survey.radius[layered]
    return initial


def roughness(survey: Survey, initial: InitialNormals) -> np.ndarray:
    """The residual that is left when stacked layers are told apart. Steps count as rough."""
    return np.where(initial.stacked, initial.residual, survey.jets.residual)


def count_overlapping(supports: Supports, stacked: np.ndarray, dim: int) -> int:
    """The `stacked` points, if most of their rims lie over the rest of their piece; else zero.

    The two faces of a thin part end together. Those of two scans do not.
    """
    points, rows = supports.tree.points, np.flatnonzero(stacked)

    def gap(near: np.ndarray) -> np.ndarray:
        return fit_jets(points, points[rows], near, dim, 1, gaps=True).gap

    rows = rows[evenly(len(rows))]
    rows = rows[gap(supports.query(SURVEY_COUNT[dim], rows)[0]) < ONE_SIDED]
    near, (normals, clearance, pieces, _) = (
        nearest_neighbors(supports.tree, _COUNT[dim], rows)[0],
        supports.sheets,
    )
    heights = np.abs(np.vecdot(points[near] - points[rows, None], normals[rows, None]))
    other = (heights > clearance[rows, None]) & (pieces[near] == pieces[rows, None])
    over = np.count_nonzero(gap(np.where(other, near, -1)) > WIDE_GAP)
    return int(stacked.sum()) if 2 * over > max(len(rows), _COUNT[dim]) else 0


def batches(mask: np.ndarray) -> list[np.ndarray]:
    """The masked rows, in parts small enough for arrays over all their neighbours."""
    rows = np.flatnonzero(mask)
    return np.array_split(rows, len(rows) // _BATCH + 1)


def _single_out(
    survey: Survey, initial: InitialNormals, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take the sheets that fit much better than the survey did. Return their neighbours."""
    near, radius = survey.supports.query(_COUNT[survey.dim], rows)
    normals, residual, heights = fit_sheets(survey.points, near, radius, survey.dim)
    members = np.abs(heights) < BAND
    residual *= radius / survey.radius[rows]
    tight = (residual < _TIGHTER * survey.jets.residual[rows]) & (members.mean(axis=1) > _HOLDS)
    rows = rows[tight]
    initial.normals[rows], initial.residual[rows] = normals[tight], residual[tight]
    initial.singled[rows] = True
    plain = fit_jets(survey.points, survey.points[rows], near[tight], survey.dim, 3, taper=0.0)
    heights = heights[tight]
    gap = np.where(np.abs(heights) >= BAND, np.abs(heights), np.inf).min(axis=1)
    unexplained = plain.residual > _UNEXPLAINED * np.nanstd(heights, axis=1)
    initial.stacked[rows] = unexplained | (gap > _TALL)
    return near[tight], members[tight]


def _doubted(
    survey: Survey, initial: InitialNormals, near: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """The rows whose sheet its own members do not see, such as a slanted cut through two."""
    rows, theirs = near[:, 0], initial.normals[near]
    cosine = np.einsum("mkd,md->mk", theirs, initial.normals[rows])
    mean = (np.sign(cosine)[..., None] * theirs + initial.normals[rows, None]) / 2
    height = np.einsum("mkd,mkd->mk", survey.points[near] - survey.points[rows, None], mean)
    agree = (np.abs(cosine) > AGREEING) & (np.abs(height) < BAND * survey.radius[rows, None])
    backers = members & agree & (initial.singled | initial.smooth)[near]
    tighter = backers & (4 * initial.residual[near] + _ROUNDING < initial.residual[rows, None])
    backing = backers.sum(axis=1)
    return rows[(backing < _CONSENSUS * members.sum(axis=1)) | (tighter.sum(axis=1) > backing / 2)]


def _adopt(survey: Survey, initial: InitialNormals, rows: np.ndarray) -> None:
    """A point that found no sheet joins that of its neighbours, if it lies on theirs."""
    near = survey.neighbors[rows]
    offsets = survey.points[near] - survey.points[rows, None]
    heights = np.abs(np.einsum("mkd,mkd->mk", offsets, initial.normals[near]))
    hosts = (initial.singled | initial.smooth)[near] & (near >= 0)
    present = hosts & (heights < BAND * survey.radius[rows, None])
    # It takes the normal that most of those are parallel to.
    normals = initial.normals[near]
    alike = (np.abs(normals @ normals.swapaxes(1, 2)) > _PARALLEL) & present[:, None]
    backing = alike.sum(axis=2) * present
    normal, support = normals[np.arange(len(rows)), backing.argmax(axis=1)], backing.max(axis=1)
    joins, heights = support >= 3, np.sort(np.where(hosts, heights, np.inf))
    rows = rows[joins]
    initial.normals[rows], initial.singled[rows] = normal[joins], True
    initial.residual[rows] = heights[joins, 2] / survey.radius[rows]
