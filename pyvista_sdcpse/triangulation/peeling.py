"""Long edges on a ragged boundary give way to the points behind them.

Only a wide gap is surely a hole. Once there is one, narrower gaps that open into it are part of
it. So a slit stays open along its length, and no new hole appears.
"""

import numpy as np

from ..geometry.cloud import Cloud
from ..mesh.halfedges import ends_of, on_boundary
from ..mesh.triangles import measure
from .cells import AT_HAND

# The longest edge of a ragged boundary, over the longest that the points around it usually have,
# which on scan lines is far above the spacing. Less suits Dirichlet values, and more suits fluxes.
_LONGEST = 1.7
_LAYERS = 24  # of triangles that may go, which bounds how far one point's influence reaches


def peel(cloud: Cloud, triangles: np.ndarray, mates: np.ndarray, ragged: np.ndarray) -> np.ndarray:
    """The mask of the triangles to remove, from the boundary among the `ragged` points inwards."""
    sides, peeled = on_boundary(mates), np.zeros(len(triangles), bool)
    sides = sides[ragged[np.array(ends_of(triangles, sides))].all(axis=0)]
    if not len(sides):
        return peeled
    lengths = measure(cloud.points, triangles).lengths.ravel()
    left, longest = np.bincount(triangles.ravel()), np.append(np.zeros(len(ragged)), np.nan)
    np.maximum.at(longest, triangles.ravel(), lengths)
    for _ in range(_LAYERS):
        around = np.hstack([cloud.neighbors[end, :AT_HAND] for end in ends_of(triangles, sides)])
        exceeded = (lengths[sides, None] > _LONGEST * longest[around]).sum(axis=1)
        faces = np.unique(sides[2 * exceeded > (around >= 0).sum(axis=1)] // 3)
        # No point may lose its last triangle.
        after = left - np.bincount(triangles[faces].ravel(), minlength=len(left))
        faces = faces[(after[triangles[faces]] > 0).all(axis=1)]
        np.subtract.at(left, triangles[faces], 1)
        peeled[faces] = True
        sides = mates.reshape(-1, 3)[faces].ravel()
        if not len(sides := sides[~peeled[sides // 3]]):
            break
    return peeled
