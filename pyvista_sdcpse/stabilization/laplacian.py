"""The Laplace-Beltrami operator, with rows chosen for accuracy and for stable heat flow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..compiled.csr import Block, to_block, to_matrices
from ..finite_volume.boundary import Boundary
from ..finite_volume.bridges import bridge_components
from ..finite_volume.cells import find_cells, stiffness_and_areas
from ..geometry.prepare import Cloud
from ..options import Options
from .choice import RowChoice, choose_rows
from .derivatives import empty_rows
from .skipped import couple_skipped


@dataclass(frozen=True)
class Laplacian:
    """Δu = matrix @ u + flux @ g, where g is the outward conormal derivative on the boundary."""

    matrix: csr_array
    flux: csr_array
    widened: np.ndarray  # mask of the rows on a wider support
    low_order: np.ndarray  # mask of the Voronoi rows


def build_laplacian(
    cloud: Cloud,
    options: Options,
    rough: np.ndarray,
    boundary: Boundary,
    fixed: np.ndarray | None,
    free: bool = False,
) -> Laplacian:
    """Kernel rows where they pass, flux rows at a smooth boundary, and Voronoi rows for the rest.

    No flux condition is built in at `fixed` points; with `free`, at none.
    """
    shape = len(cloud.points), len(cloud.points)
    if not len(cloud.points):
        return Laplacian(csr_array(shape), csr_array(shape), np.zeros(0, bool), np.zeros(0, bool))
    choice = choose_rows(cloud, options, rough, boundary, fixed, free)
    voronoi, voronoi_flux, areas = _voronoi_rows(
        cloud, np.flatnonzero(choice.low_order), boundary.lengths * choice.neumann
    )
    joined = join_rows(cloud, options, choice, choice.low_order, voronoi, voronoi_flux)
    if choice.low_order.any():
        return replace(joined, matrix=bridge_components(cloud, joined.matrix, areas))
    return joined


def join_rows(
    cloud: Cloud,
    options: Options,
    choice: RowChoice,
    low_order: np.ndarray,
    low_values: Block,
    low_flux: Block,
) -> Laplacian:
    """The chosen kernel rows, and the given ones at the `low_order` mask's points."""
    shape = len(cloud.points), len(cloud.points)
    values, fluxes = ([block.matrix(which) for block in choice.one_sided] for which in (0, 1))
    (matrix,) = to_matrices([*choice.kernels, *values, low_values], shape)
    (flux,) = to_matrices([*fluxes, low_flux], shape)
    flux.eliminate_zeros()
    thinned = (cloud.supports.separation > 0) & ~low_order & ~choice.undamped & options.stabilize
    matrix = couple_skipped(cloud, matrix, np.flatnonzero(thinned), options.order + 1)
    return Laplacian(matrix, flux, choice.widened & ~low_order, low_order)


def _voronoi_rows(
    cloud: Cloud, rows: np.ndarray, flux_lengths: np.ndarray
) -> tuple[Block, Block, np.ndarray]:
    """Finite volumes: low order, but with positive weights that conserve mass."""
    flux = empty_rows(rows, 1)
    if not len(rows):
        return flux, flux, np.empty(0)
    # A weight is averaged with the neighbour's, so the neighbours' cells are needed too.
    needed = np.zeros(len(flux_lengths) + 1, bool)
    needed[cloud.neighbors[rows, :16]] = True
    if len(thinned := rows[cloud.supports.separation[rows] > 0]):  # their supports skip some
        needed[find_cells(cloud, thinned).weights.indices] = True
    cells = find_cells(cloud, np.flatnonzero(needed[:-1]))
    stiffness, areas = stiffness_and_areas(cloud, cells)
    block = to_block(stiffness, rows)
    block.weights[0] /= areas[rows, None]
    flux.weights[0, :, 0] = (flux_lengths / areas)[rows]
    return block, flux, np.where(needed[:-1], areas, cloud.spacing ** (cloud.dim - 1))
