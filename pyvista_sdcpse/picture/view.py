"""Choose where to look from."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SurfaceError
from ..geometry.orientation import CLOSED

# The length of the mean unit normal is 0 on a closed surface, 0.5 on a hemisphere, 1 on a plane.
_FLAT = 0.85
# Degrees off an axis: enough to show depth, little enough to keep the outline recognisable.
_TURN, _RISE_OVER_FLAT = 20.0, 50.0


def in_frame(points: np.ndarray) -> np.ndarray:
    """Mask the finite points, less any strays so far out that they would shrink the rest."""
    finite = np.isfinite(points).all(axis=1)
    if not finite.any():
        return finite
    low, high = np.quantile(points[finite], [0.02, 0.98], axis=0)
    margin = np.max(high - low) / 2
    return finite & ((points >= low - margin) & (points <= high + margin)).all(axis=1)


def camera_axes(
    points: np.ndarray, normals: np.ndarray, view: ArrayLike | None, up: ArrayLike
) -> np.ndarray:
    """Return unit rows that point right, up and toward the camera."""
    vertical = np.asarray(up, dtype=float)
    toward = _automatic_view(points, normals, vertical) if view is None else np.asarray(view, float)
    if toward.shape != (3,) or not 0 < np.linalg.norm(toward) < np.inf:
        raise SurfaceError(f"The view must be three finite numbers, not all zero; got {view!r}.")
    toward = _unit(toward)
    right = _unit(np.cross(_top(toward, vertical), toward))
    return np.array([right, np.cross(toward, right), toward])


def _automatic_view(points: np.ndarray, normals: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Face an open scan from the side of its normals, and anything else from its broad side."""
    facing = normals.mean(axis=0)
    openness = np.linalg.norm(facing)
    if openness > _FLAT:
        return _lean(_unit(facing), -_top(_unit(facing), up), 90 - _RISE_OVER_FLAT)
    if openness > CLOSED:
        return facing
    spread = points.std(axis=0)
    vertical = int(np.argmax(np.abs(up)))
    level = [axis for axis in (2, 1, 0) if axis != vertical]
    # The bias keeps a round object from being turned by chance.
    depth = level[1] if spread[level[1]] < 0.9 * spread[level[0]] else level[0]
    front = np.diag([1.0, -1.0, 1.0])[depth]
    lies_flat = spread[vertical] < 0.6 * spread[depth]
    turned = _lean(front, np.cross(front, _unit(up)), _TURN)
    return _lean(turned, _unit(up), _RISE_OVER_FLAT if lies_flat else _TURN)


def _top(toward: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Return `up`, or if the camera looks nearly along it, another axis."""
    return next(axis for axis in (_unit(up), *np.eye(3)[[1, 2]]) if abs(axis @ toward) < 0.9)


def _lean(direction: np.ndarray, side: np.ndarray, degrees: float) -> np.ndarray:
    return np.cos(np.radians(degrees)) * direction + np.sin(np.radians(degrees)) * side


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
