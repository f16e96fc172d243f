"""Checks of an equation's arguments, which also bring them into internal numbering."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import SurfaceError, warn
from ..geometry.indexing import Indexing
from ..geometry.local_fits import PARALLEL
from ..options import real_array
from ..rounding import FINEST, SINGLE_ROUNDING
from ..solvers.domain import Domain
from .conditions import value_at
from .system import Reaction


def not_negative(value: Any, name: str) -> float:
    """A finite number that is not negative."""
    if (array := real_array(value, name)).ndim:
        raise SurfaceError(f"{name} must be a number; got an array of shape {array.shape}.")
    return float(none_negative(array, name))


def none_negative(array: np.ndarray, name: str) -> np.ndarray:
    """The array, if all its numbers are finite and not negative."""
    if (bad := array[~((array >= 0) & (array < np.inf))]).size:
        raise SurfaceError(f"{name} must be finite and not negative; got {bad[0]}.")
    return array


def tolerance(value: Any) -> float:
    """A relative tolerance, no finer than rounding allows."""
    if not 0 < (number := not_negative(value, "tolerance")) < 1:
        raise SurfaceError(f"tolerance is relative, and must lie between 0 and 1; got {value}.")
    return max(number, FINEST)


def times(t: Any) -> np.ndarray:
    """One time or a sequence of them."""
    array = real_array(t, "The time t")
    if array.ndim > 1:
        raise SurfaceError(f"The time t must be a number or a sequence; got shape {array.shape}.")
    return none_negative(array, "The time t")


def by_time(indexing: Indexing, states: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The user's fields at some times, from (m, ...) states at the distinct ones, ascending."""
    result = np.empty((*times.shape, indexing.n, *states.shape[2:]))
    for at, state in np.ndenumerate(np.searchsorted(np.unique(times), times)):
        result[at] = indexing.expand(states[state])
    return result


def columns(indexing: Indexing, values: Any, name: str) -> tuple[np.ndarray, tuple[int, ...]]:
    """A number or a field as an (m, s) array, and the shape of a result like it."""
    array = real_array(values, name)
    field = indexing.field(array if array.ndim else np.full(indexing.n, array), name)
    return field.reshape(indexing.m, math.prod(field.shape[1:])), (indexing.n, *field.shape[1:])


def diffusivity(
    domain: Domain, values: Any, shape: tuple[int, ...], name: str = "diffusivity"
) -> np.ndarray:
    """The (m, s) or (m, s, 3, 3) diffusivity of fields of the given shape."""
    indexing, square, species = domain.indexing, (domain.surface.dim,) * 2, math.prod(shape[1:])
    if (
        isinstance(values, list | tuple)
        and len(values) == species != indexing.n
        and _are_of_many_kinds(values)
    ):
        parts = [diffusivity(domain, each, shape[:1]) for each in values]
        if any(part.ndim > 2 for part in parts):
            parts = [
                p if p.ndim > 2 else _tangent_tensors(domain, p[..., None, None] * np.eye(3))
                for p in parts
            ]
        return np.concatenate(parts, axis=1)
    array = real_array(values, name)
    # A dataset keeps a tensor as nine columns.
    tensors = (indexing.n, *square), (indexing.n, math.prod(square)), (indexing.n, species, *square)
    if array.shape in (shape, shape[:1], (indexing.n, 1)):
        array = columns(indexing, array, name)[0]
    elif array.shape in (square, *tensors):
        array = np.broadcast_to(array, tensors[0]) if array.shape == square else array
        count = species if array.ndim == 4 else 1
        field = indexing.field(array, name).reshape(indexing.m, count, *square)
        field = _tangent_tensors(domain, field, name)
        return np.broadcast_to(field, (indexing.m, species, *field.shape[2:]))
    elif array.shape not in ((), (1,), (species,)):
        raise SurfaceError(
            f"{name} has shape {array.shape}. Give a number, one for each of the {species} "
            f"species, one for each of the {indexing.n} points, or tensors of shape {tensors[0]}."
        )
    return np.broadcast_to(none_negative(array, name), (indexing.m, species))


def one_diffusivity(domain: Domain, values: Any) -> tuple[float, np.ndarray | None]:
    """That of one field, as a number times a field on all of `domain.surface`, or times None."""
    with domain.layout.together():
        field = diffusivity(domain, values, (domain.indexing.n,))[:, 0]
    size = domain.layout.largest(field)
    if field.ndim == 1 and domain.layout.all(field == size):
        return float(size), None
    return 1.0, domain.local(field)


def _are_of_many_kinds(values: list | tuple) -> bool:
    """Whether these are the species' own numbers, fields or tensors, and no one array's rows."""
    shapes = {real_array(each, "diffusivity").shape for each in values}
    return len(shapes) > 1 or any(
        len(shape) > 1 or math.prod(shape) > len(values) for shape in shapes
    )


def screening(indexing: Indexing, values: Any) -> np.ndarray:
    """An (m,) field that is not negative, from a number or a field."""
    array = real_array(values, "screening")
    field = indexing.field(array, "screening", ()) if array.ndim else array
    return np.broadcast_to(none_negative(field, "screening"), indexing.m)


def _tangent_tensors(domain: Domain, tensors: np.ndarray, name: str = "diffusivity") -> np.ndarray:
    """The checked tangent parts of (m, s, d, d) tensors. On a curve they are numbers."""
    normals = domain.own(domain.surface.normals)[:, None]
    onto = np.eye(normals.shape[2]) - normals[..., None] * normals[..., None, :]
    # A tensor is a product of rounded numbers, so it may be unsymmetric or negative by more.
    slack = 10 * SINGLE_ROUNDING * np.abs(tensors).max(axis=(2, 3))
    tangent = onto @ tensors @ onto
    symmetric = (tangent + tangent.swapaxes(2, 3)) / 2
    values, axes = np.linalg.eigh(symmetric)
    faults = {
        "symmetric": np.abs(tangent - symmetric).max(axis=(2, 3)) > slack,
        "positive semidefinite": values[..., 0] < -slack,
    }
    for fault, bad in faults.items():
        if (points := domain.indexing.expand(bad.any(axis=1), False)).any():
            raise SurfaceError(
                f"{name} is not {fault} in the tangent plane at {points.sum()} points, first "
                f"at index {points.argmax()}. For fibres f, give a·f fᵀ + b·I with a, b ≥ 0."
            )
    values = np.where(values > 1e-7 * slack[..., None], values, 0.0)
    if domain.surface.dim == 2:
        return values[..., 1]
    return (axes * values[..., None, :]) @ axes.swapaxes(2, 3)


def vectors(domain: Domain, values: Any, name: str) -> np.ndarray:
    """An (m, d) field, from the user's or from one vector for all points."""
    dim = domain.surface.dim
    with domain.layout.together():
        array = real_array(values, name)
        if array.shape == (dim,):
            array = np.broadcast_to(array, (domain.indexing.n, dim))
        return domain.indexing.field(array, name, (dim,))


def changing_vectors(domain: Domain, function: Any, name: str) -> Callable[[float], np.ndarray]:
    """`vectors` at any time, from the user's function."""

    def at(time: float) -> np.ndarray:
        with domain.layout.together():
            values = value_at(function, time, name)
        return vectors(domain, values, f"{name} (at t = {time:.6g})")

    return at


def tangent(domain: Domain, field: np.ndarray, name: str, remedy: str = "") -> np.ndarray:
    """An (m, d) field as it is, with a warning if it was hardly meant as tangent."""
    across = np.vecdot(field, domain.own(domain.surface.normals))
    if domain.layout.norm(across) > PARALLEL * domain.layout.norm(field.ravel()):
        warn(
            f"The {name} is mostly normal to the surface, and only its tangent part counts.{remedy}"
        )
    return field


def velocity(domain: Domain, values: Any) -> np.ndarray | Callable[[float], np.ndarray]:
    """The (m, d) velocity that carries fields, or a function of time that gives it."""
    changing = changing_vectors(domain, values, "velocity") if callable(values) else None
    first = changing(0.0) if changing else vectors(domain, values, "velocity")
    tangent(domain, first, "velocity", " To move the surface itself, use flow().")
    return changing or first


def reaction(domain: Domain, function: Any, shape: tuple[int, ...]) -> Reaction:
    """The user's reaction, which sees all n points, as a function of (m, s) arrays."""
    if not callable(function):
        raise SurfaceError(f"reaction must be a function of (t, u), not {type(function).__name__}.")
    indexing = domain.indexing

    def internal(time: float, fields: np.ndarray) -> np.ndarray:
        with domain.layout.together():
            returned = function(float(time), indexing.expand(fields).reshape(shape))
            rate = real_array(returned, "The reaction's result")
            if rate.shape != shape:
                got = "None" if returned is None else f"shape {rate.shape}"
                raise SurfaceError(
                    f"reaction(t, u) must return u's shape {shape}; it returned {got}."
                )
        return indexing.restrict(rate.reshape(indexing.n, fields.shape[1]))

    return internal
