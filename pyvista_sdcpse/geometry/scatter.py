"""What the scatter that is left in the points does to curvature."""

from typing import NamedTuple

import numpy as np

from ..fitting.jets import fit_jets
from ..neighbors.hierarchy import random_keys
from ..neighbors.supports import Supports, usual_count
from .local_fits import FIT_COUNT
from .noise import PAIRS, PROBES, find_noise, residual_of

NOISY = 0.5  # noise dominates curvature when it causes an error of this share of the typical one
_SENSITIVITY = 11.0  # of a cubic's curvature to noise, on a unit support and for each point
_FLATTEST = 0.045  # the least curvature, times the cloud's size, against which noise is judged
_THICK = 1.7  # from this length of a voxel over its width, a contour's curvature is a tenth off


class Scatter(NamedTuple):
    """Of the points across the surface."""

    deviation: float = 0.0  # standard, as a length
    share: float = 0.0  # the error that it causes in curvature, over the typical curvature
    terraced: bool = False  # it is shallow but wide, as on a blurred mask or between thick slices


def cloud_size(points: np.ndarray) -> float:
    """The typical distance from the centroid."""
    return float(np.median(np.linalg.norm(points - points.mean(axis=0), axis=1)))


def measure_scatter(supports: Supports, dim: int) -> Scatter:
    """The residual that remains at a degree high enough to follow the shape."""
    points, count, (degree, few, many) = supports.tree.points, FIT_COUNT[dim], PAIRS[dim][0]
    if len(points) < 4 * usual_count(dim, degree):
        return Scatter()
    keys = random_keys(points, cloud_size(points) / 100)
    rows = np.sort(np.argpartition(keys, min(PROBES, len(keys) - 1))[:PROBES])
    # Over so many neighbours, noise no longer hides the curvature.
    near, places = supports.query(8 * count, rows)[0], points[rows]
    fits = (3, count + 1), (degree, (few + many) // 2)
    residuals = [residual_of(points, places, near[:, :k], dim, d) for d, k in fits]
    deviation = min(float(np.median(np.nan_to_num(each.deviation))) for each in residuals)
    jets = fit_jets(points, places, near, dim, 2)
    curvature = np.median(np.abs(np.nan_to_num(jets.bend) / (jets.radius + 1e-300)))
    error = _SENSITIVITY * deviation / (np.median(residuals[0].radius) ** 2 * np.sqrt(count))
    share = float(error / max(curvature, _FLATTEST / cloud_size(places)))
    faint = share > NOISY / 50 and find_noise(supports, keys, dim).terraced
    return Scatter(deviation, share, faint or (dim == 3 and _in_thick_slices(points)))


def _in_thick_slices(points: np.ndarray) -> bool:
    """Whether the points are a contour of an image whose voxels are much longer than wide.

    Each then lies on an edge of the grid: on two of its planes. Between slices the surface bulges
    slightly, and too smoothly for any fit to tell that from shape.
    """
    planes, pitches = np.zeros(len(points), int), []
    for axis in points.T:
        values, counts = np.unique(axis, return_counts=True)
        gaps = np.diff(shared := values[counts > counts.max() / 4])
        if not 1 < len(gaps) < 2 * len(points) ** 0.5 or np.median(gaps) > 1.01 * gaps.min():
            return False
        planes += np.isin(axis, shared)
        pitches.append(gaps.min())
    return bool(np.mean(planes == 2) > 0.5 and max(pitches) > _THICK * min(pitches))
