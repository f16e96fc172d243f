"""How noisy a cloud is, what that does to curvature, and how much smoothing it calls for."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Literal, NamedTuple

import numpy as np

from ..errors import SurfaceError
from ..fitting.jets import fit_jets
from ..neighbors.supports import Supports, unknowns, usual_count
from .cleaning import Cleaned
from .smoothing import fit_over
from .survey import SURVEY_COUNT

_SAMPLE = 500  # points at which the noise is measured
# Smoothing grows by this factor until noise is this share of the curvature, or up to this many
# times a support's radius.
_STEP, _TOLERATED, _WIDEST = 1.25, 0.025, 16.0
_LONGEST = 0.6  # and up to this share of the cloud's size
# Noise explains a change in curvature of up to this many times the error that it causes, and one
# that shrinks by this factor from step to step. Higher values smooth more of the shape away.
_EXPLAINED, _DYING = 1.7, 0.75


@dataclass(frozen=True)
class Noise:
    """The scatter of the points across the surface."""

    deviation: float  # standard, as a length
    share: float  # the error that it causes in curvature, over the typical curvature


def _sample(points: np.ndarray) -> np.ndarray:
    """Rows as good as random, and the same however the cloud is turned, scaled or shuffled."""
    if len(points) <= _SAMPLE:
        return np.arange(len(points))
    offsets = points - np.einsum("md->d", points) / len(points)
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
    least = 0.045 / _size(points[rows])
    return Noise(deviation, float(error / max(_typical(wide.bend / wide.reach), least)))


def _curvature_error(deviation: float, length: float, count: float) -> float:
    """The scatter of a quadric's curvature, fitted to `count` points within `length`."""
    return 5.0 * deviation / (length**2 * np.sqrt(count))


def choose_smoothing(rough: Cleaned, smoothing: float | Literal["auto"]) -> tuple[float, float]:
    """The smoothing length, zero for none, and the noise's deviation."""
    noise = measure_noise(rough.supports, rough.survey.dim)
    if smoothing != "auto":
        if smoothing > (across := 2 * _size(rough.survey.points)):
            raise SurfaceError(
                f"smoothing is {smoothing:.3g}, but the whole cloud is about {across:.3g} across. "
                'Give a length of a few point spacings, in the units of the points, or "auto".'
            )
        return float(smoothing), noise.deviation
    if noise.share < _TOLERATED:
        return 0.0, noise.deviation
    chosen, previous = 0.0, 0.0
    beyond = _Step(np.inf, np.inf, np.inf, np.inf)
    for step, following in pairwise(chain(_steps(rough, noise.deviation), [beyond])):
        # The steps of voxels change the curvature more than independent noise would, but that
        # change dies away with the length. One that does not is the shape, being smoothed away.
        dying = step.change < _DYING * previous or following.change < _DYING * step.change
        if step.change > _EXPLAINED * step.error and not dying:
            break
        chosen, previous = step.length, step.change
        if max(step.error, step.change / _EXPLAINED) < _TOLERATED * step.curvature:
            break
    return chosen, noise.deviation


class _Step(NamedTuple):
    """The typical curvature at one smoothing length."""

    length: float
    curvature: float
    change: float  # from the length before
    error: float  # that independent noise would cause


def _steps(rough: Cleaned, deviation: float) -> Iterator[_Step]:
    survey = rough.survey
    rows, reach = _sample(survey.points), float(np.median(survey.reach))
    widest = min(_WIDEST * reach, _LONGEST * _size(survey.points))
    length, before = reach, None
    while length < widest:
        jets = fit_over(rough, rows, length, deviation)[1]
        sides = np.einsum("md,md->m", jets.normals, rough.guides.normals[rows])
        curvature = jets.bend / jets.reach * np.sign(sides)
        count = SURVEY_COUNT[survey.dim] * (length / reach) ** (survey.dim - 1)
        if before is not None:
            error = _curvature_error(deviation, length, count)
            yield _Step(length, _typical(curvature), _typical(curvature - before), error)
        length, before = _STEP * length, curvature


def _size(points: np.ndarray) -> float:
    """The RMS distance from the centroid."""
    return float(np.sqrt(points.var(axis=0).sum()))
