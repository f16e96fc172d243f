"""The operator div(D grad u) with its boundary conditions, in the form that suits it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..errors import warn
from ..rounding import SINGLE_ROUNDING
from ..solvers.domain import Domain, LaplacianRows
from ..solvers.layout import Layout
from ..solvers.pieces import Pieces
from .collocation import collocated_rows, extremes
from .conditions import Conditions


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
    if domain.collocates(fixed) and (rows := collocated_rows(domain, diffusivity, fixed)):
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
