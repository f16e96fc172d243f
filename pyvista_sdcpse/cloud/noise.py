"""How noisy a cloud is, what that does to curvature, and how much smoothing it calls for."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .cleaning import Cleaned
from .jets import fit_jets
from .smoothing import fit_over
from .supports import Supports, unknowns, usual_count
from .survey import SURVEY_COUNT

_SAMPLE = 500  # points at which the noise is measured
# Smoothing grows by this factor until noise is this share of the curvature, or up to this many
# times a support's radius.
_STEP, _TOLERATED, _WIDEST = 1.25, 0.025, 16.0


@dataclass(frozen=True)
class Noise:
    """The scatter of the points across the surface."""

    deviation: float  # standard, as a length
    share: float  # the error that it causes in curvature, over the typical curvature


def _sample(points: np.ndarray) -> np.ndarray:
    """Rows as good as random, and the same however the cloud is turned, scaled or shuffled."""
    if len(points) <= _SAMPLE:
        return np.arange(len(points))
    offsets = points - points.mean(axis=0)
    squares = np.einsum("md,md->m", offsets, offsets)
    keys = squares * (1000 / squares.mean())
    # The second term parts the ties of a symmetric cloud.
    keys += 1e-9 * np.random.default_rng(0).random(len(keys)) - np.floor(keys)
    return np.sort(np.argpartition(keys, _SAMPLE)[:_SAMPLE])


def _typical(values: np.ndarray) -> float:
    """A magnitude that ignores creases and other exceptions."""
    return float(np.median(np.abs(np.nan_to_num(values))))


def measure_noise(supports: Supports, dim: int) -> Noise:
    """Noise is the residual that remains at a degree high enough to follow the shape."""
    points = supports.tree.points
    rows = _sample(points)
    if len(points) < 4 * usual_count(dim, 5):
        return Noise(0.0, 0.0)
    deviations = []
    for degree in 3, 5:
        near, reach = supports.query(usual_count(dim, degree), rows)
        jets = fit_jets(points, points[rows], near, dim, degree, taper=0.0)
        used = (near >= 0).sum(axis=1)
        freedom = np.maximum(used - unknowns(dim, degree) - 2 / 3, 1)
        deviations.append(float(np.median(jets.residual * reach * np.sqrt(used / freedom))))
    deviation = min(deviations)

    near, reach = supports.query(SURVEY_COUNT[dim], rows)
    # Without smoothing, curvature comes from cubics, which scatter more than a quadric.
    error = 2.2 * _curvature_error(deviation, float(np.median(reach)), SURVEY_COUNT[dim])
    wide = fit_jets(points, points[rows], supports.query(8 * SURVEY_COUNT[dim], rows)[0], dim, 2)
    # A plane has no curvature to compare with, so its size stands in.
    least = 0.1 / float(np.ptp(points[rows], axis=0).max())
    return Noise(deviation, float(error / max(_typical(wide.bend / wide.reach), least)))


def _curvature_error(deviation: float, length: float, count: float) -> float:
    """The scatter of a quadric's curvature, fitted to `count` points within `length`."""
    return 5.0 * deviation / (length**2 * np.sqrt(count))


def choose_smoothing(rough: Cleaned, smoothing: float | Literal["auto"]) -> tuple[float, float]:
    """The smoothing length, zero for none, and the noise's deviation."""
    survey = rough.survey
    noise = measure_noise(rough.supports, survey.dim)
    if smoothing != "auto":
        return float(smoothing), noise.deviation
    if noise.share < _TOLERATED:
        return 0.0, noise.deviation
    rows, reach = _sample(survey.points), float(np.median(survey.reach))
    widest = min(_WIDEST * reach, 0.25 * np.ptp(survey.points[rows], axis=0).max())
    chosen, length, before = 0.0, reach, None
    while length < widest:
        jets = fit_over(rough, rows, length, noise.deviation)[1]
        sides = np.einsum("md,md->m", jets.normals, rough.guides.normals[rows])
        curvature = jets.bend / jets.reach * np.sign(sides)
        count = SURVEY_COUNT[survey.dim] * (length / reach) ** (survey.dim - 1)
        error = _curvature_error(noise.deviation, length, count)
        # A change that noise cannot explain is the shape itself, being smoothed away.
        if before is not None:
            if _typical(curvature - before) > 1.7 * error:
                break
            chosen = length
            if error < _TOLERATED * _typical(curvature):
                break
        length, before = _STEP * length, curvature
    return chosen, noise.deviation
