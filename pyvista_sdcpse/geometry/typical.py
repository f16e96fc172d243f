"""Typical values of a cloud, from which thresholds are set."""

import numpy as np


def quantile(values: np.ndarray, share: float = 0.5) -> float:
    """The value with this share of the others below it; much quicker than interpolating."""
    place = int(share * (len(values) - 1))
    return float(np.partition(values, place)[place])


def evenly(count: int, size: int = 5000) -> slice:
    """At most `size` of so many rows. In tree order, they are spread over the whole cloud."""
    return slice(None, None, count // size + 1)


def mean_by(
    labels: np.ndarray, values: np.ndarray, weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """The weighted mean for each label; zero for one with no weight."""
    weights = np.broadcast_to(weights, labels.shape)
    return np.bincount(labels, weights * values) / (np.bincount(labels, weights) + 1e-300)
