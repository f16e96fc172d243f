"""Which way distance is measured: over the smooth surface, or over a mesh's triangles."""

import numpy as np

from ..discretization import MeshDiscretization
from ..mesh.geodesics import mesh_distance
from ..solvers.domain import Domain
from .geodesics import geodesic_distance


def distance_from(domain: Domain, sources: np.ndarray) -> np.ndarray:
    """The (m,) distance to the nearest of some points; infinite on pieces with none."""
    surface = domain.surface
    # Paths over the faces cut a smooth surface short, but only they follow creases and corners.
    if isinstance(surface, MeshDiscretization) and (surface.rough | surface.boundary).any():
        return mesh_distance(surface.intrinsic, len(surface.points), sources)
    return geodesic_distance(domain, sources)
