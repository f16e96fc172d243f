"""Typical values of a cloud, from which thresholds are set."""

import numpy as np
from scipy.sparse import csc_array

SAMPLE = 5000  # so many points or faces tell what is typical of any number
FEW, SOME, NEARLY_ALL = 0.02, 0.1, 0.97  # shares of a piece


def quantile(values: np.ndarray, share: float = 0.5) -> float:
    """The value with this share of the others below it; much quicker than interpolating."""
    place = int(share * (len(values) - 1))
    return float(np.partition(values, place)[place])


def quantile_by(labels: np.ndarray, values: np.ndarray, share: float = 0.5) -> np.ndarray:
    """At each point, the quantile of the values that have its label."""
    if not labels.any():
        return np.broadcast_to(quantile(values, share), len(values))
    groups = rows_of(labels, np.arange(labels.max() + 1))
    return np.array([quantile(values[rows], share) for rows in groups])[labels]


def evenly(count: int, size: int = SAMPLE) -> slice:
    """At most `size` of so many rows. In tree order, they are spread over the whole cloud."""
    return slice(None, None, count // size + 1)


def mean_by(
    labels: np.ndarray, values: np.ndarray, weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """The weighted mean of (m,) or (m, k) values for each label; zero for one with no weight."""
    starts, shape = np.arange(len(labels) + 1), (labels.max(initial=-1) + 1, len(labels))
    sums = csc_array((np.full(len(labels), weights, float), labels, starts), shape)
    return ((sums @ values).T / (sums @ np.ones(len(labels)) + 1e-300)).T


def some_of_each(labels: np.ndarray, size: np.ndarray | int) -> np.ndarray:
    """The rows of at most `size` points with each label, spread over all that have it."""
    sizes = np.bincount(labels, minlength=np.size(size))
    order = np.argsort(labels, kind="stable") if len(sizes) > 1 else np.arange(len(labels))
    taken = np.minimum(sizes, size)
    owner = np.repeat(np.arange(len(sizes)), taken)
    turn = np.arange(len(owner)) - (np.cumsum(taken) - taken)[owner]
    return np.sort(order[(np.cumsum(sizes) - sizes)[owner] + turn * sizes[owner] // taken[owner]])


def rows_of(labels: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
    """The ascending rows of each of the `wanted` labels."""
    order = np.argsort(labels, kind="stable")
    starts, ends = np.searchsorted(labels[order], [wanted, wanted + 1])
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]
