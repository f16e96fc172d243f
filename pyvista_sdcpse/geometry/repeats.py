"""Points that are so close together that they should act as one."""

import numpy as np

from ..compiled.components import components
from ..neighbors.search import distance_to
from .typical import quantile

# Closer than this share of a support's radius is a repeat, give or take rounding.
_REPEAT = 1e-5
# Closer than this is a near-repeat. Merging moves a point and so costs accuracy; it is done only
# when over `_TOO_MANY` of the points are that close, many times what chance gives.
_NEAR_REPEAT = 0.02
_TOO_MANY = 0.15


def find_repeats(points: np.ndarray, neighbors: np.ndarray, dim: int) -> np.ndarray | None:
    """A label 0, 1, ... for each point, shared by repeats; None if there are none."""
    if len(points) < 2:
        return None
    nearest, radius = (
        distance_to(points, neighbors, min(column, len(points) - 1))
        for column in (1, neighbors.shape[1] - 1)
    )
    # Along a curve, chance brings points together far more often than over a surface.
    near = _NEAR_REPEAT if dim == 3 else _NEAR_REPEAT**2
    typical = quantile(radius)
    # A whole support may consist of copies of one point, as at the pole of a globe.
    limit = np.where(radius < _REPEAT * typical, radius, _REPEAT * np.minimum(radius, typical))
    if np.mean((nearest > limit) & (nearest < near * radius)) > _TOO_MANY:
        limit = np.maximum(limit, near * np.minimum(radius, 2 * typical))
    rows = np.flatnonzero(nearest <= limit)
    if not len(rows):
        return None
    distances = np.linalg.norm(points[neighbors[rows]] - points[rows, None], axis=2)
    row, column = np.nonzero((distances <= limit[rows, None] * (1 + 1e-9)) & (neighbors[rows] >= 0))
    labels = components(rows[row], neighbors[rows[row], column], len(points))
    return labels if labels.max() + 1 < len(points) else None
