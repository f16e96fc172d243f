"""Normals that come from outside: the user's, and an estimator's."""

from copy import deepcopy
from typing import Any

import numpy as np

from ..errors import AskewNormalsWarning, NormalsWarning, warn
from ..plugins import Offer
from .estimators import in_space, jet, pca
from .indexing import Indexing
from .local_fits import NEAREST, LocalFits
from .orientation import Orientation
from .typical import evenly, mean_by

# A supplied normal is stale if it is this many radians off a smooth fit, beyond what the fit's
# residual explains. Normals averaged from a mesh's faces stay within it.
STALE = 0.02
# When this share of the normals is stale, the rest are presumed to be so too.
_ALL_STALE = 0.05
# Supplied normals are also stale if, at this share of the probes, they are this many radians off
# the fit and this many times farther from perpendicular to the chords. Those averaged from the
# faces of a coarse mesh reach half the share; a stretch of 5% gives over three times it.
_WORSE_SHARE, _WORSE_ANGLE, _WORSE_TIMES = 0.16, 0.015, 3.0
_PROBES = 1000  # enough to know a share to about 1%
_CHORDS = 8  # the nearest neighbours, which surround a point
# The share of a piece that must agree on a side, for that side to be the user's choice.
_MAJORITY = 0.75
_UNANIMOUS = 0.9  # the mean of the signs, above which the user's odd ones are taken to be right
_PER_BEND = 0.25  # radians that a fit is off for each radian by which the surface bends over it
_OPPOSITE = -0.9  # repeats with normals at this cosine are two sides of one sheet, not a crease
_ROUGHER = 1.1  # how much more than smoothed normals the supplied may vary between neighbours


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors of length one; zero where they had no direction."""
    with np.errstate(all="ignore"):
        result = vectors / np.sqrt(np.einsum("md,md->m", vectors, vectors, dtype=float))[:, None]
        if not np.isfinite(result.sum()):
            result[~np.isfinite(result).all(axis=1)] = 0.0
    return np.ascontiguousarray(result)


def sines(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of the angles between the rows of two arrays of unit vectors."""
    return np.linalg.norm(np.cross(first, second), axis=1)


def gather_normals(normals: np.ndarray, indexing: Indexing) -> np.ndarray:
    """Unit normals by internal point. Repeats with different normals, as at a crease, average."""
    normals = unit(normals)
    if len(indexing.usable) > indexing.m:
        reference = indexing.expand(normals[indexing.first], 0.0)
        normals[np.einsum("nd,nd->n", normals, reference) < _OPPOSITE] *= -1
    return unit(indexing.restrict(normals))


def _find_stale(
    supplied: np.ndarray, fits: LocalFits, smooth: np.ndarray
) -> tuple[int, np.ndarray]:
    """About how many normals the `smooth` fits show to belong elsewhere, and the suspects' mask."""
    jets = fits.jets
    cosine = np.abs(np.einsum("md,md->m", supplied, jets.normals))
    # The fit of a tightly curved surface is itself off, whatever its residual.
    allowed = STALE + 3 * jets.slope_error + _PER_BEND * np.abs(jets.bend)
    checked = smooth & (cosine > 0) & (allowed < 1) & np.isfinite(jets.amplification)
    stale = checked & (cosine < np.cos(np.minimum(allowed, 1)))
    rows = np.flatnonzero(stale)
    # Edits move whole regions; a lone disagreement is a crease that the user knows better.
    stale[rows] = stale[fits.neighbors[rows, :NEAREST]].mean(axis=1) > 0.5
    found = int(stale.sum())
    if (share := _share_fitting_worse(supplied, fits, smooth)) > _WORSE_SHARE:
        found = max(found, round(share * (smooth & (cosine > 0)).sum()))
    return found, stale | (found > _ALL_STALE * checked.sum())


def drop_stale(supplied: np.ndarray, fits: LocalFits, smooth: np.ndarray) -> np.ndarray:
    """The supplied normals, zeroed where they belong to other points."""
    found, stale = _find_stale(supplied, fits, smooth)
    if not found:
        return supplied
    for _ in range(2):
        stale |= stale[fits.neighbors].any(axis=1)
    warn(
        f"About {found} of the supplied normals are not perpendicular to the surface, as if the "
        f"points were edited after they were computed, so {stale.sum()} are estimated "
        "afresh. Recompute them, or pass normal_estimator='jet'.",
        NormalsWarning,
    )
    return np.where(stale[:, None], 0.0, supplied)


def _share_fitting_worse(supplied: np.ndarray, fits: LocalFits, smooth: np.ndarray) -> float:
    """The share of the `smooth` points where the fitted normals clearly suit the chords better.

    On a smooth surface, a chord is perpendicular to the mean of the normals at its ends.
    """
    rows = np.flatnonzero(smooth)
    near = fits.neighbors[rows[:: len(rows) // _PROBES + 1], : _CHORDS + 1]
    near = near[(supplied[near].any(axis=2) & (near >= 0)).all(axis=1)]
    if not len(near):
        return 0.0
    chords = fits.points[near[:, 1:]] - fits.points[near[:, :1]]
    chords /= np.linalg.norm(chords, axis=2, keepdims=True)

    def misfit(normals: np.ndarray) -> np.ndarray:
        own, others = normals[near[:, :1]], normals[near[:, 1:]]
        sums = own + others * np.sign((own * others).sum(axis=2, keepdims=True))
        return np.linalg.norm((chords * sums).sum(axis=2), axis=1)

    fitted = fits.jets.normals
    off = sines(supplied[near[:, 0]], fitted[near[:, 0]]) > _WORSE_ANGLE
    return float(np.mean(off & (misfit(supplied) > _WORSE_TIMES * misfit(fitted))))


def suit_smoothed(supplied: np.ndarray, fitted: np.ndarray, neighbors: np.ndarray) -> bool:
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
    return bool(theirs <= _ROUGHER * ours and off < STALE + ours)


def vet_normals(
    normals: np.ndarray | None, fitted: np.ndarray, neighbors: np.ndarray, keep: bool
) -> np.ndarray | None:
    """The supplied normals if good and to `keep`; else the smoothed ones, turned to their side."""
    if normals is None:
        return None
    supplied = unit(normals)
    if keep:
        if suit_smoothed(supplied, fitted, neighbors):
            return normals
        warn(
            "The points are noisy, and the supplied normals fit the smoothed surface worse than "
            "its own do, so only their side is kept. Pass smoothing=None to use them as they are, "
            "or remove them to silence this."
        )
    sides = np.sign(np.einsum("nd,nd->n", fitted, supplied))[:, None]
    return np.where(fitted.any(axis=1, keepdims=True), fitted * sides, supplied)


def follow_supplied(orientation: Orientation, known: np.ndarray) -> np.ndarray:
    """Signs that keep the side of the `known` normals, and mend those that are mixed."""
    signs, pieces, facets = orientation.signs, orientation.pieces, orientation.facets
    side = mean_by(pieces, signs, known)[pieces]
    mended = np.where(side < 1 - 2 * _MAJORITY, -signs, signs)
    # A few disagreements, all in rough places, are more likely ours than the user's.
    mixed = (
        np.bincount(pieces, known & (np.abs(mean_by(facets, signs, known)[facets]) < 1))[pieces] > 0
    )
    return np.where(known & ~mixed & (np.abs(side) > _UNANIMOUS), 1.0, mended)


def run_estimator(
    offer: Offer, fits: LocalFits, smooth: np.ndarray, neighbors: np.ndarray, **offered: Any
) -> tuple[np.ndarray, bool]:
    """An estimator's (m, 3) unit normals, zero where it found none; and whether they are askew.

    It gets those `offered` keywords that it has parameters for.
    """
    estimator, points = offer.value.estimator, fits.points[:, : fits.dim]
    if is_plugin := estimator not in (jet, pca):
        # A plugin gets its own copies, and no padding.
        points, neighbors = points.copy(), np.where(neighbors < 0, neighbors[:, :1], neighbors)
        offered = deepcopy(offered)
    extra = {name: value for name, value in offered.items() if offer.takes(name)}
    with offer.blamed():
        normals = np.asarray(estimator(points, neighbors, **extra), dtype=float)
    if normals.shape != points.shape:
        raise offer.error(f"returned shape {normals.shape} in place of {points.shape}")
    normals = unit(in_space(normals))
    if askew := is_plugin and _find_stale(normals, fits, smooth)[0]:
        warn(
            f"The {offer.title} gave about {askew} normals that are not perpendicular to the "
            "surface. They are used as they are, so curvature and derivatives may be far off. "
            "Improve the estimator, or pass normal_estimator='jet'.",
            AskewNormalsWarning,
        )
    return normals, bool(askew)
