"""The tests that decide whether a row can be kept."""

from collections.abc import Callable

import numpy as np

from ..compiled.csr import Block
from ..compiled.threads import CHUNK, map_chunks

# A Laplacian row is kept if -w_pp exceeds this share of the sum of the other |w_pq|. Higher is
# surer to keep the spectrum in the left half-plane, and widens more rows.
DOMINANCE = 0.5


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
