"""Normals that face the sensor.

A sensor sees only what faces it, so on a scan each point's side is known. A piece that is closed,
or that hides much of itself from the viewpoint, is no single scan, and turns whole.
"""

import numpy as np

from .cloud import Oriented
from .estimators import in_space
from .indexing import Indexing
from .normals import unit
from .relief import overlapped
from .sheets import LAYERED
from .typical import mean_by

# A smooth, exact part with more points than this is surer of its normals than of the viewpoint.
_SURE = 100
_EDGE_ON = 0.02  # the least cosine that is left, so that it also holds for the points as measured
_GRAZING = 0.25  # below this cosine to the line of sight, the side is the neighbours'


def sensor_positions(viewpoint: tuple[float, ...] | np.ndarray, indexing: Indexing) -> np.ndarray:
    """One position as (1, 3), or one for each internal point as (m, 3), with NaN for unknown."""
    positions = in_space(np.atleast_2d(np.asarray(viewpoint, float)))
    return positions if np.ndim(viewpoint) == 1 else positions[indexing.first]


def face_sensors(
    oriented: Oriented, normals: np.ndarray, sensors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Signs for the normals; and the masks of the points that must face a sensor, and of scans."""
    fits, pieces, facets = oriented.fits, oriented.orientation.pieces, oriented.orientation.facets
    distance = np.linalg.norm(np.nan_to_num(sensors - fits.points), axis=1)
    sight = unit(sensors - fits.points)
    cosine = np.einsum("md,md->m", sight, normals)
    # The nearest count most, as they hide the rest; but no one point outvotes all.
    usual = np.median(distance[distance > 0]) if distance.any() else 1.0
    votes = cosine / (10 * distance / usual + 1) ** 4
    scan = np.full(len(pieces), not oriented.has_faces)
    if len(sensors) == 1 and scan.any():
        hidden = overlapped(fits.points, normals, fits.radius / 2, sight, scan)
        scan = mean_by(pieces, hidden)[pieces] < LAYERED  # nearly all of a closed object is
    signs = np.where(np.bincount(pieces, votes) < 0, -1.0, 1.0)[pieces]
    own = np.bincount(facets, votes)[facets]
    signs = np.where(scan & (own != 0), np.sign(own), signs)

    exact = oriented.smooth & (oriented.fitted.lengths == 0)
    exact &= (np.bincount(facets, 2.0 * exact - 1) > _SURE)[facets]
    seen = scan & ~exact & (cosine != 0)
    signs[seen] = np.sign(cosine[seen])
    rows = np.flatnonzero(seen & (np.abs(cosine) < _GRAZING))
    near = fits.neighbors[rows]
    alike = np.einsum("mkd,md->mk", normals[near], normals[rows]) * (near >= 0)
    signs[rows] = np.copysign(1.0, np.vecdot(alike, (signs * np.abs(cosine))[near]))
    return signs, seen, scan


def tilt_to_sensors(
    points: np.ndarray, normals: np.ndarray, sensors: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """Mirror the normals that still lean away: a point that was `seen` was not seen from behind."""
    sight = unit(sensors - points)
    cosine = np.einsum("md,md->m", sight, normals)
    tilt = (np.maximum(np.abs(cosine), _EDGE_ON) - cosine) * seen
    return unit(normals + tilt[:, None] * sight)
