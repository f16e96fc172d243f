"""Means over each connected piece."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .layout import Layout


@dataclass(frozen=True)
class Pieces:
    """Each point's piece and area, and each piece's total area."""

    layout: Layout
    labels: np.ndarray
    areas: np.ndarray
    weights: sparse.csc_array  # (pieces, points) areas
    totals: np.ndarray

    @classmethod
    def of(cls, layout: Layout, count: int, labels: np.ndarray, areas: np.ndarray) -> "Pieces":
        """So many pieces, from each point's label and area."""
        weights = sparse.csc_array((areas, labels, np.arange(len(areas) + 1)), (count, len(areas)))
        return cls(layout, labels, areas, weights, layout.sum(weights @ np.ones(len(areas))))

    def within(self, mask: np.ndarray) -> "Pieces":
        """The same pieces, with only some of their points."""
        if self.layout.all(mask):
            return self
        layout = self.layout.within(mask)
        return Pieces.of(layout, len(self.totals), self.labels[mask], self.areas[mask])

    def means(self, values: np.ndarray) -> np.ndarray:
        """The area-weighted mean of (m,) or (m, s) values on each piece; 0 on an empty one."""
        integrals = self.layout.sum(self.weights @ values)
        return (integrals.T / np.where(self.totals > 0, self.totals, 1)).T

    def counts(self, mask: np.ndarray) -> np.ndarray:
        """How many points of the mask each piece has."""
        return self.layout.sum(np.bincount(self.labels[mask], minlength=len(self.totals)))

    def any(self, mask: np.ndarray) -> np.ndarray:
        """Whether each piece has a point of the mask."""
        return self.counts(mask) > 0

    def highest(self, values: np.ndarray) -> np.ndarray:
        """The maximum of (m, s) values on each piece."""
        found = np.full((values.shape[1], len(self.totals)), -np.inf)
        for row, column in zip(found, values.T, strict=True):
            np.maximum.at(row, self.labels, column)
        return self.layout.max(found).T
