"""The noise on each point's own sheet, and what it does to curvature."""

from dataclasses import dataclass

import numpy as np

from ..fitting.jets import fit_jets
from ..neighbors.hierarchy import random_keys
from ..neighbors.supports import Supports, unknowns, usual_count
from .survey import SURVEY_COUNT

# Noise dominates curvature when it causes an error of this share of the typical curvature, and is
# not worth removing below the second.
NOISY, HARMLESS = 0.5, 0.025
# On three times the points, shape leaves at least 1.7 times the residual, and noise under this.
_SAME = 1.3
_THIN = 0.1  # a larger residual, over the radius, may be that of sheets that were not told apart
_SAMPLE = 500  # points at which the noise is measured
_KEY_CELL = 0.01  # the length, over the cloud's size, by which they are drawn
_DEGREES = 3, 5  # the first is steadier, and the second follows a coarse shape
_WIDER = 8  # times a survey's neighbours, over which noise no longer hides the curvature
_SENSITIVITY = 11.0  # of a cubic's curvature to noise, on a unit support and for each point
_FLATTEST = 0.045  # the least curvature, times the cloud's size, against which noise is judged
_WIDEST = 4.0  # the longest smoothing length that follows from the noise, over a support's radius


@dataclass(frozen=True)
class Noise:
    """The scatter of the points across the surface."""

    deviation: float  # standard, as a length
    share: float  # the error that it causes in curvature, over the typical curvature


def curvature_error(deviation: np.ndarray | float, radius: np.ndarray, count: int) -> np.ndarray:
    """The scatter that noise causes in the curvature of a cubic through `count` points."""
    return _SENSITIVITY * deviation / (radius**2 * np.sqrt(count))


def typical_curvature(curvature: np.ndarray, points: np.ndarray) -> float:
    """A magnitude that ignores creases. A plane has no curvature, so its size stands in."""
    return max(float(np.median(np.abs(np.nan_to_num(curvature)))), _FLATTEST / cloud_size(points))


def cloud_size(points: np.ndarray) -> float:
    """The typical distance from the centroid."""
    return float(np.median(np.linalg.norm(points - points.mean(axis=0), axis=1)))


def _sample(points: np.ndarray) -> np.ndarray:
    keys = random_keys(points, _KEY_CELL * cloud_size(points))
    return np.sort(np.argpartition(keys, min(_SAMPLE, len(keys) - 1))[:_SAMPLE])


def _deviations(
    supports: Supports, rows: np.ndarray, count: int, dim: int, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """The scatter of `count` neighbours about a polynomial, and their radius."""
    points, (near, radius) = supports.tree.points, supports.query(count, rows)
    jets = fit_jets(points, points[rows], near, dim, degree, taper=0.0)
    used = (near >= 0).sum(axis=1)
    freedom = np.maximum(used - unknowns(dim, degree) - 2 / 3, 1)
    return jets.residual * radius * np.sqrt(used / freedom), radius


def is_noisy(supports: Supports, dim: int) -> bool:
    """Whether a quadric leaves the same residual on a wider support, as it does of noise alone."""
    rows, count = _sample(supports.tree.points), 2 * unknowns(dim, 2)
    (narrow, _), (wide, radius) = (_deviations(supports, rows, k * count, dim, 2) for k in (1, 3))
    growth, thickness = np.median(wide / (narrow + 1e-9 * radius)), np.median(wide / radius)
    return bool(0.5 < growth < _SAME and thickness < _THIN)


def measure_noise(supports: Supports, dim: int) -> Noise:
    """Noise is the residual that remains at a degree high enough to follow the shape."""
    points = supports.tree.points
    if len(points) < 4 * usual_count(dim, max(_DEGREES)):
        return Noise(0.0, 0.0)
    rows = _sample(points)
    fits = (
        _deviations(supports, rows, usual_count(dim, degree), dim, degree) for degree in _DEGREES
    )
    deviation = min(float(np.median(deviations)) for deviations, _ in fits)
    count = SURVEY_COUNT[dim]
    error = curvature_error(deviation, np.median(supports.query(count, rows)[1]), count)
    wide = fit_jets(points, points[rows], supports.query(_WIDER * count, rows)[0], dim, 2)
    return Noise(deviation, float(error / typical_curvature(wide.bend / wide.radius, points[rows])))


def needed_length(supports: Supports, dim: int) -> float:
    """The one smoothing length that the noise calls for; zero unless it is plainly noise."""
    if not is_noisy(supports, dim) or (share := measure_noise(supports, dim).share) < 4 * HARMLESS:
        return 0.0
    radius = np.median(supports.query(SURVEY_COUNT[dim], _sample(supports.tree.points))[1])
    # The error of a curvature falls with the cube of the length, from about half this share.
    return float(radius * min((share / 2 / HARMLESS) ** (1 / 3), _WIDEST))
