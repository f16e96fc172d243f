"""A fluid's operators from linear finite elements, for surfaces that the points hardly resolve.

They are of low order, but cannot feed a flow: the divergence is minus the gradient's adjoint, and
viscosity is minus the gradient of the squared strain rate.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..analysis.connection import turned_into
from ..discretization import Discretization
from .frames import Frames

# A triangle whose height is below this share of its sides has no direction that can be trusted.
_FLAT = 1e-4


class Rows(NamedTuple):
    """Matrices on numbers, and on vectors in `Frames`."""

    gradient: sparse.csr_array
    divergence: sparse.csr_array  # the real part of its product
    viscous: sparse.csr_array
    laplacian: sparse.csr_array  # of the pressure
    # Scalar Laplacians that precondition the velocity and the pressure.
    no_slip: sparse.csr_array
    no_flux: sparse.csr_array


def _hat_functions(surface: Discretization) -> tuple[np.ndarray, ...]:
    """Triangles with an area; their normals, their areas, and the (f, 3, 3) slopes of the hats."""
    parts = surface.triangulation.triangles, surface.triangulation.loose
    triangles, shares = np.vstack(parts), np.repeat([1, 1 / 3], list(map(len, parts)))
    opposite = surface.points[triangles[:, [2, 0, 1]]] - surface.points[triangles[:, [1, 2, 0]]]
    normals = np.cross(opposite[:, 0], opposite[:, 1])
    doubled = np.linalg.norm(normals, axis=1)
    kept = doubled > _FLAT * np.vecdot(opposite, opposite).max(axis=1)
    normals = normals[kept] / doubled[kept, None]
    slopes = np.cross(normals[:, None], opposite[kept]) / doubled[kept, None, None]
    return triangles[kept], normals, (shares * doubled)[kept] / 2, slopes


def element_rows(surface: Discretization, frames: Frames) -> tuple[Rows, np.ndarray]:
    """The rows of all points, and the mask of those that belong to no element."""
    triangles, normals, areas, slopes = _hat_functions(surface)
    count, shape = len(surface.points), (len(triangles), len(surface.points))
    # An element is given the side of its corners' normals, as a fan or a face may have the other.
    corners = surface.normals[triangles]
    normals = normals * np.copysign(1.0, np.vecdot(normals, corners.sum(axis=1)))[:, None]
    axes = Frames(normals).axes[:, None]
    carried = turned_into(frames.axes.real[triangles, None], corners, normals[:, None])[:, :, 0]
    slopes, phases = np.sum(axes * slopes, axis=2), np.sum(axes * carried, axis=2)

    def by_corner(values: np.ndarray) -> sparse.csr_array:
        entries = np.repeat(np.arange(len(triangles)), 3), triangles.ravel()
        return sparse.csr_array(((np.sqrt(areas)[:, None] * values).ravel(), entries), shape)

    masses = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3), count)
    inverse = sparse.diags_array(1 / np.where(masses > 0, masses, surface.areas))
    weak_gradient = by_corner(phases / 3).conj().T @ by_corner(slopes)
    # For u = a + ib, the strain rate without its trace is (∂x + i ∂y) u.
    strain = by_corner(slopes * phases)
    weak = weak_gradient, -weak_gradient.conj().T, -strain.conj().T @ strain, -surface.stiffness
    gradient, divergence, viscous, scalar = (sparse.csr_array(inverse @ each) for each in weak)
    return Rows(gradient, divergence, viscous, scalar, scalar, scalar), masses == 0
