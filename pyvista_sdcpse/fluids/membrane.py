"""The operators of a fluid on one surface.

Where div u = 0, twice the divergence of the strain rate is the connection Laplacian plus the
Gaussian curvature. Velocity and pressure share their points, so a gradient cannot see a pressure
that alternates. The difference between Δp and div grad p can, and vanishes on a smooth pressure to
the order of the scheme: it joins the equation of continuity, as in Rhie and Chow's interpolation.
"""

import numpy as np
from scipy import sparse

from ..errors import SurfaceError
from ..solvers.cache import bytes_of
from ..solvers.domain import Domain
from .frames import Frames
from .gradient import smooth_gradient
from .rigid import RigidMotions


class Membrane:
    """Velocities are complex numbers in `frames`, and zero on the boundary."""

    def __init__(self, domain: Domain) -> None:
        surface = domain.surface
        if (one_sided := surface.cloud.one_sided).any():
            raise SurfaceError(
                f"{surface.indexing.copies[one_sided].sum()} points lie on a surface that is not "
                "orientable, on which flow is not supported. Cut the surface open."
            )
        self.frames, self.free = Frames(surface.normals), ~surface.boundary
        self.gradient = smooth_gradient(surface, self.frames)
        self._divergence = self.frames.transported(self.gradient.conj())
        self.scalar = domain.laplacian(surface.boundary).matrix
        curvature = np.nan_to_num(surface.gaussian_curvature)
        self.viscous = (
            self.frames.transported(self.scalar) + sparse.diags_array(curvature)
        ).tocsr()
        # The pressure has no boundary condition: its own slope stands in for the flux.
        laplacian = domain.laplacian()
        outward = sparse.diags_array(self.frames.numbers(surface.conormals).conj()) @ self.gradient
        self.laplacian = (laplacian.matrix + laplacian.flux @ outward.real).tocsr()
        self.rigid = RigidMotions(surface, domain.pieces, self.frames, self.viscous)
        self.nbytes = bytes_of(self.gradient, self._divergence, self.viscous, self.laplacian)

    def divergence(self, velocity: np.ndarray) -> np.ndarray:
        """That of a field of complex numbers."""
        return (self._divergence @ velocity).real


def membrane_of(domain: Domain) -> Membrane:
    """The one that the domain keeps."""
    return domain.cache.get(("membrane",), lambda: Membrane(domain))
