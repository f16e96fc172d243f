"""The operator div(D grad u), for a diffusivity D that may vary in space."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..solvers.domain import Domain
from ..solvers.pieces import Pieces
from .conditions import Conditions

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
    domain: Domain, diffusivity: np.ndarray, conditions: Conditions, species: slice
) -> Diffusion:
    """The terms for an (m,) diffusivity, and the fluxes of some species."""
    layout, options, column = domain.layout, domain.surface.options, diffusivity[:, None]
    laplacian, flux = domain.laplacian(conditions.fixed), conditions.flux[:, species]
    source = column * layout.multiply(laplacian.flux, flux) / 2
    source += layout.multiply(laplacian.flux, column * flux) / 2
    matrix = _scaled(domain, laplacian.matrix, diffusivity)
    # Where nothing diffuses, a piece falls apart.
    pieces = domain.pieces if layout.all(diffusivity) else domain.pieces_of(matrix != 0)
    sealed = np.column_stack([~pieces.any(conditions.fixed | (part != 0)) for part in source.T])
    # The areas are of order 2: holding their integral would spoil a higher order.
    coarse = (options.order <= 2) | (pieces.means(1.0 * laplacian.low_order) > _ROUGH_SHARE)
    return Diffusion(matrix, source, pieces, sealed & coarse[:, None] & options.stabilize)


def _scaled(
    domain: Domain, laplacian: sparse.csr_array, diffusivity: np.ndarray
) -> sparse.csr_array:
    layout = domain.layout
    if layout.all(diffusivity == (most := layout.largest(diffusivity))):
        return laplacian if most == 1 else most * laplacian
    diffusivity = layout.with_ghosts(diffusivity)
    matrix = _weighted(laplacian, diffusivity)
    weak = _dominance(matrix) < np.minimum(_DOMINANCE, 0.8 * _dominance(laplacian))
    if weak.any():
        per_area = sparse.diags_array(weak / domain.own(domain.surface.areas))
        positive = per_area @ domain.rows(domain.surface.stiffness)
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
    return (weights - sparse.diags_array(weights.sum(axis=1), shape=weights.shape)).tocsr()


def _dominance(matrix: sparse.csr_array) -> np.ndarray:
    centre = -matrix.diagonal()
    others = abs(matrix).sum(axis=1) - np.abs(centre)
    return np.divide(centre, others, out=np.ones_like(centre), where=others > 0)
