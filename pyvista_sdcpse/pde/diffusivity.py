"""The operator div(D grad u), for a diffusivity D that may vary in space, or be a tensor."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..solvers.domain import Domain, LaplacianRows
from ..solvers.pieces import Pieces
from .anisotropy import anisotropic_rows, principal_values
from .conditions import Conditions

# Where a jump in D leaves a row's centre with less than this share of its other weights, the row
# would be unstable. Lower keeps more rows at full order.
_DOMINANCE = 0.4
# With this share of its area in Voronoi rows, a piece is of low order as a whole.
_ROUGH_SHARE = 0.01
# A tensor whose eigenvalues differ by less than this share is a number, in single precision.
_ISOTROPIC = 1e-6


@dataclass(frozen=True)
class Diffusion:
    """div(D grad u) = matrix @ u + source, for s fields with one diffusivity.

    The rows are consistent but not conservative. On the `conserved` (pieces, s), the mean that they
    gain or lose is to be taken out again.
    """

    matrix: sparse.csr_array
    flux: sparse.csr_array  # from the conditions' fluxes to the source
    source: np.ndarray
    pieces: Pieces
    conserved: np.ndarray


def build_diffusion(
    domain: Domain, diffusivity: np.ndarray, conditions: Conditions, species: slice
) -> Diffusion:
    """The terms for an (m,) or (m, 3, 3) diffusivity, and the fluxes of some species."""
    layout, options = domain.layout, domain.surface.options
    rows = diffusion_rows(domain, diffusivity, conditions.fixed)
    source = layout.multiply(rows.flux, conditions.flux[:, species])
    # Where nothing diffuses, a piece falls apart.
    whole = layout.all(extremes(diffusivity)[1])
    pieces = domain.pieces if whole else domain.pieces_of(rows.matrix != 0)
    unsealed = conditions.fixed | conditions.changing_flux
    sealed = np.column_stack([~pieces.any(unsealed | (part != 0)) for part in source.T])
    # The areas are of order 2: holding their integral would spoil a higher order.
    coarse = (options.order <= 2) | (pieces.means(1.0 * rows.low_order) > _ROUGH_SHARE)
    conserved = sealed & coarse[:, None] & options.stabilize
    return Diffusion(rows.matrix, rows.flux, source, pieces, conserved)


def extremes(diffusivity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest diffusivity over the directions at each point."""
    return principal_values(diffusivity) if diffusivity.ndim > 1 else (diffusivity, diffusivity)


def diffusion_rows(domain: Domain, diffusivity: np.ndarray, fixed: np.ndarray) -> LaplacianRows:
    """div(D grad u) = matrix @ u + flux @ g. The inflow is g times D across the boundary."""
    least, most = extremes(diffusivity)
    if domain.layout.any(least < (1 - _ISOTROPIC) * most):
        return domain.cache.get(
            ("tensor", diffusivity), lambda: anisotropic_rows(domain, diffusivity)
        )
    laplacian = domain.laplacian(fixed)
    if domain.layout.all(most == 1):
        return laplacian
    flux = sparse.diags_array(most / 2) @ laplacian.flux
    flux += laplacian.flux @ sparse.diags_array(domain.layout.with_ghosts(most) / 2)
    return LaplacianRows(_scaled(domain, laplacian.matrix, most), flux.tocsr(), laplacian.low_order)


def _scaled(
    domain: Domain, laplacian: sparse.csr_array, diffusivity: np.ndarray
) -> sparse.csr_array:
    layout = domain.layout
    if layout.all(diffusivity == (most := layout.largest(diffusivity))):
        return most * laplacian
    diffusivity = layout.with_ghosts(diffusivity)
    matrix = _weighted(laplacian, diffusivity)
    weak = _dominance(matrix) < np.minimum(_DOMINANCE, 0.8 * _dominance(laplacian))
    if layout.any(weak):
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
