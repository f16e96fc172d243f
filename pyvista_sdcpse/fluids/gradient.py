"""A gradient with small weights, for the pressure and for the divergence.

The usual rows lean on the closest neighbours. On random points div grad then has eigenvalues of the
wrong sign, and taking the divergence out of a velocity amplifies its noise fivefold. Under a flat
window the rows are less accurate, at the same order, and hardly amplify it at all.
"""

import numpy as np
from scipy import sparse

from ..analysis.plane_fit import fit_weights
from ..compiled.csr import Block, to_matrices
from ..compiled.threads import map_chunks
from ..discretization import Discretization

# Of the window, over the support's radius.
_WIDTH = 0.7
# The sum of a row's weights times the spacing, for each degree, above which its support is
# lopsided and is doubled. That is about one row in a hundred on random points.
_LOPSIDED = 0.8
# So many times that, and the support does not determine the polynomial.
_WILD = 4.0


def smooth_gradient(surface: Discretization, rows: np.ndarray) -> sparse.csr_array:
    """These rows of the matrix from numbers to vectors in `Frames`."""
    cloud, count, blocks = surface.cloud, len(surface.points), []
    limit = (0.6 + _LOPSIDED * surface.order) / surface.spacing

    def fit(near: np.ndarray, degree: int) -> np.ndarray:
        def work(at: slice) -> Block:
            slopes = np.moveaxis(fit_weights(cloud, near[at], degree, _WIDTH)[..., 1:], 2, 0)
            return Block(near[at, 0], near[at], slopes)

        blocks.extend(found := map_chunks(work, len(near)))
        sizes = [np.hypot(*block.weights).sum(axis=1) for block in found]
        return np.concatenate([np.empty(0), *sizes]) / limit[near[:, 0]]

    lopsided = rows[fit(surface.neighbors[rows], surface.order) > 1]
    wider = cloud.supports.query(2 * surface.neighbors.shape[1], lopsided)[0]
    fit(surface.neighbors[lopsided[fit(wider, surface.order) > _WILD]], 1)
    first, second = to_matrices(blocks, (count, count))
    return sparse.csr_array(first + 1j * second)
