"""Means over neighbours."""

import numpy as np
from scipy.sparse import csr_array


def average_over(values: np.ndarray, neighbors: np.ndarray, count: int) -> np.ndarray:
    """Of (m, k) values, over the first `count` of each row's neighbours."""
    columns, starts = neighbors[:, :count].ravel(), count * np.arange(len(values) + 1)
    return csr_array((np.ones(len(columns)), columns, starts), (len(values),) * 2) @ values / count
