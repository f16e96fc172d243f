"""Where the points are too far apart for the shape."""

import numpy as np

from ..compiled.jit import jit
from ..compiled.threads import map_chunks
from ..neighbors.walk import mean_height, relate
from .cloud import Cloud

# The RMS of ½(n_p + n_q)·(x_q - x_p), over the cutoff, above which the surface is under-resolved.
# Lower gives up high order on coarse smooth surfaces; higher keeps wrong rows at creases.
_ROUGH = 0.03


def under_resolved(cloud: Cloud) -> np.ndarray:
    """The mask of creases, thin parts and coarse patches, where high order is stable but wrong."""
    rough = np.empty(len(cloud.points), bool)

    def work(at: slice) -> None:
        _mark_rough(cloud.points, cloud.normals, cloud.neighbors[at], cloud.radius[at], rough[at])

    map_chunks(work, len(rough))
    if cloud.lengths is not None:
        # Smoothing can gather the edge of a strip into a dense line, which hides its boundary.
        rough |= cloud.near_boundary & (cloud.supports.separation > 0) & (cloud.lengths > 0)
    return rough


@jit
def _mark_rough(
    points: np.ndarray,
    normals: np.ndarray,
    neighbors: np.ndarray,
    radius: np.ndarray,
    rough: np.ndarray,
) -> None:
    for row in range(len(neighbors)):
        p, squares, count = np.int64(neighbors[row, 0]), 0.0, 0
        for j in range(1, neighbors.shape[1]):
            if neighbors[row, j] >= 0:
                cosine, over_p, over_q, _ = relate(points, normals, p, np.int64(neighbors[row, j]))
                squares += mean_height(cosine, over_p, over_q) ** 2
                count += 1
        rough[row] = squares >= count * (_ROUGH * radius[row]) ** 2
