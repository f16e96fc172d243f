"""How far a rank's rows look: balls that must hold the same points as in the whole cloud.

The radii come from the local cloud. Where points are missing, supports come out too wide and a
false rim appears, so the balls only grow, and the missing points are found.
"""

import numpy as np

from ..discretization import Discretization
from .partition import Part

# A point's normal needs its support, and the verdicts on that support's points need theirs: in all,
# at most this many radii, since a neighbour's radius is at most twice the point's.
_PLAIN = 3.0
# A rim is fitted along two runs of its points, and a crease is settled over several supports.
_DEEP = 4.5
_SMOOTHED = 2.0  # smoothing lengths over which a point's new place is fitted
# An unusable point has no support. Its verdict rests on about this many nearest points, which
# overlap so much that a sample of many such points will do.
_WITNESSES, _MOST_UNUSABLE = 400, 4000
_SLACK = 1.6  # a halo that has to grow overshoots by this factor: more points, fewer rebuilds


def needed_balls(
    surface: Discretization, points: np.ndarray, used: np.ndarray, part: Part
) -> np.ndarray:
    """Rows for `Halo.cover`, around the `used` ones of the local `points`, own points first."""
    cloud, index = surface.cloud, surface.indexing.index
    if not np.isfinite(part.region).any():
        return np.empty((0, part.dim + 2))
    radii = _PLAIN * np.maximum(cloud.reach, cloud.scale)
    deep = np.flatnonzero(surface.rim | surface.rough)
    radii[deep] = np.maximum(radii[deep], _DEEP * cloud.scale[deep])
    radii = surface.indexing.expand(radii + _SMOOTHED * cloud.smoothing)
    wider = _SLACK * radii

    unusable = np.flatnonzero(index[: len(part.rows)] < 0)
    unusable = unusable[np.isfinite(points[unusable]).all(axis=1)]
    if len(unusable):
        from scipy.spatial import KDTree

        unusable = unusable[:: len(unusable) // _MOST_UNUSABLE + 1]
        # Distinct points if there are enough, since repeats are no further witnesses.
        others = surface.points if len(surface.points) > _WITNESSES else points
        others = others[np.isfinite(others).all(axis=1)]
        tree = KDTree(others, balanced_tree=False)
        # No slack: a wider ball around a distant outlier would take in the whole cloud.
        radii[unusable] = tree.query(points[unusable], [min(_WITNESSES, len(others))])[0][:, 0]
        wider[unusable] = radii[unusable]

    outside = np.zeros(len(points), bool)
    for side, axis in np.argwhere(np.isfinite(part.region)):
        outside |= (points[:, axis] - part.region[side, axis]) * (1 - 2 * side) <= wider
    rows = np.flatnonzero(outside & used)
    return np.column_stack([points[rows], radii[rows], wider[rows]])
