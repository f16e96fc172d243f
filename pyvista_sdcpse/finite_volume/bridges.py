"""Links that keep a piece in one piece, where its Voronoi rows would fall apart into islands."""

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import linked_parts
from ..geometry.prepare import Cloud
from ..neighbors.search import nearest_neighbors

_WEIGHT = 0.5  # that of a typical Voronoi edge
_CANDIDATES = 30


def bridge_islands(cloud: Cloud, laplacian: csr_array, areas: np.ndarray) -> csr_array:
    """Join each island to the nearest point of its piece, until heat can reach every point."""
    pieces = cloud.supports.sheets.pieces
    while True:
        count, island = linked_parts(laplacian)
        if count <= pieces.max() + 1:
            return laplacian
        # All but a piece's mainland look for a shore; two equal halves both do.
        sizes = np.bincount(island)[island]
        rows = np.flatnonzero(2 * sizes <= np.bincount(pieces)[pieces])
        near, _ = nearest_neighbors(cloud.supports.tree, _CANDIDATES, rows)
        ashore = (
            (near >= 0)
            & (pieces[near] == pieces[rows, None])
            & (island[near] != island[rows, None])
        )
        coast = np.flatnonzero(ashore.any(axis=1))
        first, second = rows[coast], near[coast, ashore[coast].argmax(axis=1)]
        if not len(first):
            return laplacian
        lengths = np.linalg.norm(cloud.points[first] - cloud.points[second], axis=1)
        shortest = np.full(count, np.inf)
        np.minimum.at(shortest, island[first], lengths)
        chosen = lengths < 1.5 * shortest[island[first]]
        p, q = np.r_[first[chosen], second[chosen]], np.r_[second[chosen], first[chosen]]
        weights = _WEIGHT / areas[p] / cloud.spacing[p] ** (3 - cloud.dim)
        entries = np.r_[p, p].astype(np.int32), np.r_[q, p].astype(np.int32)
        laplacian = laplacian + csr_array((np.r_[weights, -weights], entries), laplacian.shape)
