"""Generated problems: the demo's cloud, and small ones that between them run all compiled code."""

import warnings
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyvista as pv
from scipy.constants import golden
from scipy.sparse import csr_array

from ..compiled.csr import multiply_rows, rows_of
from ..errors import SurfaceWarning
from ..images.surfaces import from_labels
from ..picture import save_picture
from ..surface import Surface


def pollen_grain(n: int = 30_000) -> np.ndarray:
    """Return points on a ball with knobs and hollows, so that curvature takes both signs."""
    height = 1 - (2 * np.arange(n) + 1) / n
    angle = 2 * np.pi * golden * np.arange(n)
    ring = np.sqrt(1 - height**2)
    directions = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    # Waves along the six axes of an icosahedron.
    axes = np.array([np.roll([0, s, golden], k) for s in (1, -1) for k in range(3)])
    return directions * (1 + 0.05 * np.cos(6.3 * directions @ axes.T).sum(axis=1))[:, None]


def warm_up() -> None:
    """Compile whatever is not yet on disk."""
    ball, box = pv.Icosphere(nsub=3), pv.Box(level=8, quads=False).clean()
    noise = np.random.default_rng(0).normal(size=(8000, 3))
    # Large enough for multigrid and block iteration.
    large = Surface(pollen_grain(30_000))
    with warnings.catch_warnings(action="ignore", category=SurfaceWarning):
        for surface in (
            Surface(ball.points, order=4),
            Surface(box.points, faces=box.regular_faces),
            Surface(box.points),
            Surface(ball.points, faces=ball.regular_faces),
            Surface((pollen_grain(8000) + 0.01 * noise)[:6000]),
        ):
            _use(surface)
        large.eigenmodes(8)
        Surface(large.points, order=4).eigenmodes(8)  # in double precision
        large.solve_poisson(large.points[:, 0], screening=1.0)
    from_labels(np.pad(np.ones((4, 4, 4), bool), 1))
    for weight, value in product((1.0, 1j), repeat=2):  # the products of large flows
        rows = rows_of(csr_array([[weight]]))
        multiply_rows(rows, np.array([value]), np.array([weight * value]), 0, 1)
    with TemporaryDirectory() as folder:
        save_picture(Path(folder, "box.png"), box.points, box.points[:, 0], faces=box.regular_faces)


def _use(surface: Surface) -> None:
    field, spin = surface.points[:, 0], np.cross([0, 0, 1], surface.points)
    surface.report()
    surface.curvature()
    surface.laplace_beltrami()
    surface.stiffness_and_mass()
    surface.evolve(field, 1e-3, diffusivity=1.0, velocity=spin)
    surface.evolve(field, 1e-3, diffusivity=1.0, velocity=lambda t: spin)
    surface.geodesic_path(0, len(field) // 2)
    surface.distance_matrix(0, limit=0.1)
    surface.interpolate(field, surface.points[:9])
