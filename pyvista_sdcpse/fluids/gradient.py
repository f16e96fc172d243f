"""A gradient with small weights, for the pressure and for the divergence.

The usual rows lean on the closest neighbours. On random points div grad then has eigenvalues of the
wrong sign, and taking the divergence out of a velocity amplifies its noise fivefold. Under a flat
window the rows are less accurate, at the same order, and that gain is within one per cent of 1.
"""

import numpy as np
from scipy import sparse

from ..analysis.plane_fit import fit_weights
from ..compiled.csr import Block, to_matrices
from ..compiled.threads import map_chunks
from ..discretization import Discretization, MeshDiscretization
from .frames import Frames

# Of the window, over the support's radius.
_WIDTH = 0.7
# The sum of a row's weights times the spacing, for each degree, above which its support is
# lopsided and is doubled. That is about one row in a hundred on random points.
_LOPSIDED = 0.8
# So many times that, and the support does not determine the polynomial.
_WILD = 4.0


def smooth_gradient(surface: Discretization, frames: Frames) -> sparse.csr_array:
    """From numbers to vectors in `frames`."""
    cloud, count, blocks = surface.cloud, len(surface.points), []
    limit = (0.6 + _LOPSIDED * surface.order) / surface.spacing

    def fit(near: np.ndarray, degree: int) -> np.ndarray:
        def work(at: slice) -> Block:
            slopes = np.moveaxis(fit_weights(cloud, near[at], degree, _WIDTH)[..., 1:], 2, 0)
            return Block(near[at, 0], near[at], slopes)

        blocks.extend(found := map_chunks(work, len(near)))
        sizes = [np.hypot(*block.weights).sum(axis=1) for block in found]
        return np.concatenate([np.empty(0), *sizes]) / limit[near[:, 0]]

    smooth = np.flatnonzero(~surface.rough)
    lopsided = smooth[fit(surface.neighbors[smooth], surface.order) > 1]
    wider = cloud.supports.query(2 * surface.neighbors.shape[1], lopsided)[0]
    wild = lopsided[fit(wider, surface.order) > _WILD]
    fit(surface.neighbors[np.r_[wild, np.flatnonzero(surface.rough)]], 1)
    first, second = to_matrices(blocks, (count, count))
    gradient = first + 1j * second
    if isinstance(surface, MeshDiscretization) and surface.rough.any():
        parts = zip(frames.axes.T * surface.rough, surface.gradient, strict=True)
        from_faces = sum(sparse.diags_array(axis) @ part for axis, part in parts)
        gradient = sparse.diags_array(1.0 - surface.rough) @ gradient + from_faces
    return sparse.csr_array(gradient)
