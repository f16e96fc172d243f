"""Links that keep a piece in one piece, where its triangles fall apart."""

import numpy as np

from ..compiled.components import components
from ..geometry.cloud import Cloud
from ..neighbors.search import nearest_neighbors

_CANDIDATES = 30
_ALIKE = 1.5  # a component takes every link within this factor of its shortest


def joined(labels: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """New labels 0, 1, ... for the points, once (k, 2) pairs of them are joined."""
    return components(labels[pairs[:, 0]], labels[pairs[:, 1]], labels.max(initial=-1) + 1)[labels]


def find_links(cloud: Cloud, component: np.ndarray) -> np.ndarray:
    """The (k, 2) pairs that join each component to the nearest points of its piece."""
    pieces, links = cloud.supports.sheets.pieces, np.empty((0, 2), np.int32)
    while component.max(initial=-1) > pieces.max(initial=-1):
        # All but the largest component of a piece look for a link; two equal halves both do.
        sizes = np.bincount(component)[component]
        rows = np.flatnonzero(2 * sizes <= np.bincount(pieces)[pieces])
        near, _ = nearest_neighbors(cloud.supports.tree, _CANDIDATES, rows)
        beyond = (near >= 0) & (pieces[near] == pieces[rows, None])
        beyond &= component[near] != component[rows, None]
        facing = np.flatnonzero(beyond.any(axis=1))
        pairs = near[facing[:, None], np.c_[0 * facing, beyond[facing].argmax(axis=1)]]
        if not len(pairs):
            break
        lengths = np.linalg.norm(np.subtract(*cloud.points[pairs.T]), axis=1)
        shortest = np.full(len(component), np.inf)
        np.minimum.at(shortest, component[pairs[:, 0]], lengths)
        pairs = pairs[lengths < _ALIKE * shortest[component[pairs[:, 0]]]]
        links, component = np.vstack([links, pairs]), joined(component, pairs)
    return np.unique(np.sort(links, axis=1), axis=0)
