"""A tangent field as the sum of a gradient, a rotated gradient and a harmonic field."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..analysis.connection import tangent_part, transported, turned
from ..errors import warn
from ..solvers.domain import Domain
from . import arguments
from .conditions import Conditions
from .poisson import solve_poisson


class HelmholtzParts(NamedTuple):
    """Three tangent fields, each of the points' shape, that add up to a field's tangent part."""

    gradient: np.ndarray
    rotational: np.ndarray
    harmonic: np.ndarray


def helmholtz(domain: Domain, field: np.ndarray, backend: str = "scipy") -> HelmholtzParts:
    """Split an (m, d) field. The gradient takes all the flux through the boundary."""
    surface = domain.surface
    normals, boundary = domain.own(surface.normals), domain.own(surface.boundary)
    natural = replace(Conditions.natural(len(field), 1), unsealed=boundary)
    partials = list(map(domain.rows, surface.gradient))
    tangent = tangent_part(arguments.tangent(domain, field, "field"), normals)
    ones = np.ones(len(field))
    solve = partial(solve_poisson, diffusivity=ones, screening=0 * ones, check_compatible=False)

    def potential_gradient(weights: list, conditions: Conditions) -> np.ndarray:
        source = sum(
            m @ v[:, None] for m, v in zip(transported(weights, normals), tangent.T, strict=True)
        )
        potential = solve(domain, np.asarray(source), conditions, backend=backend)[:, 0]
        return tangent_part(np.column_stack([m @ potential for m in partials]), normals)

    outflow = np.einsum("md,md->m", tangent, domain.own(surface.conormals))[:, None]
    gradient = potential_gradient(partials, replace(natural, flux=outflow))
    rotational = np.zeros(field.shape)
    if surface.dim == 3:
        curl = turned(partials, normals)
        rotational = np.cross(normals, potential_gradient(curl, replace(natural, fixed=boundary)))
    if (one_sided := domain.own(surface.cloud.one_sided)).any():
        rotational[one_sided] = np.nan
        warn(
            f"{domain.indexing.copies[one_sided].sum()} points lie on a surface that is not "
            "orientable; their rotational and harmonic parts are NaN. Cut the surface open."
        )
    return HelmholtzParts(gradient, rotational, tangent - gradient - rotational)
