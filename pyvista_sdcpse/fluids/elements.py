"""A fluid's operators from linear finite elements, for surfaces that the points hardly resolve.

They are of low order, but cannot feed a flow: the divergence is minus the gradient's adjoint, and
viscosity is minus the gradient of the squared strain rate.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..analysis.connection import turned_into
from ..discretization import Discretization
from ..pde.elements import element_stiffness, elements_of
from .frames import Frames


class Rows(NamedTuple):
    """Matrices on numbers, and on vectors in `Frames`."""

    gradient: sparse.csr_array
    divergence: sparse.csr_array  # the real part of its product
    viscous: sparse.csr_array
    laplacian: sparse.csr_array  # of the pressure
    # Scalar Laplacians that precondition the velocity and the pressure.
    no_slip: sparse.csr_array
    no_flux: sparse.csr_array


def element_rows(surface: Discretization, frames: Frames) -> tuple[Rows, np.ndarray]:
    """The rows of all points, and the mask of those that belong to no element."""
    triangles, normals, areas, slopes = elements_of(surface)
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
    laplacian = element_stiffness(
        surface, np.broadcast_to(np.eye(3), (count, 3, 3)), np.ones(count)
    )
    weak = weak_gradient, -weak_gradient.conj().T, -strain.conj().T @ strain, laplacian
    gradient, divergence, viscous, scalar = (sparse.csr_array(inverse @ each) for each in weak)
    return Rows(gradient, divergence, viscous, scalar, scalar, scalar), masses == 0
