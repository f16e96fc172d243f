"""The Laplacian of a mesh: kernel rows where it is smooth, and cotangent rows elsewhere."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..compiled.csr import to_block
from ..finite_volume.boundary import Boundary
from ..geometry.prepare import Cloud
from ..options import Options
from ..stabilization.choice import RowChoice, choose_rows
from ..stabilization.derivatives import empty_rows
from ..stabilization.laplacian import Laplacian, join_rows

# A row that had to be widened by more than this factor hardly sees its neighbours. Among uneven
# faces it would throttle the flow that the cotangent rows beside it pass on.
_WIDEST = 2.2

# Gives the stiffness matrix and the areas. A smooth mesh may never need them.
Cotangent = Callable[[], tuple[csr_array, np.ndarray]]


def mesh_laplacian(
    cloud: Cloud,
    options: Options,
    rough: np.ndarray,
    boundary: Boundary,
    cotangent: Cotangent,
    fixed: np.ndarray | None,
    free: bool,
) -> Laplacian:
    """As `build_laplacian`. Cotangent rows have no flux at the boundary, even if it is `free`."""
    lengths = boundary.lengths if fixed is None else boundary.lengths * ~fixed
    if rough.all() and options.stabilize:
        stiffness, areas = cotangent()
        matrix, flux = diags_array(1 / areas) @ stiffness, diags_array(lengths / areas)
        return Laplacian(matrix.tocsr(), flux.tocsr(), ~rough, rough)
    choice = choose_rows(cloud, options, rough, boundary, fixed, free)
    low_order, pieces = choice.low_order, cloud.supports.sheets.pieces
    if options.stabilize:
        low_order = low_order | rough | _too_wide(cloud, choice)
        # Thinned rows serve a piece that is smooth throughout. Beside cotangent rows, which see
        # each of the long thin faces, they would not pass on the same flow.
        low_order |= (cloud.supports.separation > 0) & np.isin(pieces, pieces[low_order])
    rows = np.flatnonzero(low_order)
    values = flux = empty_rows(rows, 1)
    if len(rows):
        stiffness, areas = cotangent()
        values = to_block(stiffness, rows)
        values.weights[0] /= areas[rows, None]
        flux.weights[0, :, 0] = (lengths / areas)[rows]
    return join_rows(cloud, options, choice, low_order, values, flux)


def _too_wide(cloud: Cloud, choice: RowChoice) -> np.ndarray:
    """The mask of the rows that were widened too far."""
    extent = np.zeros(len(cloud.points))
    for block in *choice.kernels, *choice.one_sided:
        rows, columns, _ = block.select(choice.widened[block.rows])
        steps = cloud.points[columns] - cloud.points[rows, None]
        extent[rows] = np.max(np.linalg.norm(steps, axis=2) * (columns >= 0), axis=1)
    return extent > _WIDEST * cloud.radius
