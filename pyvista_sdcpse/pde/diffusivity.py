"""The operator div(D grad u), for a diffusivity D that may vary in space."""

import numpy as np
from scipy import sparse

from ..discretization import Discretization

# Where a jump in D leaves a row's centre with less than this share of its other weights, the row
# would be unstable. Lower keeps more rows at full order.
_DOMINANCE = 0.4


def diffusion_terms(
    surface: Discretization, diffusivity: np.ndarray, fixed: np.ndarray | None, flux: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix and the source with div(D grad u) = matrix @ u + source.

    `diffusivity` is (m,), and `flux` the (m, s) outward conormal derivatives.
    """
    laplacian, column = surface.laplacian(fixed), diffusivity[:, None]
    source = (column * (laplacian.flux @ flux) + laplacian.flux @ (column * flux)) / 2
    if (diffusivity == diffusivity[0]).all():
        return diffusivity[0] * laplacian.matrix, source
    matrix = _weighted(laplacian.matrix, diffusivity)
    weak = _dominance(matrix) < np.minimum(_DOMINANCE, 0.8 * _dominance(laplacian.matrix))
    if weak.any():
        positive = sparse.diags_array(weak / surface.areas) @ surface.stiffness
        matrix = sparse.diags_array(1.0 - weak) @ matrix + _weighted(positive, diffusivity)
    return matrix, source


def _weighted(laplacian: sparse.csr_array, diffusivity: np.ndarray) -> sparse.csr_array:
    """Each weight times the mean D of its ends: that is (D Δu + Δ(D u) - u ΔD) / 2, exactly."""
    entries = laplacian.tocoo()
    mean = (diffusivity[entries.row] + diffusivity[entries.col]) / 2
    weights = entries.data * mean * (entries.row != entries.col)
    return balanced(sparse.csr_array((weights, (entries.row, entries.col)), entries.shape))


def balanced(weights: sparse.csr_array) -> sparse.csr_array:
    """The matrix whose diagonal makes each row of `weights` sum to zero."""
    return (weights - sparse.diags_array(weights.sum(axis=1))).tocsr()


def _dominance(matrix: sparse.csr_array) -> np.ndarray:
    centre = -matrix.diagonal()
    others = abs(matrix).sum(axis=1) - np.abs(centre)
    return np.divide(centre, others, out=np.ones_like(centre), where=others > 0)
