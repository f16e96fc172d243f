"""Normals that come from outside: the user's, and an estimator's."""

import inspect

import numpy as np

from ..compiled.threads import CHUNK, map_chunks
from ..errors import warn
from ..plugins import Offer
from .estimators import in_space, jet, pca
from .orientation import Orientation
from .sheets import Guides
from .survey import Survey

# A supplied normal is stale if it is this many radians off a smooth fit, beyond what the fit's
# residual explains. Normals averaged from a mesh's faces stay within it.
_STALE = 0.02
# When this share of the normals is stale, the rest are presumed to be so too.
_ALL_STALE = 0.05
# The share of a piece that must agree on a side, for that side to be the user's choice.
_MAJORITY = 0.75


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors of length one; zero where they had no direction."""
    result = np.empty(vectors.shape)

    def work(at: slice) -> None:
        part, scaled = vectors[at], result[at]
        with np.errstate(all="ignore"):
            np.divide(part, np.sqrt(np.einsum("md,md->m", part, part))[:, None], out=scaled)
            if not np.isfinite(scaled.sum()):
                scaled[~np.isfinite(scaled).all(axis=1)] = 0.0

    map_chunks(work, len(vectors), size=16 * CHUNK)
    return result


def drop_stale(supplied: np.ndarray, survey: Survey, guides: Guides) -> np.ndarray:
    """The supplied normals, zeroed where they plainly do not belong to these points."""
    jets = survey.jets
    cosine = np.abs(np.einsum("md,md->m", supplied, jets.normals))
    # The fit of a tightly curved surface is itself off, whatever its residual.
    allowed = _STALE + 3 * jets.residual * jets.gain + 0.25 * np.abs(jets.bend)
    checked = guides.smooth & (cosine > 0) & (allowed < 1)
    stale = checked & (cosine < np.cos(np.minimum(allowed, 1)))
    rows = np.flatnonzero(stale)
    # Edits move whole regions; a lone disagreement is a crease that the user knows better.
    stale[rows] = stale[survey.neighbors[rows, :7]].mean(axis=1) > 0.5
    if not stale.any():
        return supplied
    found = int(stale.sum())
    if found > _ALL_STALE * checked.sum():
        stale[:] = True
    for _ in range(2):
        stale |= stale[survey.neighbors].any(axis=1)
    warn(
        f"{found} of the supplied normals are not perpendicular to the surface, as if the points "
        f"were edited after they were computed, so {stale.sum()} are estimated afresh. "
        "Recompute them, or pass normal_estimator='jet'."
    )
    return np.where(stale[:, None], 0.0, supplied)


def follow_supplied(orientation: Orientation, known: np.ndarray) -> np.ndarray:
    """Signs that keep the side of the `known` normals, and mend those that are mixed."""
    signs, pieces, facets = orientation.signs, orientation.pieces, orientation.facets

    def lean(labels: np.ndarray) -> np.ndarray:
        return (np.bincount(labels, signs * known) / np.maximum(np.bincount(labels, known), 1))[
            labels
        ]

    side = lean(pieces)
    mended = np.where(side < 1 - 2 * _MAJORITY, -signs, signs)
    # A few disagreements, all in rough places, are more likely ours than the user's.
    mixed = np.bincount(pieces, known & (np.abs(lean(facets)) < 1))[pieces] > 0
    return np.where(known & ~mixed & (np.abs(side) > 0.9), 1.0, mended)


def face_viewpoint(
    points: np.ndarray, normals: np.ndarray, pieces: np.ndarray, viewpoint: tuple[float, ...]
) -> np.ndarray:
    """One sign for each piece. Its nearest points count most, as they hide the others."""
    towards = in_space(np.array([viewpoint])) - points
    distance = np.linalg.norm(towards, axis=1)
    nearness = (np.median(distance) / (distance + 0.1 * np.median(distance))) ** 4
    votes = np.einsum("md,md->m", unit(towards), normals) * nearness
    return np.where(np.bincount(pieces, votes) < 0, -1.0, 1.0)[pieces]


def run_estimator(
    offer: Offer, points: np.ndarray, neighbors: np.ndarray, degree: int
) -> np.ndarray:
    """An estimator's (m, 3) unit normals for (m, d) points; zero where it found none."""
    estimator = offer.value.estimator
    if estimator not in (jet, pca):
        # A plugin gets its own copies, and no padding.
        points, neighbors = points.copy(), np.where(neighbors < 0, neighbors[:, :1], neighbors)
    with offer.blamed():
        extra = {"degree": degree} if "degree" in inspect.signature(estimator).parameters else {}
        normals = np.asarray(estimator(points, neighbors, **extra), dtype=float)
    if normals.shape != points.shape:
        raise offer.error(f"returned shape {normals.shape} in place of {points.shape}")
    return unit(in_space(normals))
