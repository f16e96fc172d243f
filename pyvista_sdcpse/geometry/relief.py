"""Pieces that are a relief over some plane, as terrain and single range scans are.

Seen from close by, a step whose riser was not scanned is like the edge of a thin part, and the
terraces come out facing opposite ways. Only a thin part has one layer above the other.
"""

import numpy as np

from ..neighbors.search import nearest_neighbors
from ..neighbors.tree import build_tree
from .local_fits import LocalFits
from .sheets import InitialNormals
from .typical import mean_by

# A piece may be a relief if its normals have this mean square along one axis. A twisted ribbon,
# which faces both ways without overlapping, has a half.
_ALIGNED = 0.6
_SMALL = 20  # points in a facet that is mere roughness; a larger one may be a true overhang
_OVERHANGS = 0.03  # the share of a relief that may face backward under another layer
_ABOVE = 8  # neighbours in projection, among which another layer would show


def turn_terraces(
    fits: LocalFits,
    initial: InitialNormals,
    signs: np.ndarray,
    pieces: np.ndarray,
    facets: np.ndarray,
) -> None:
    """Turn, in `signs`, the facets of a relief that face backward with nothing in front of them."""
    if facets.max() == pieces.max():
        return
    axes = _relief_axes(initial.normals, pieces)
    if not axes.any():
        return
    facing = np.einsum("md,md->m", initial.normals, axes[pieces]) * signs
    facing *= np.where(np.bincount(pieces, facing) < 0, -1, 1)[pieces]
    backward = (mean_by(facets, facing) < 0)[facets]
    if not backward.any():
        return
    bare = backward & ~_overlapped(fits, initial, axes, pieces, backward)
    relief = np.bincount(pieces, bare) > 0.5 * np.bincount(pieces, backward)
    relief |= mean_by(pieces, backward & ~bare) < _OVERHANGS
    small = np.bincount(facets) < _SMALL
    signs[relief[pieces] & backward & (small | (mean_by(facets, bare) > 0.5))[facets]] *= -1


def _relief_axes(normals: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The axis along which each piece's normals lie, or zero if there is none."""
    tensor = np.zeros((pieces.max() + 1, 3, 3))
    for row, column in zip(*np.tril_indices(3), strict=True):
        tensor[:, row, column] = mean_by(pieces, normals[:, row] * normals[:, column])
    shares, directions = np.linalg.eigh(tensor)
    return directions[..., -1] * (shares[:, -1:] > _ALIGNED)


def _overlapped(
    fits: LocalFits,
    initial: InitialNormals,
    axes: np.ndarray,
    pieces: np.ndarray,
    asked: np.ndarray,
) -> np.ndarray:
    """The mask of the `asked` points that have another layer of their piece over or under them."""
    points, axis = fits.points - fits.points[0], axes[pieces]
    flat = points - np.einsum("md,md->m", points, axis)[:, None] * axis
    # Setting the pieces apart lets one tree serve them all.
    flat[:, 0] += 3 * np.abs(flat).max() * pieces
    tree, order = build_tree(flat)
    places = np.flatnonzero(asked[order])
    rows, near = order[places], order[nearest_neighbors(tree, _ABOVE, places)[0]]
    off = np.abs(np.einsum("mkd,md->mk", points[near] - points[rows, None], initial.normals[rows]))
    overlapped = np.zeros(len(points), bool)
    overlapped[rows] = (off > initial.layer_gap[rows, None]).sum(axis=1) >= 2
    return overlapped
