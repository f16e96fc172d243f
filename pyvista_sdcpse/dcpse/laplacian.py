"""The Laplace-Beltrami operator, with rows chosen for accuracy and for stable heat flow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..compiled.csr import to_block, to_matrices
from ..geometry.prepare import Cloud
from ..mesh.boundary import Boundary
from ..options import Options
from .choice import choose_rows
from .derivatives import empty_rows
from .skipped import couple_skipped

# Gives the linear form's stiffness and areas. A smooth surface may never need them.
LinearForm = Callable[[], tuple[csr_array, np.ndarray]]


@dataclass(frozen=True)
class Laplacian:
    """Δu = matrix @ u + flux @ g, where g is the outward conormal derivative on the boundary."""

    matrix: csr_array
    flux: csr_array
    widened: np.ndarray  # mask of the rows on a wider support
    low_order: np.ndarray  # mask of the linear rows


def build_laplacian(
    cloud: Cloud,
    options: Options,
    rough: np.ndarray,
    boundary: Boundary,
    linear_form: LinearForm,
    fixed: np.ndarray | None,
    free: bool,
    on_mesh: bool,
) -> Laplacian:
    """Kernel rows where they pass, flux rows at a smooth boundary, and linear rows for the rest.

    No flux condition is built in at `fixed` points; with `free`, at none but the linear rows.
    """
    shape, lengths = (len(rough),) * 2, boundary.lengths * (1 if fixed is None else ~fixed)
    if not len(rough) or (on_mesh and options.stabilize and rough.all()):
        stiffness, areas = linear_form()
        matrix, flux = diags_array(-1 / areas) @ stiffness, diags_array(lengths / areas)
        return Laplacian(matrix.tocsr(), flux.tocsr(), ~rough, rough)
    choice = choose_rows(cloud, options, rough, boundary, fixed, free)
    low_order, thinned = choice.low_order, (cloud.supports.separation > 0) & options.stabilize
    if on_mesh and options.stabilize:
        low_order, pieces = low_order | rough, cloud.supports.sheets.pieces
        # Thinned rows serve a piece that is smooth throughout. Beside linear rows, which see each
        # of the long thin faces, they would not pass on the same flow.
        low_order |= thinned & np.isin(pieces, pieces[low_order])
    rows = np.flatnonzero(low_order)
    low_values = low_flux = empty_rows(rows, 1)
    if len(rows):
        stiffness, areas = linear_form()
        low_values = to_block(stiffness, rows)
        low_values.weights[0] /= -areas[rows, None]
        low_flux.weights[0, :, 0] = (lengths / areas)[rows]
    values, fluxes = ([block.matrix(which) for block in choice.one_sided] for which in (0, 1))
    (matrix,) = to_matrices([*choice.kernels, *values, low_values], shape)
    (flux,) = to_matrices([*fluxes, low_flux], shape)
    flux.eliminate_zeros()
    skipping = np.flatnonzero(thinned & ~low_order & ~choice.undamped)
    matrix = couple_skipped(cloud, matrix, skipping, options.order + 1)
    return Laplacian(matrix, flux, choice.widened & ~low_order, low_order)
