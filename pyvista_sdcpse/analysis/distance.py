"""Which way distance is measured: over the smooth surface, or over its triangles."""

import numpy as np

from ..mesh.cotangent import Intrinsic
from ..mesh.geodesics import mesh_distance
from ..solvers.domain import Domain
from .geodesics import geodesic_distance


def distance_from(domain: Domain, sources: np.ndarray) -> np.ndarray:
    """The (m,) distance to the nearest of some points; infinite on pieces with none."""
    surface = domain.surface
    # Paths over the triangles cut a smooth surface short, but only they follow creases and corners.
    if surface.dim == 3 and (surface.rough | surface.boundary).any():
        corners, lengths, mates, _ = surface.elements
        intrinsic = Intrinsic(corners.ravel(), mates, lengths.ravel())
        return mesh_distance(intrinsic, len(surface.points), sources)
    return geodesic_distance(domain, sources)
