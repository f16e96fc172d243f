"""The tests that decide whether a row can be kept."""

from collections.abc import Callable

import numpy as np

from ..compiled.csr import Block
from ..compiled.jit import jit
from ..compiled.threads import CHUNK, map_chunks
from ..geometry.prepare import Cloud
from ..neighbors.walk import mean_height, relate

# A Laplacian row is kept if -w_pp exceeds this share of the sum of the other |w_pq|. Higher is
# surer to keep the spectrum in the left half-plane, and widens more rows.
DOMINANCE = 0.5
# The RMS of ½(n_p + n_q)·(x_q - x_p), over the cutoff, above which the surface is under-resolved.
# Lower gives up high order on coarse smooth surfaces; higher keeps wrong rows at creases.
_ROUGH = 0.03


def _by_rows(block: Block, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    parts = map_chunks(lambda at: measure(block.weights[:, at]), len(block.rows), size=2 * CHUNK)
    return np.concatenate(parts)


def _size(weights: np.ndarray) -> np.ndarray:
    return np.einsum("dmk->m", np.abs(weights))


def is_finite(block: Block, cutoff: np.ndarray) -> np.ndarray:
    """The moment conditions could be met."""
    return np.isfinite(block.weights[:, :, 0]).all(axis=0)


def is_dominant(block: Block, cutoff: np.ndarray) -> np.ndarray:
    """The diagonal is negative, and large enough for the row to damp."""

    def dominant(weights: np.ndarray) -> np.ndarray:
        centre = -weights[0, :, 0]
        return centre > DOMINANCE * (_size(weights) - np.abs(centre))

    return _by_rows(block, dominant)


def is_bounded(block: Block, cutoff: np.ndarray, total_order: int, degree: int) -> np.ndarray:
    """The weights amplify noise no more than those of a sound one-sided row do."""
    limit = 3.0 * 4.0**total_order * 2.5**degree * len(block.weights) ** 0.5
    return _by_rows(block, _size) * cutoff**total_order < limit


def under_resolved(cloud: Cloud) -> np.ndarray:
    """The mask of creases, thin parts and coarse patches, where high order is stable but wrong."""
    rough = np.empty(len(cloud.points), bool)

    def work(at: slice) -> None:
        _mark_rough(cloud.points, cloud.normals, cloud.neighbors[at], cloud.radius[at], rough[at])

    map_chunks(work, len(rough))
    if cloud.lengths is not None:
        # Smoothing can gather the edge of a strip into a dense line, which hides its boundary.
        rough |= cloud.exposed & (cloud.supports.separation > 0) & (cloud.lengths > 0)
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
