"""Dirichlet, Neumann and Robin conditions, from the user's tuples to internal arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..discretization import Discretization
from ..errors import SurfaceError, warn
from ..geometry.indexing import Indexing
from ..options import real_array
from ..solvers.domain import Domain


@dataclass(frozen=True)
class Conditions:
    """The (m,) mask of Dirichlet points, and (m, s) values and fluxes, 0 where not given.

    The outward derivative is flux - transfer·u. Those that change are as at time 0, and have
    `later`.
    """

    fixed: np.ndarray
    values: np.ndarray
    flux: np.ndarray
    transfer: np.ndarray  # (m,) Robin's coefficient
    unsealed: np.ndarray  # the mask of the points with any condition
    later: Callable[[float], "Conditions"] | None = None

    def at(self, time: float) -> "Conditions":
        """The values and fluxes at a time."""
        return self.later(time) if self.later else self

    def of(self, species: slice) -> "Conditions":
        """Those of some species, at time 0."""
        return replace(self, values=self.values[:, species], flux=self.flux[:, species], later=None)

    def less(self, levels: np.ndarray) -> "Conditions":
        """The conditions on the fields less a constant for each species."""
        values = self.values - self.fixed[:, None] * levels
        later = lru_cache(1)(lambda time: self.at(time).less(levels))
        flux = self.flux - self.transfer[:, None] * levels
        return replace(self, values=values, flux=flux, later=later if self.later else None)

    @classmethod
    def natural(cls, m: int, species: int) -> "Conditions":
        """No flux through the boundary."""
        none = np.zeros(m, bool)
        return cls(none, np.zeros((m, species)), np.zeros((m, species)), np.zeros(m), none)


def read_conditions(
    domain: Domain, dirichlet: Any, neumann: Any, robin: Any, species: int
) -> Conditions:
    """Check the user's tuples. Dirichlet wins over the others, and Robin over Neumann."""
    layout, indexing = domain.layout, domain.indexing
    with layout.together():
        exchanging, transfer = _read_transfer(indexing, robin)
    pairs = {"dirichlet": dirichlet, "neumann": neumann, "robin": robin and (robin[0], robin[2])}

    @lru_cache(1)
    def read(time: float) -> tuple[Conditions, tuple[np.ndarray, ...]]:
        with layout.together():
            masks, (values, flux, exchange) = zip(
                *(_read_pair(indexing, pair, name, species, time) for name, pair in pairs.items()),
                strict=True,
            )
        terms = np.hstack([np.where(exchanging[:, None], exchange, flux), transfer])
        if layout.any(given := masks[1] | exchanging):
            terms = domain.local(terms)
            _fill_lone_points(domain.surface, domain.local(given), terms)
            terms = domain.own(terms * domain.surface.boundary[:, None])
        return Conditions(masks[0], values, terms[:, :-1], terms[:, -1], masks[0] | given), masks

    first, masks = read(0.0)
    for (name, pair), mask in zip(pairs.items(), masks, strict=True):
        if layout.any(pair is not None and indexing.m > 0) and not layout.any(mask):
            warn(
                f"{name} selects no usable point, and has no effect. A closed surface has no "
                "boundary."
            )
        if name != "dirichlet" and layout.any(mask):
            _check_on_boundary(domain, mask & ~first.fixed, name)
    if not layout.any([pair is not None and callable(pair[1]) for pair in pairs.values()]):
        return first
    return replace(first, later=lambda time: read(time)[0])


def _read_transfer(indexing: Indexing, robin: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mask of the Robin points, and their (m, 1) coefficients."""
    if robin is not None and not (isinstance(robin, tuple | list) and len(robin) == 3):
        raise SurfaceError("robin must be a triple (mask or indices, coefficient, values).")
    if robin and callable(robin[1]):
        raise SurfaceError("The robin coefficient cannot change with time; only its values can.")
    mask, transfer = _read_pair(indexing, robin and robin[:2], "robin coefficient", 1, 0.0)
    if (transfer < 0).any():
        raise SurfaceError(
            f"The robin coefficient must not be negative; got {transfer.min()}. The condition is "
            "∂u/∂ν + coefficient·u = values, with ν pointing out of the surface."
        )
    return mask, transfer


def _read_pair(
    indexing: Indexing, pair: Any, name: str, species: int, time: float
) -> tuple[np.ndarray, np.ndarray]:
    totals = np.zeros((indexing.m, species))
    if pair is None:
        return np.zeros(indexing.m, bool), totals
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise SurfaceError(f"{name} must be a pair (mask or indices, values).")
    chosen = selection(pair[0], indexing.n, name)
    given = pair[1]
    if callable(given):
        given, name = value_at(given, time, name), f"{name} (at t = {time:.6g})"
    values = _values_at(given, chosen, indexing.n, species, name)
    owners = indexing.index[chosen]
    values, owners = values[owners >= 0], owners[owners >= 0]
    if not np.isfinite(values).all():
        raise SurfaceError(
            f"The {name} values are NaN or infinite at {np.sum(~np.isfinite(values).all(axis=1))} "
            "of the selected points. Fill them in, or leave those points out."
        )
    counts = np.bincount(owners, minlength=indexing.m)
    np.add.at(totals, owners, values)
    return counts > 0, totals / np.maximum(counts, 1)[:, None]


def value_at(function: Callable[..., Any], time: float, name: str) -> Any:
    """What a user's function of time returns."""
    try:
        value = function(float(time))
    except TypeError as error:
        if error.__traceback__ and error.__traceback__.tb_next:  # from within the function
            raise
        raise SurfaceError(
            f"The function for {name} must take the time t alone: {error}."
        ) from None
    if value is None:
        raise SurfaceError(f"The function for {name} returned None at t = {time:.6g}, not values.")
    return value


def selection(where: Any, n: int, name: str) -> np.ndarray:
    """Indices, from a mask or from indices."""
    array = np.atleast_1d(where)
    if array.ndim == 2 and isinstance(where, tuple) and len(where) == 1:  # from np.where
        array = array[0]
    # Files and VTK filters store a mask as numbers.
    stored_mask = array.shape == (n,) and n > 2 and np.isin(array, (0, 1)).all()
    if array.dtype == bool or stored_mask:
        if array.shape != (n,):
            raise SurfaceError(
                f"The {name} mask has shape {array.shape}, but the cloud has {n} points. "
                "Give one entry for each point, or indices."
            )
        return np.flatnonzero(array)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise SurfaceError(
            f"{name} must select points by a boolean mask or by integer indices, not by an array "
            f"of type {array.dtype} and shape {array.shape}."
        )
    outside = array[(array < -n) | (array >= n)]
    if outside.size:
        raise SurfaceError(f"The {name} index {outside[0]} is out of range for {n} points.")
    return array.astype(np.intp)


def _values_at(given: Any, chosen: np.ndarray, n: int, species: int, name: str) -> np.ndarray:
    """The (selected, species) values."""
    values, count = real_array(given, f"The {name} values"), len(chosen)
    if species > 1 and values.shape == (species,) and count == species:
        raise SurfaceError(
            f"The {count} {name} values could be for the points or for the species. "
            f"Give them the shape ({count}, 1) or (1, {species})."
        )
    if values.ndim < 2:
        values = values.reshape((1, -1) if values.size == species else (-1, 1))
    if values.ndim == 2 and len(values) == n != count:
        values = values[chosen]
    if values.ndim > 2 or len(values) not in (1, count) or values.shape[1] not in (1, species):
        raise SurfaceError(
            f"The {name} values have shape {np.shape(given)}. Give a number, one value for each of "
            f"the {count} selected points, or one for each of the cloud's {n} points."
        )
    return np.broadcast_to(values, (count, species))


def _check_on_boundary(domain: Domain, given: np.ndarray, name: str) -> None:
    inside = domain.layout.sum(np.count_nonzero(given & ~domain.own(domain.surface.boundary)))
    remedy = "Select points of boundary(); a source inside the surface belongs in the equation."
    if inside == domain.layout.sum(np.count_nonzero(given)) > 0:
        raise SurfaceError(f"None of the {inside} {name} points is on the boundary. {remedy}")
    if inside:
        warn(
            f"{inside} {name} points are not on the boundary, and their values are ignored. "
            f"{remedy}"
        )


def _fill_lone_points(surface: Discretization, given: np.ndarray, flux: np.ndarray) -> None:
    """Interpolate the flux at a boundary point that was left out between two given ones.

    A user's own idea of the boundary misses points just behind it, which would else block the flux.
    """
    lone = np.flatnonzero(surface.boundary & ~given)
    if surface.dim == 2 or not len(lone):
        return
    near = surface.neighbors[lone]
    tangents = np.cross(surface.normals[lone], surface.conormals[lone])
    along = np.vecdot(surface.points[near] - surface.points[lone, None], tangents[:, None])
    sides = (near >= 0) & surface.boundary[near] & np.array([along > 0, along < 0])
    beside = np.arange(len(lone)), sides.argmax(axis=2)  # the next boundary point on either side
    between = (sides.any(axis=2) & given[near[beside]]).all(axis=0)
    ends, gaps = near[beside][:, between], np.abs(along[beside])[:, between, None]
    flux[lone[between]] = (gaps[1] * flux[ends[0]] + gaps[0] * flux[ends[1]]) / gaps.sum(axis=0)
