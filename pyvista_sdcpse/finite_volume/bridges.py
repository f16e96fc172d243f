"""Links that keep a piece in one piece, where its Voronoi rows would fall apart into components."""

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import linked_parts
from ..geometry.prepare import Cloud
from ..neighbors.search import nearest_neighbors

_WEIGHT = 0.5  # that of a typical Voronoi edge
_CANDIDATES = 30


def bridge_components(cloud: Cloud, laplacian: csr_array, areas: np.ndarray) -> csr_array:
    """Join each component to the nearest point of its piece, until heat can reach every point."""
    pieces = cloud.supports.sheets.pieces
    while True:
        count, component = linked_parts(laplacian)
        if count <= pieces.max() + 1:
            return laplacian
        # All but the largest component of a piece look for a link; two equal halves both do.
        sizes = np.bincount(component)[component]
        rows = np.flatnonzero(2 * sizes <= np.bincount(pieces)[pieces])
        near, _ = nearest_neighbors(cloud.supports.tree, _CANDIDATES, rows)
        beyond = (
            (near >= 0)
            & (pieces[near] == pieces[rows, None])
            & (component[near] != component[rows, None])
        )
        facing = np.flatnonzero(beyond.any(axis=1))
        first, second = rows[facing], near[facing, beyond[facing].argmax(axis=1)]
        if not len(first):
            return laplacian
        lengths = np.linalg.norm(cloud.points[first] - cloud.points[second], axis=1)
        shortest = np.full(count, np.inf)
        np.minimum.at(shortest, component[first], lengths)
        chosen = lengths < 1.5 * shortest[component[first]]
        p, q = np.r_[first[chosen], second[chosen]], np.r_[second[chosen], first[chosen]]
        weights = _WEIGHT / areas[p] / cloud.spacing[p] ** (3 - cloud.dim)
        entries = np.r_[p, p].astype(np.int32), np.r_[q, p].astype(np.int32)
        laplacian = laplacian + csr_array((np.r_[weights, -weights], entries), laplacian.shape)
