"""The operator div(D grad u) with its boundary conditions, in the form that suits it.

Collocation needs a smooth D. Second derivatives' weights, times the mean D of their two ends, give
both D : ∇∇u and div D · ∇u. A tensor D needs a smooth closed surface. A support is then a ball in
D's own metric, where the problem looks isotropic, so its row damps as a Laplacian's does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..analysis.connection import turned_into
from ..compiled.csr import Block, to_matrices
from ..compiled.threads import BATCH, map_threads
from ..dcpse.scheme import LARGEST_DEFECT
from ..dcpse.widening import is_dominant
from ..discretization import Discretization
from ..elements.linear import stiffness_of
from ..elements.quadratic import JUMP
from ..errors import warn
from ..fitting import monomials
from ..fitting.frames import tangent_frames
from ..fitting.least_squares import LeastSquares
from ..geometry.local_fits import AGREEING
from ..neighbors.supports import usual_count
from ..rounding import SINGLE_ROUNDING
from ..solvers.domain import Domain, LaplacianRows
from ..solvers.layout import Layout
from ..solvers.pieces import Pieces
from .conditions import Conditions

# Beyond this ratio of D's eigenvalues, supports are so long that the weak form is more accurate.
_MOST_RATIO = 20.0
# Sizes of a support over the usual one, and the widths of its Gaussian over its radius.
_LEVELS = ((1.0, 0.42), (1.4, 0.46), (2.0, 0.5), (2.8, 0.5))
# How much D may change over a support, in its own metric. Where fibres bend by more, the error
# along them can outweigh the diffusion across them, and let smooth modes grow.
_MOST_CHANGE = 0.2


@dataclass(frozen=True)
class Diffusion:
    """div(D grad u) = rows.matrix @ u + rows.flux @ g, for the conditions' fluxes g."""

    rows: LaplacianRows
    pieces: Pieces  # which insulators cut apart
    drain: np.ndarray  # the rate at which Robin conditions take a constant away
    typical: np.ndarray  # the diffusivity on each piece
    key: tuple[object, ...]  # all that the rows depend on


def build_diffusion(domain: Domain, diffusivity: np.ndarray, conditions: Conditions) -> Diffusion:
    """The terms for an (m,) or (m, 3, 3) diffusivity."""
    layout, (least, most) = domain.layout, extremes(diffusivity)
    if layout.all(least >= (1 - SINGLE_ROUNDING) * most):  # The tensors are numbers.
        diffusivity = most
    uniform = diffusivity.ndim == 1 and layout.all(most == (size := layout.largest(most))) and size
    rows = _rows(domain, None if uniform else diffusivity, conditions)
    if layout.any(conditions.unsealed):
        surface, unsealed = domain.surface, domain.local(conditions.unsealed)
        shares = surface.triangulation.boundary.open_shares(surface.cloud.points, unsealed)
        shares = sparse.diags_array(layout.with_ghosts(domain.own(shares)))
        rows = replace(rows, flux=(rows.flux @ shares).tocsr())
    plain = rows.linear is not None and layout.all(least > 0)
    pieces = domain.pieces if plain else domain.pieces_of(rows.matrix)
    if uniform and uniform != 1:
        rows = _changed(rows, lambda matrix: uniform * matrix, uniform * rows.flux)
    drain = layout.multiply(rows.flux, conditions.transfer)
    if layout.any(conditions.transfer):
        outflow = rows.flux @ sparse.diags_array(layout.with_ghosts(conditions.transfer))
        rows = _changed(rows, lambda matrix: (matrix - outflow).tocsr(), rows.flux)
    key = diffusivity, conditions.fixed, conditions.unsealed, conditions.transfer
    return Diffusion(rows, pieces, drain, pieces.means(least), key)


def alike_species(layout: Layout, diffusivity: np.ndarray) -> list[tuple[int, slice]]:
    """Groups of species that share a diffusivity, each with its first."""
    if layout.all(diffusivity == diffusivity[:, :1]):
        return [(0, slice(None))]
    return [(i, slice(i, i + 1)) for i in range(diffusivity.shape[1])]


def _rows(domain: Domain, diffusivity: np.ndarray | None, conditions: Conditions) -> LaplacianRows:
    fixed = conditions.fixed
    if domain.collocates(fixed) and (rows := _collocated_rows(domain, diffusivity, fixed)):
        return rows
    if domain.surface.options.form == "collocation":
        warn(
            "Collocation has no sound rows for a diffusivity that jumps or vanishes, nor for a "
            'tensor on an open or rough surface, so the weak form is used. Pass form="weak".'
        )
    rows = domain.weak_rows(diffusivity, conditions.unsealed)
    if domain.layout.any(given := conditions.unsealed & ~fixed & (conditions.transfer == 0)):
        return replace(rows, flux=rows.flux + domain.flux_spread(diffusivity, given))
    return rows


def _changed(
    rows: LaplacianRows,
    change: Callable[[sparse.csr_array], sparse.csr_array],
    flux: sparse.csr_array,
) -> LaplacianRows:
    matrix, linear = change(rows.matrix), rows.linear
    if linear is not None:
        linear = matrix if linear is rows.matrix else change(linear)
    return replace(rows, matrix=matrix, flux=flux, linear=linear)


def extremes(diffusivity: np.ndarray, rank: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest over the directions. Numbers have `rank` axes; tensors, more."""
    if diffusivity.ndim == rank:
        return diffusivity, diffusivity
    values = np.maximum(np.linalg.eigvalsh(diffusivity), 0)
    return values[..., 1], values[..., 2]


def _tensor_rows(domain: Domain, tensors: np.ndarray) -> LaplacianRows | None:
    """The rows for (m, 3, 3) tangent tensors, or None unless every point has a sound one."""
    surface, layout, (least, most) = domain.surface, domain.layout, extremes(tensors)
    if layout.any(domain.own(surface.boundary | surface.rough) | (most >= _MOST_RATIO * least)):
        return None

    def build() -> LaplacianRows:
        local = domain.local(tensors)
        with layout.together():
            matrix, failed = _kernels(surface, local, np.abs(local).max(axis=(1, 2)) > 0)
        rows = domain.rows(matrix)
        return LaplacianRows(rows, sparse.csr_array(rows.shape), domain.own(failed))

    rows = domain.cache.get(("tensor", tensors), build)
    return None if layout.any(rows.low_order) else rows


def _kernels(
    surface: Discretization, tensors: np.ndarray, wanted: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """The `wanted` rows, each on the smallest support that is sound, and the mask of the rest."""
    left = wanted.copy()
    blocks = [Block(np.arange(0), np.empty((0, 1), np.int32), np.empty((1, 0, 1)))]
    for growth, width in _LEVELS:
        count = round(growth * usual_count(3, max(surface.order, 2) + 1))
        rows = np.flatnonzero(left)
        if not len(rows) or count >= len(left):
            break
        least, most = extremes(tensors[rows])
        candidates = round(1.2 * count * np.sqrt(most / least).max())
        near = surface.cloud.supports.query(candidates, rows)[0]
        work = partial(_kernel_rows, surface, tensors, count=count, width=width)
        for block in map_threads(work, np.array_split(near, len(near) // BATCH + 1)):
            blocks.append(block)
            left[block.rows] = False
    return to_matrices(blocks, (len(left),) * 2)[0], left | ~wanted


def _kernel_rows(
    surface: Discretization, tensors: np.ndarray, near: np.ndarray, count: int, width: float
) -> Block:
    """The sound rows on the `count` candidates that are nearest in each point's metric."""
    rows, normals = near[:, 0], surface.normals
    frames = tangent_frames(normals[rows], 3)
    values, axes = np.linalg.eigh(frames @ tensors[rows] @ frames.swapaxes(1, 2))
    # From a step in space to coordinates in which the point's own D is the identity.
    whiten = (axes / np.sqrt(values)[:, None]).swapaxes(1, 2) @ frames
    steps = surface.points[near] - surface.points[rows, None]
    z = steps @ whiten.swapaxes(1, 2)
    heights = np.einsum("pkd,pd->pk", steps, normals[rows])
    squared = np.where(near < 0, np.inf, np.vecdot(z, z) + heights**2 / values[:, 1:])
    order = np.argsort(squared, axis=1, kind="stable")[:, : count + 1]
    near, squared = np.take_along_axis(near, order, 1), np.take_along_axis(squared, order, 1)
    radius = squared[:, -1:]
    sound = np.isfinite(radius[:, 0]) & ~surface.rough[near].any(axis=1)
    # A neighbour whose normal disagrees lies beyond what the point's plane can show.
    sound &= np.einsum("pkd,pd->pk", normals[near], normals[rows]).min(axis=1) > AGREEING
    z = np.take_along_axis(z, order[..., None], 1)[sound] / np.sqrt(radius[sound, None])
    near, squared, radius, whiten = near[sound], squared[sound], radius[sound], whiten[sound]

    powers = monomials.exponents(2, max(surface.order, 2) + 1, 1)
    window = np.exp(-squared / radius / width**2)
    fit = LeastSquares(monomials.evaluate(z, powers), window)
    targets = np.eye(len(powers))[:, 2:5] * [2.0, 1.0, 2.0]  # ∂xx, ∂xy and ∂yy
    kernels = fit.weights(targets)
    sound = np.abs(fit.moments(kernels) - targets).sum(axis=(1, 2)) < LARGEST_DEFECT
    theirs = turned_into(whiten[:, None], normals[near[:, :1]], normals[near])
    mean = (np.eye(2) + theirs @ tensors[near] @ theirs.swapaxes(2, 3)) / 2
    change = np.linalg.norm(mean - np.eye(2), axis=(2, 3))
    sound &= np.vecdot(window, change) < _MOST_CHANGE * window.sum(axis=1)
    weights = np.vecdot(kernels, mean[..., [0, 0, 1], [0, 1, 1]] * [1, 2, 1]) / radius
    weights[:, 0] = -weights[:, 1:].sum(axis=1)
    block = Block(near[:, 0], near, weights[None])
    return block.select(sound & is_dominant(block))


def _collocated_rows(
    domain: Domain, diffusivity: np.ndarray | None, fixed: np.ndarray
) -> LaplacianRows | None:
    """The rows for an (m,) or (m, 3, 3) diffusivity, or for 1; None if there are no sound ones."""
    if diffusivity is not None and diffusivity.ndim > 1:
        return _tensor_rows(domain, diffusivity)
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
