"""The operator div(D grad u), for a diffusivity D that may vary in space."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..discretization import Discretization
from .conditions import Conditions
from .pieces import Pieces

# Where a jump in D leaves a row's centre with less than this share of its other weights, the row
# would be unstable. Lower keeps more rows at full order.
_DOMINANCE = 0.4
# With this share of its area in Voronoi rows, a piece is of low order as a whole.
_ROUGH_SHARE = 0.01


@dataclass(frozen=True)
class Diffusion:
    """div(D grad u) = matrix @ u + source, for s fields with one diffusivity.

    The rows are consistent but not conservative. On the `conserved` (pieces, s), the mean that they
    gain or lose is to be taken out again.
    """

    matrix: sparse.csr_array
    source: np.ndarray
    pieces: Pieces
    conserved: np.ndarray


def build_diffusion(
    surface: Discretization, diffusivity: np.ndarray, conditions: Conditions, species: slice
) -> Diffusion:
    """The terms for an (m,) diffusivity, and the fluxes of some species."""
    from scipy.sparse.csgraph import connected_components

    laplacian, column = surface.laplacian(conditions.mask), diffusivity[:, None]
    flux = conditions.flux[:, species]
    source = (column * (laplacian.flux @ flux) + laplacian.flux @ (column * flux)) / 2
    matrix = _scaled(surface, laplacian.matrix, diffusivity)
    # Where nothing diffuses, a piece falls apart.
    labels = None if diffusivity.all() else connected_components(matrix != 0, directed=False)[1]
    pieces = Pieces.of(surface, labels)
    sealed = np.column_stack([~pieces.any(conditions.fixed | (part != 0)) for part in source.T])
    # The areas are of order 2: holding their integral would spoil a higher order.
    coarse = (surface.order <= 2) | (pieces.means(1.0 * laplacian.low_order) > _ROUGH_SHARE)
    return Diffusion(matrix, source, pieces, sealed & coarse[:, None] & surface.options.stabilize)


def _scaled(
    surface: Discretization, laplacian: sparse.csr_array, diffusivity: np.ndarray
) -> sparse.csr_array:
    if (diffusivity == diffusivity[0]).all():
        return diffusivity[0] * laplacian
    matrix = _weighted(laplacian, diffusivity)
    weak = _dominance(matrix) < np.minimum(_DOMINANCE, 0.8 * _dominance(laplacian))
    if weak.any():
        positive = sparse.diags_array(weak / surface.areas) @ surface.stiffness
        matrix = sparse.diags_array(1.0 - weak) @ matrix + _weighted(positive, diffusivity)
    return matrix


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
