"""Normals that face the sensor.

A sensor sees only what faces it, so on a scan each point's side is known. A piece that is closed,
or that hides much of itself from the viewpoint, is no single scan, and turns whole.
"""

from dataclasses import replace

import numpy as np

from ..neighbors.search import nearest_neighbors
from ..neighbors.tree import build_tree
from .cleaning import Cleaned
from .estimators import in_space
from .indexing import Indexing
from .local_fits import ONE_SIDED
from .normals import unit
from .typical import mean_by

_HIDDEN = 0.15  # the share of a scan that may seem hidden; a closed object hides half of itself
_PROBES = 2000  # points at which that is measured
_IN_LINE = 8  # neighbours in direction, among which a nearer layer would show
_EDGE = 0.002  # a piece is open if this share of its points have all their neighbours on one side
# A smooth, exact part with more points than this is surer of its normals than of the viewpoint.
_SURE = 100
_EDGE_ON = 0.02  # the least cosine that is left, so that it also holds for the points as measured
_CLOSEST = 0.1  # of the usual distance to a viewpoint; it keeps one point from outvoting all
_GRAZING = 0.25  # below this cosine to the line of sight, the side is the neighbours'


def sensor_positions(viewpoint: tuple[float, ...] | np.ndarray, indexing: Indexing) -> np.ndarray:
    """One position as (1, 3), or one for each internal point as (m, 3), with NaN for unknown."""
    positions = in_space(np.atleast_2d(np.asarray(viewpoint, float)))
    return positions if np.ndim(viewpoint) == 1 else positions[indexing.first]


def votes_for_sensors(points: np.ndarray, normals: np.ndarray, sensors: np.ndarray) -> np.ndarray:
    """Each normal's vote for its side. The nearest count most, as they hide the rest."""
    sight = np.nan_to_num(sensors - points)
    distance = np.linalg.norm(sight, axis=1)
    usual = np.median(distance[distance > 0]) if distance.any() else 1.0
    nearness = (usual / (distance + _CLOSEST * usual)) ** 4
    return np.einsum("md,md->m", unit(sight), normals) * nearness


def face_sensors(cleaned: Cleaned, sensors: np.ndarray) -> tuple[Cleaned, np.ndarray]:
    """The cloud with its normals turned, and the mask of the points that have to face a sensor."""
    fits, initial, orientation = cleaned.fits, cleaned.initial, cleaned.orientation
    pieces, facets, sight = orientation.pieces, orientation.facets, sensors - fits.points
    distance, sight = np.linalg.norm(np.nan_to_num(sight), axis=1), unit(sight)
    cosine = np.einsum("md,md->m", sight, initial.normals)
    votes = votes_for_sensors(fits.points, initial.normals, sensors)
    scan = mean_by(pieces, fits.jets.gap < ONE_SIDED) > _EDGE
    if len(sensors) == 1 and scan.any():
        scan &= _hidden_share(cleaned, sight, distance) < _HIDDEN
    whole = side_by_votes(pieces, votes)
    signs = np.where(scan[pieces], side_by_votes(facets, votes, whole), whole)

    exact = initial.smooth & ~cleaned.fitted
    exact &= (np.bincount(facets, 2.0 * exact - 1) > _SURE)[facets]
    seen = scan[pieces] & ~exact & (cosine != 0)
    signs[seen] = np.sign(cosine[seen])
    rows = np.flatnonzero(seen & (np.abs(cosine) < _GRAZING))
    near = fits.neighbors[rows]
    alike = np.einsum("mkd,md->mk", initial.normals[near], initial.normals[rows])
    signs[rows] = np.copysign(1.0, (alike * (signs * np.abs(cosine))[near] * (near >= 0)).sum(1))
    turned = replace(
        orientation,
        signs=orientation.signs * np.where(seen, signs, 1.0),
        one_sided=orientation.one_sided & ~scan[pieces],
    )
    initial = replace(initial, normals=initial.normals * signs[:, None])
    return replace(cleaned, initial=initial, orientation=turned), seen


def side_by_votes(
    labels: np.ndarray, votes: np.ndarray, tie: np.ndarray | float = 1.0
) -> np.ndarray:
    """Each point's sign, by the votes of all that share its label."""
    total = np.bincount(labels, votes)[labels]
    return np.where(total == 0, tie, np.sign(total))


def _hidden_share(cleaned: Cleaned, sight: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """By piece, the share of the points that have another layer between them and the sensor."""
    points, pieces = cleaned.fits.points, cleaned.orientation.pieces
    tree, order = build_tree(sight)
    places = np.arange(0, len(order), len(order) // _PROBES + 1)
    rows, near = order[places], order[nearest_neighbors(tree, _IN_LINE, places)[0]]
    steps = points[near] - points[rows, None]
    off = np.abs(np.einsum("mkd,md->mk", steps, cleaned.initial.normals[rows]))
    before = (off > cleaned.fits.radius[rows, None] / 2) & (distance[near] < distance[rows, None])
    hidden = mean_by(pieces[rows], before.sum(axis=1) >= 2)
    return np.pad(hidden, (0, pieces.max() + 1 - len(hidden)))


def tilt_to_sensors(
    points: np.ndarray, normals: np.ndarray, sensors: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """Mirror the normals that still lean away: a point that was `seen` was not seen from behind."""
    sight = unit(sensors - points)
    cosine = np.einsum("md,md->m", sight, normals)
    tilt = (np.maximum(np.abs(cosine), _EDGE_ON) - cosine) * seen
    return unit(normals + tilt[:, None] * sight)
