"""Means and extremes over each connected piece."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..discretization import Discretization


@dataclass(frozen=True)
class Pieces:
    """Each point's piece, and a (pieces, points) matrix of areas, with its row sums."""

    labels: np.ndarray
    weights: sparse.csr_array
    totals: np.ndarray

    @classmethod
    def of(cls, surface: Discretization, labels: np.ndarray | None = None) -> "Pieces":
        """The pieces of a surface, or those with the given labels."""
        labels = surface.pieces if labels is None else labels
        weights = sparse.csr_array((surface.areas, (labels, np.arange(len(labels)))))
        return cls(labels, weights, weights.sum(axis=1))

    def within(self, mask: np.ndarray) -> "Pieces":
        """The same pieces, with only some of their points."""
        weights = self.weights[:, mask]
        return Pieces(self.labels[mask], weights, weights.sum(axis=1))

    def means(self, values: np.ndarray) -> np.ndarray:
        """The area-weighted mean of (m,) or (m, s) values on each piece; 0 on an empty one."""
        return ((self.weights @ values).T / np.where(self.totals > 0, self.totals, 1)).T

    def any(self, mask: np.ndarray) -> np.ndarray:
        """Whether each piece has a point of the mask."""
        return np.bincount(self.labels[mask], minlength=len(self.totals)) > 0
