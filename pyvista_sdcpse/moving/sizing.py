"""The spacing that each part of a moving surface should have."""

from dataclasses import dataclass

import numpy as np

from ..discretization import Discretization
from .frame import Frame
from .state import Breakdown

# The normals should turn by this many radians from one point to the next, at most. The error of
# curvature goes with its square, and the number of points with its inverse square.
# Where the input was coarser than that, it may stay so.
_TURN = 0.08
# The spacing may grow by this much per unit of distance. Steeper gives lopsided supports.
_GRADING = 0.15
# A feature that needs a spacing this many times finer than the input's is taken for a pinch.
_FINEST = 24
# A surface that has shrunk to this share of its size has collapsed. Any smaller, and the time that
# is left is below the error of the steps.
_COLLAPSED = 1e-2
# Growth alone adds points up to this many times the input's; beyond that the spacing grows too.
_MOST_GROWTH = 8
# Wrinkles that need this many times the input's points, and 100,000 more, stop the flow.
_MOST_POINTS = 30


@dataclass(frozen=True)
class Sizing:
    """What the input's sampling was. The arrays ride with the n points."""

    spacing: np.ndarray
    turn: np.ndarray  # between neighbouring normals, that is tolerated here
    size: float
    count: int


def initial_sizing(frame: Frame) -> Sizing:
    """The sizing under which a frame needs no change."""
    surface = frame.surface
    spacing = surface.spacing[_near(surface)].mean(axis=1)
    turn = _tolerated(surface, _bending(surface), spacing)
    return Sizing(spacing[frame.owners], turn[frame.owners], frame.size, len(spacing))


def wanted_spacing(frame: Frame, sizing: Sizing) -> tuple[np.ndarray, np.ndarray]:
    """The spacing that each of the n points should have, and its tolerated turn from now on."""
    surface, tangents = frame.surface, frame.surface.dim - 1
    if frame.size < _COLLAPSED * sizing.size:
        raise Breakdown(f"the surface collapses, {place(frame.points.mean(axis=0))}")
    original, bending = frame.restrict(sizing.spacing), _bending(surface)
    # Once a crease has been smoothed away, it is no longer an excuse.
    turn = np.minimum(frame.restrict(sizing.turn), _tolerated(surface, bending, original))
    growth = np.sum(surface.areas / original**tangents) / (_MOST_GROWTH * sizing.count)
    usual = original * max(growth, 1.0) ** (1 / tangents)
    spacing = usual / np.maximum(1.0, bending * usual / turn)
    fineness = original * min(frame.size / sizing.size, 1.0) / spacing
    if fineness.max() > _FINEST:
        where = place(surface.points[fineness.argmax()])
        raise Breakdown(f"the surface pinches off, folds or collapses {where}")
    spacing = _graded(surface, spacing, usual)
    if np.sum(surface.areas / spacing**tangents) > _MOST_POINTS * sizing.count + 100_000:
        raise Breakdown("the surface wrinkles more finely than its points can follow")
    return spacing[frame.owners], turn[frame.owners]


def place(point: np.ndarray) -> str:
    """A position, in words."""
    return f"near ({', '.join(f'{x:.4g}' for x in point)})"


def _near(surface: Discretization) -> np.ndarray:
    near = surface.neighbors[:, : 13 if surface.dim == 3 else 5]
    return np.where(near < 0, near[:, :1], near)


def _bending(surface: Discretization) -> np.ndarray:
    """The largest principal curvature in size. The median keeps one bad normal from counting."""
    shape = np.nan_to_num(surface.shape_operator)
    return np.median(np.abs(np.linalg.eigvalsh(shape)).max(axis=1)[_near(surface)], axis=1)


def _tolerated(surface: Discretization, bending: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    return np.maximum(_TURN, (bending * spacing)[_near(surface)].max(axis=1))


def _graded(surface: Discretization, spacing: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Let each refined part's spacing rise gently to the usual one."""
    near = _near(surface)
    rise = _GRADING * np.linalg.norm(surface.points[near] - surface.points[:, None], axis=2)
    refined = np.where(spacing < usual, spacing, np.inf)
    while True:
        spread = (refined[near] + rise).min(axis=1)
        spread[spread >= usual] = np.inf
        if not (spread < 0.99 * refined).any():
            return np.minimum(spread, usual)
        refined = spread
