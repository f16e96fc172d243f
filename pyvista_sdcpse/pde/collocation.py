"""The paper's rows for div(D grad u), where the diffusivity is smooth enough for them."""

import numpy as np
from scipy import sparse

from ..elements.linear import stiffness_of
from ..elements.quadratic import JUMP
from ..solvers.domain import Domain, LaplacianRows
from .anisotropy import anisotropic_rows


def collocated_rows(
    domain: Domain, diffusivity: np.ndarray | None, fixed: np.ndarray
) -> LaplacianRows | None:
    """The rows for an (m,) or (m, 3, 3) diffusivity, or for 1; None if there are no sound ones."""
    if diffusivity is not None and diffusivity.ndim > 1:
        return anisotropic_rows(domain, diffusivity)
    laplacian = domain.laplacian(fixed)
    if diffusivity is None:
        return laplacian
    entries, known = laplacian.matrix.tocoo(), domain.layout.with_ghosts(diffusivity)
    here, there = known[entries.row], known[entries.col]
    if domain.layout.any(np.maximum(here, there) >= JUMP[0] * np.minimum(here, there)):
        return None
    # Each weight times the mean D of its ends: that is (D Δu + Δ(D u) - u ΔD) / 2, exactly.
    weights = entries.data * (here + there) / 2 * (entries.row != entries.col)
    matrix = -stiffness_of(sparse.csr_array((weights, entries.coords), entries.shape))
    flux = sparse.diags_array(diffusivity / 2) @ laplacian.flux
    flux += laplacian.flux @ sparse.diags_array(known / 2)
    return LaplacianRows(matrix, flux.tocsr(), laplacian.low_order)
