import numpy as np
import pytest
import pyvista as pv
import shapes
from scipy.ndimage import binary_erosion
from scipy.spatial.transform import Rotation

import pyvista_sdcpse as sd

RADIUS = 24


def ball(spacing=(1, 1, 1)):
    """A segmented sphere about the origin, as an image."""
    counts = [int(2 * RADIUS / step) + 8 for step in spacing]
    image = pv.ImageData(dimensions=counts, spacing=spacing, origin=[-RADIUS - 3.3] * 3)
    image["inside"] = 1.0 * (np.linalg.norm(image.points, axis=1) < RADIUS)
    return image


def outer_voxels():
    image = ball()
    inside = image["inside"].reshape(image.dimensions[::-1]) > 0
    return image.points[(inside & ~binary_erosion(inside)).ravel()]


SURFACES = {
    "marching cubes": lambda: ball().contour([0.5]).points,
    "marching cubes on thick slices": lambda: ball((1, 1, 2.5)).contour([0.5]).points,
    "outer voxels": outer_voxels,
    "rounded coordinates": lambda: np.rint(RADIUS * shapes.random_sphere(8000)).astype(int),
}


@pytest.mark.parametrize("name", SURFACES)
def test_the_steps_of_voxels_are_one_closed_surface_that_counts_as_noisy(name):
    points = SURFACES[name]()
    surface = sd.Surface(points, smoothing=None)
    assert surface.report().n_pieces == 1
    assert np.mean(np.sum(surface.normals() * points, axis=1) > 0) > 0.995
    with pytest.warns(sd.SurfaceWarning, match='smoothing="auto"'):
        surface.curvature()


@pytest.mark.parametrize("name", SURFACES)
def test_automatic_smoothing_recovers_the_curvature_of_a_segmented_ball(name):
    curvature = sd.Surface(SURFACES[name]()).curvature()
    assert shapes.relative_rms(curvature, 1 / RADIUS) < 0.07


@pytest.mark.parametrize("spacing", [(0.5, 0.5, 2.5), (1, 1, 4), (3, 0.7, 0.7)])
def test_the_bare_vertices_of_thick_slices_have_their_curvature_in_any_pose(spacing):
    points = Rotation.random(random_state=0).apply(np.array(ball(spacing).contour([0.5]).points))
    surface = sd.Surface(points)
    assert shapes.relative_rms(surface.curvature(), 1 / RADIUS) < 0.06
    assert surface.areas().sum() == pytest.approx(4 * np.pi * RADIUS**2, rel=0.015)


@pytest.mark.parametrize("levels", [(1, 3), (2, 2), (2, 3)])
def test_a_regular_grid_on_small_facets_is_no_voxels(levels):
    points = np.array(pv.Icosphere(nsub=levels[0]).subdivide(levels[1]).points, float)
    np.testing.assert_array_equal(sd.Surface(points).fitted_points(), points)
