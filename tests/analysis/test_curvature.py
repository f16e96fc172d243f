import numpy as np
import pytest
import pyvista as pv
import shapes
from shapes import relative_rms

import pyvista_sdcpse as sd


@pytest.mark.parametrize(("order", "bound"), [(2, 1e-3), (4, 1e-5)])
def test_the_curvatures_of_an_ellipsoid_match_their_closed_forms(order, bound):
    points, _, mean, gaussian = shapes.ellipsoid(32_000)
    surface = sd.Surface(points, order=order)
    assert relative_rms(surface.curvature(), mean) < bound
    assert relative_rms(surface.curvature("gaussian"), gaussian) < bound


@pytest.mark.parametrize("kind", ["mean", "gaussian", "maximum", "minimum"])
def test_signs_and_scales_are_those_of_pyvista(kind):
    mesh = pv.ParametricTorus(u_res=120, v_res=80, clean=True).triangulate().clean(tolerance=1e-6)
    mesh = mesh.compute_normals(auto_orient_normals=True)
    mesh = mesh if mesh.curvature().mean() > 0 else mesh.flip_faces()
    assert relative_rms(sd.Surface(mesh.points).curvature(kind), mesh.curvature(kind)) < 0.02


def test_a_torus_bends_most_round_its_tube():
    points, normals, mean = shapes.torus(8000)
    surface = sd.Surface(points, order=4)
    directions, shape = surface.principal_directions(), surface.shape_operator()
    around = shapes.unit(np.cross([0, 0, 1], points))
    np.testing.assert_allclose(np.abs(np.sum(directions[:, 1] * around, axis=1)), 1, atol=1e-4)
    np.testing.assert_allclose(np.cross(directions[:, 0], directions[:, 1]), normals, atol=1e-3)
    tube = np.cross(normals, around)
    exact = 2.5 * tube[:, :, None] * tube[:, None]
    exact += (2 * mean - 2.5)[:, None, None] * around[:, :, None] * around[:, None]
    assert relative_rms(shape, exact) < 2e-3
    assert relative_rms(surface.curvature("minimum"), 2 * mean - 2.5) < 5e-3


def test_an_ellipse_has_its_curvature():
    unit = shapes.circle(400, jitter=0.3)
    exact = 2 / (unit[:, 0] ** 2 + 4 * unit[:, 1] ** 2) ** 1.5
    assert relative_rms(sd.Surface(unit * (2, 1), order=4).curvature(), exact) < 1e-4


def test_koenderinks_measures_on_a_torus_a_sphere_and_a_plane():
    points, _, mean = shapes.torus(8000)
    torus, least = sd.Surface(points, order=4), 2 * mean - 2.5
    index = 2 / np.pi * np.arctan((2.5 + least) / (2.5 - least))
    assert relative_rms(torus.curvature("shape_index"), index) < 2e-3
    assert relative_rms(torus.curvature("curvedness"), np.sqrt((2.5**2 + least**2) / 2)) < 2e-3
    ball = shapes.fibonacci_sphere(2000)
    np.testing.assert_allclose(
        sd.Surface(ball, normals=ball).curvature("shape_index"), 1, atol=5e-3
    )
    with pytest.warns(sd.SurfaceWarning, match="point into a closed surface"):
        found = sd.Surface(ball, normals=-ball).curvature("shape_index")
    np.testing.assert_allclose(found, -1, atol=5e-3)
    tilted = shapes.disc(500)[0] @ np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    assert not sd.Surface(tilted).curvature("shape_index").any()
