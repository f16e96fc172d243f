"""The Laplace-Beltrami operator: the paper's row where it damps, and a linear row elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..compiled.csr import Block, to_block, to_matrices
from ..geometry.cloud import Cloud
from ..mesh.boundary import Boundary
from ..options import Options
from .derivatives import empty_rows, report_failures
from .flux import flux_rows
from .scheme import partials
from .skipped import couple_skipped
from .widening import LEVELS, PLAIN_LEVELS, KernelRows, is_dominant, is_finite, widen

BESIDE = 7  # a point is beside another that is among this many of its nearest neighbours

# Gives the linear form's stiffness and areas. A smooth surface may never need them.
LinearForm = Callable[[], tuple[csr_array, np.ndarray]]


class RowKinds(NamedTuple):
    """The masks of the rows on a wider support, and of the linear ones."""

    widened: np.ndarray
    low_order: np.ndarray


@dataclass(frozen=True)
class Laplacian:
    """Δu = matrix @ u + flux @ g, where g is the outward conormal derivative on the boundary."""

    matrix: csr_array
    flux: csr_array
    kinds: RowKinds


def build_laplacian(
    cloud: Cloud,
    options: Options,
    rough: np.ndarray,
    boundary: Boundary,
    linear_form: LinearForm,
    fixed: np.ndarray,
    free: bool,
    on_mesh: bool,
) -> Laplacian:
    """Kernel rows where they pass, flux rows at a smooth boundary, and linear rows for the rest.

    No flux condition is built in at `fixed` points; with `free`, at none but the linear rows.
    """
    neumann, thinned = boundary.mask & ~fixed & (not free), cloud.supports.separation > 0
    # One-sided values are what `free` asks for, and a Dirichlet row is replaced anyway.
    undamped = fixed | touching(cloud, boundary.mask & free, cloud.neighbors.shape[1])
    low_order = rough & options.stabilize & ~touching(cloud, boundary.mask & free, BESIDE)
    low_order |= touching(cloud, neumann & ~boundary.smooth, BESIDE)
    blocks, widened = list[Block](), np.zeros_like(rough)
    if len(rough) and not (on_mesh and options.stabilize and rough.all()):
        kernels = KernelRows(cloud, options, (dict.fromkeys(partials(cloud.dim, 2), 1.0),))
        blocks, widened, failed = _damping_rows(kernels, ~low_order, boundary, neumann, undamped)
        low_order |= failed
    if on_mesh and options.stabilize:
        low_order, pieces = low_order | rough, cloud.supports.sheets.pieces
        # Thinned rows serve a piece that is smooth throughout. Beside linear rows, which see each
        # of the long thin faces, they would not pass on the same flow.
        low_order |= thinned & np.isin(pieces, pieces[low_order])
    kinds = RowKinds(widened & ~low_order, low_order)
    rows, shape = np.flatnonzero(low_order), (len(rough),) * 2
    low_values = low_flux = empty_rows(rows, 1)
    if len(rows):
        stiffness, areas = linear_form()
        if low_order.all():
            matrix, flux = diags_array(-1 / areas) @ stiffness, boundary.lengths * ~fixed / areas
            return Laplacian(matrix.tocsr(), diags_array(flux).tocsr(), kinds)
        low_values = to_block(stiffness, rows)
        low_values.weights[0] /= -areas[rows, None]
        low_flux.weights[0, :, 0] = (boundary.lengths * ~fixed / areas)[rows]
    (matrix,) = to_matrices([*(block.matrix(0) for block in blocks), low_values], shape)
    fluxes = [block.matrix(1) for block in blocks if len(block.weights) > 1]
    (flux,) = to_matrices([*fluxes, low_flux], shape)
    flux.eliminate_zeros()
    skipping = np.flatnonzero(thinned & options.stabilize & ~low_order & ~undamped)
    matrix = couple_skipped(cloud, matrix, skipping, options.order + 1)
    return Laplacian(matrix, flux, kinds)


def _damping_rows(
    kernels: KernelRows,
    wanted: np.ndarray,
    boundary: Boundary,
    neumann: np.ndarray,
    undamped: np.ndarray,
) -> tuple[list[Block], np.ndarray, np.ndarray]:
    """Blocks of the `wanted` rows, and the masks of those that were widened and that failed.

    The `undamped` ones pass with bounded weights alone.
    """
    kernels.check_size()
    cloud, missing, widened = kernels.cloud, wanted.copy(), np.zeros_like(wanted)
    blocks: list[Block] = []
    if not kernels.options.stabilize:
        published = widen(kernels.build, is_finite, np.flatnonzero(wanted & ~neumann), range(1))
        report_failures(published.failed, len(wanted), kernels.options)
        blocks, missing = [*published.blocks, empty_rows(published.failed, 1)], wanted & neumann

    def passes(block: Block, cutoff: np.ndarray) -> np.ndarray:
        failed = ~(passed := is_dominant(block))
        rest = block.matrix(0).select(failed)
        # Nor can the weights on Dirichlet points make a mode grow.
        harmless = is_dominant(rest._replace(weights=rest.weights * ~undamped[rest.columns]))
        passed[failed] = (undamped[rest.rows] | harmless) & kernels.is_bounded(rest, cutoff[failed])
        return passed

    near, order = touching(cloud, boundary.mask, cloud.neighbors.shape[1]), kernels.options.order
    conormals = boundary.conormals * (neumann & boundary.smooth)[:, None]
    plain = range(PLAIN_LEVELS)
    # One linear row would cost a smooth boundary more accuracy than a few of a lower order do.
    for lower in range(order, 0, -2):
        at_order = replace(kernels, options=replace(kernels.options, order=lower))
        for build, levels, applies in (
            (at_order.build, plain, ~neumann),
            # Beside a boundary, a thinned support would span much of the surface before it passed.
            (at_order.build, range(PLAIN_LEVELS, LEVELS), ~near),
            # Where they can, only the boundary's own rows take the flux: users may replace them.
            (partial(flux_rows, at_order, None), plain, near & ~neumann),
            (partial(flux_rows, at_order, conormals), plain, near & neumann.any()),
        ):
            result = widen(build, passes, np.flatnonzero(missing & applies), levels)
            blocks += result.blocks
            missing &= ~applies
            missing[result.failed], widened[result.widened] = True, True
        widened |= missing
    return blocks, widened, missing


def touching(cloud: Cloud, mask: np.ndarray, nearest: int) -> np.ndarray:
    """Whether each point has a masked one among its nearest neighbours."""
    found, near = np.zeros_like(mask), cloud.neighbors[:, : nearest + 1]
    if mask.any():
        found[np.flatnonzero(np.append(mask, False).take(near)) // near.shape[1]] = True
    return found
