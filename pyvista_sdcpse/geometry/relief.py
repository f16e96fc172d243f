"""Pieces that are a relief over some plane, as terrain and single range scans are.

Seen from close by, a step whose riser was not scanned is like the edge of a thin part, and the
terraces come out facing opposite ways. Only a thin part has one layer above the other.
"""

import numpy as np

from ..neighbors.search import nearest_neighbors
from ..neighbors.tree import build_tree
from .local_fits import NEAREST, LocalFits
from .sheets import InitialNormals
from .typical import SAMPLE, mean_by, some_of_each

# A piece may be a relief if its normals have this mean square along one axis. A twisted ribbon,
# which faces both ways without overlapping, has a half.
_ALIGNED = 0.6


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
    flat = fits.points - fits.points[0]
    flat -= np.einsum("md,md->m", flat, axes[pieces])[:, None] * axes[pieces]
    # Setting the pieces apart lets one tree serve them all.
    flat[:, 0] += 3 * np.abs(flat).max() * pieces
    bare = backward & ~overlapped(fits.points, initial.normals, initial.layer_gap, flat, backward)
    relief = np.bincount(pieces, bare) > 0.5 * np.bincount(pieces, backward)
    signs[relief[pieces] & (mean_by(facets, bare) > 0.5)[facets]] *= -1


def _relief_axes(normals: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The axis along which each piece's normals lie, or zero if there is none."""
    rows = some_of_each(pieces, SAMPLE)
    products = (normals[rows, :, None] * normals[rows, None]).reshape(-1, 9)
    shares, directions = np.linalg.eigh(mean_by(pieces[rows], products).reshape(-1, 3, 3))
    return directions[..., -1] * (shares[:, -1:] > _ALIGNED)


def overlapped(
    points: np.ndarray, normals: np.ndarray, gap: np.ndarray, image: np.ndarray, asked: np.ndarray
) -> np.ndarray:
    """The mask of the `asked` points that share their place in an `image` with another layer."""
    tree, order = build_tree(image)
    places = np.flatnonzero(asked[order])
    rows, near = order[places], order[nearest_neighbors(tree, NEAREST + 1, places)[0]]
    heights = np.abs(np.einsum("mkd,md->mk", points[near] - points[rows, None], normals[rows]))
    found = np.zeros(len(points), bool)
    found[rows] = (heights > gap[rows, None]).sum(axis=1) >= 2
    return found
