"""Means over neighbours."""

import numpy as np

from ..compiled.jit import jit
from ..compiled.threads import map_chunks


def average_over(values: np.ndarray, neighbors: np.ndarray, count: int) -> np.ndarray:
    """Of (m, k) values, over the first `count` of each row's neighbours."""
    values, means = np.ascontiguousarray(values), np.zeros(values.shape)
    map_chunks(lambda at: _add_up(values, neighbors[at], count, means[at]), len(values))
    return means / count


@jit
def _add_up(values: np.ndarray, neighbors: np.ndarray, count: int, sums: np.ndarray) -> None:
    for row in range(len(neighbors)):
        for j in range(count):
            for k in range(values.shape[1]):
                sums[row, k] += values[np.uint64(neighbors[row, j]), k]
