"""The one check of normals that come from outside, with or without faces."""

from typing import NamedTuple

import numpy as np

from ..fitting.jets import fit_jets
from ..neighbors.supports import usual_count
from ..options import Options
from .denoising import Fitted
from .indexing import Indexing
from .local_fits import NEAREST, PARALLEL, LocalFits
from .normals import sines, unit
from .orientation import MAJORITY, Orientation
from .typical import NEARLY_ALL, SOME, evenly, mean_by

# A normal is stale if it is this many radians off a smooth fit, beyond what the fit's own error
# explains. Normals averaged from a mesh's faces stay within it.
_STALE = 0.02
_PER_BEND = 0.25  # radians that a fit is off for each radian by which the surface bends over it
# Supplied normals are worse than fitted ones if they are this many times farther from those of a
# finer fit. Lower would reject the true normals of a noisy mesh, which that fit misses too.
_WORSE = 3.0
_ROUGHER = 1.1  # how much more than smoothed normals the supplied may vary between neighbours


class Supplied(NamedTuple):
    """The user's normals, by internal point."""

    normals: np.ndarray  # of unit length; zero where there is none, or it is stale
    kept: np.ndarray  # the mask of those that are used. The others only tell the side.
    complaint: str = ""  # for a warning

    @property
    def known(self) -> np.ndarray:
        """The mask of the points whose side the user chose."""
        return np.einsum("md,md->m", self.normals, self.normals) > 0

    def applied_to(self, own: np.ndarray) -> np.ndarray:
        """The kept normals, and elsewhere our `own`, turned to any side that the user chose."""
        if not self.normals.any():
            return own
        sides = np.where(np.einsum("md,md->m", own, self.normals) < 0, -1.0, 1.0)
        return np.where(self.kept[:, None], self.normals, own * sides[:, None])


def check_supplied(
    normals: np.ndarray | None,
    indexing: Indexing,
    fits: LocalFits,
    smooth: np.ndarray,
    fitted: Fitted,
    options: Options,
    averaged: np.ndarray | None = None,
) -> Supplied:
    """Judge the input points' `normals` where the fits are `smooth`, or smoothing `fitted` others.

    On a mesh, they also give way if they are no better than those `averaged` from its faces.
    """
    if normals is None:
        return Supplied(np.zeros((indexing.m, 3)), np.zeros(indexing.m, bool))
    supplied, moved, complaint = _gathered(normals, indexing), fitted.normals.any(axis=1), ""
    exact = smooth & (fitted.lengths == 0)
    stale = find_askew(supplied, fits, exact)
    if found := max(int(stale.sum()), _count_stretched(supplied, fits, exact)):
        stale |= found > SOME * exact.sum()  # then the rest are presumed to be so too
        for _ in range(2):
            stale |= stale[fits.neighbors].any(axis=1)
        supplied[stale] = 0.0
        complaint = (
            f"About {found} of the supplied normals are not perpendicular to the surface, as if "
            f"the points were edited after they were computed, so {stale.sum()} are estimated "
            "afresh. Recompute them, or pass normal_estimator='jet'."
        )
    kept = np.einsum("md,md->m", supplied, supplied) > 0
    # A length that the user gave is meant for the normals too.
    by_length = options.smoothing not in (None, 0, "auto")
    if moved.any() and (by_length or not _are_steady(supplied, fitted.normals, fits.neighbors)):
        kept &= ~moved & (averaged is None)
        if averaged is None and not by_length:
            complaint = (
                "The points are noisy, and the supplied normals fit the smoothed surface worse "
                "than its own do, so only their side is kept. Pass smoothing=None to use them as "
                "they are, or remove them to silence this."
            )
    elif averaged is not None and not moved.any():
        rows, theirs, ours = _errors(supplied, fits, smooth & kept, options.order)
        like_faces = np.linalg.norm(sines(supplied[rows], averaged[rows])) < np.linalg.norm(theirs)
        limit = (1 if like_faces else _WORSE) * np.linalg.norm(ours)
        kept &= len(rows) > 0 and np.linalg.norm(theirs) <= limit
    return Supplied(supplied, kept, complaint)


def find_askew(normals: np.ndarray, fits: LocalFits, smooth: np.ndarray) -> np.ndarray:
    """The mask of the normals that the `smooth` fits show to belong elsewhere."""
    jets = fits.jets
    cosine = np.abs(np.einsum("md,md->m", normals, jets.normals))
    # The fit of a tightly curved surface is itself off, whatever its residual.
    allowed = _STALE + 3 * jets.slope_error + _PER_BEND * np.abs(jets.bend)
    checked = smooth & (cosine > 0) & (allowed < 1) & np.isfinite(jets.amplification)
    askew = checked & (cosine < np.cos(np.minimum(allowed, 1)))
    rows = np.flatnonzero(askew)
    # Edits move whole regions; a lone disagreement is a crease that the user knows better.
    askew[rows] = askew[fits.neighbors[rows, :NEAREST]].mean(axis=1) > 0.5
    return askew


def _count_stretched(normals: np.ndarray, fits: LocalFits, smooth: np.ndarray) -> int:
    """A slight stretch is not askew, but shows against the fit's measured error.

    Unlike the scatter of normals from faces, it spares no point of a ring.
    """
    checked = smooth & normals.any(axis=1) & fits.jets.is_well_posed
    rows, theirs, ours = _errors(normals, fits, checked, 2)
    ring = fits.neighbors[rows, :NEAREST]
    least = sines(normals[ring], fits.jets.normals[ring]).min(axis=1)
    share = np.sum(np.minimum(theirs, least) > _STALE / 2 + _WORSE**2 * ours) / max(len(rows), 1)
    return round(share * checked.sum()) if share > 2 * SOME else 0


def follow_supplied(orientation: Orientation, known: np.ndarray) -> np.ndarray:
    """Signs that keep the side of the `known` normals, and mend those that are mixed."""
    signs, pieces, facets = orientation.signs, orientation.pieces, orientation.facets
    side = mean_by(pieces, signs, known)[pieces]
    mended = np.where(side < 1 - 2 * MAJORITY, -signs, signs)
    # A few disagreements, all in rough places, are more likely ours than the user's.
    mixed = np.bincount(pieces, known & (np.abs(mean_by(facets, signs, known)[facets]) < 1)) > 0
    return np.where(known & ~mixed[pieces] & (np.abs(side) > 2 * NEARLY_ALL - 1), 1.0, mended)


def _gathered(normals: np.ndarray, indexing: Indexing) -> np.ndarray:
    """Unit normals by internal point. Repeats with different normals, as at a crease, average."""
    normals = unit(normals)
    if len(indexing.usable) > indexing.m:
        reference = indexing.expand(normals[indexing.first], 0.0)
        normals[np.einsum("nd,nd->n", normals, reference) < -PARALLEL] *= -1  # two sides
    return unit(indexing.restrict(normals))


def _errors(
    normals: np.ndarray, fits: LocalFits, asked: np.ndarray, order: int
) -> tuple[np.ndarray, ...]:
    """Some `asked` rows; and how far from a finer fit are the normals, and a fit for the order."""
    points, dim, degree = fits.points, fits.dim, max(order, 2) + 3
    rows = np.flatnonzero(asked)[evenly(asked.sum(), 1000)]
    near = fits.supports.query(usual_count(dim, degree), rows)[0]
    rows, near = rows[near[:, -1] >= 0], near[near[:, -1] >= 0]
    finer = fit_jets(points, points[rows], near, dim, degree)
    own = fit_jets(
        points, points[rows], near, dim, order + 1, count=usual_count(dim, order + 1) + 1
    )
    # One-sided fits are too wild to judge by.
    sound = finer.amplification <= 2 * np.median(finer.amplification) if len(rows) else slice(None)
    errors = (sines(each, finer.normals)[sound] for each in (normals[rows], own.normals))
    return rows[sound], *errors


def _are_steady(supplied: np.ndarray, fitted: np.ndarray, neighbors: np.ndarray) -> bool:
    """Whether supplied normals are as steady as a smoothed surface's own, and about the same.

    Those that were estimated from noisy points or faces are not. No finer fit can judge here.
    """
    pairs = neighbors[evenly(len(neighbors)), :4:3]
    known = supplied[pairs].any(axis=2) & fitted[pairs].any(axis=2) & (pairs >= 0)
    rows, beside = pairs[known.all(axis=1)].T
    if not len(rows):
        return True
    theirs, ours = (np.median(sines(each[rows], each[beside])) for each in (supplied, fitted))
    off = np.median(sines(supplied[rows], fitted[rows]))
    return bool(theirs <= _ROUGHER * ours and off < _STALE + ours)
