import numpy as np
import pytest
import pyvista as pv
import shapes
from shapes import relative_rms

import pyvista_sdcpse as sd

POINTS = shapes.random_sphere(12_000)
SPHERE = sd.Surface(POINTS)
X, Y, Z = POINTS.T


def test_smoothing_is_heat_flow():
    time = 0.3**2 / (16 * np.log(2))
    found = SPHERE.smooth(shapes.y40(POINTS), fwhm=0.3)
    np.testing.assert_allclose(found, SPHERE.diffuse(shapes.y40(POINTS), time), atol=1e-12)
    assert relative_rms(found, np.exp(-20 * time) * shapes.y40(POINTS)) < 2e-3


def test_a_spike_spreads_to_half_its_height_at_half_the_width():
    plate = pv.Plane(i_resolution=100, j_resolution=100)
    centre, side = (plate.find_closest_point((x, 0, 0)) for x in (0, 0.1))
    found = plate.sdcpse.smooth(np.arange(plate.n_points) == centre, fwhm=0.2)
    assert found[side] / found[centre] == pytest.approx(0.5, abs=0.01)


def test_nothing_leaks_through_a_mask_on_bare_points():
    sides = np.where(np.abs(Z) < 0.06, np.nan, np.sign(Z))
    np.testing.assert_allclose(SPHERE.smooth(sides, fwhm=1.0), sides, atol=1e-9)


def test_nothing_leaks_through_one_row_of_vertices():
    plate = pv.Plane(i_resolution=40, j_resolution=40).triangulate()
    x, y, _ = plate.points.T.astype(float)
    field = np.where(np.abs(x) < 1e-6, np.nan, (x > 0) * (1 + y))
    found = plate.sdcpse.smooth(field, fwhm=0.5)
    assert np.abs(found[x < -1e-6]).max() < 1e-12
    assert 0.6 < found[x > 1e-6].min() < 1


def test_a_mask_is_a_sealed_boundary_and_each_column_has_its_own():
    mode = 3 * Z * Z - 1 + 2 * X * Y
    fields = np.column_stack([np.where(Z > 0, mode, np.nan), mode, np.nan * mode])
    found, exact = SPHERE.smooth(fields, fwhm=0.8), np.exp(-6 * 0.64 / (16 * np.log(2))) * mode
    np.testing.assert_array_equal(np.isnan(found), np.isnan(fields))
    assert relative_rms(found[Z > 0, 0], exact[Z > 0]) < 1e-2
    assert relative_rms(found[:, 1], exact) < 2e-3


def test_a_repeat_that_is_left_out_does_not_spoil_its_twin():
    points = shapes.fibonacci_sphere(400)
    field = np.r_[points[:, 2], np.nan]
    found = sd.Surface(np.vstack([points, points[:1]])).smooth(field, fwhm=0.5)
    expected = sd.Surface(points).smooth(field[:-1], fwhm=0.5)
    np.testing.assert_allclose(found, np.r_[expected, np.nan], atol=1e-7)


def test_the_signature_of_a_sphere_is_its_heat_trace():
    times, degree = np.array([0.3, 1.0]), np.arange(30)[:, None]
    exact = np.sum((2 * degree + 1) * np.exp(-degree * (degree + 1) * times), axis=0) / (4 * np.pi)
    sphere = sd.Surface(shapes.random_sphere(3000))
    found = sphere.heat_kernel_signature(times, modes=36)
    np.testing.assert_allclose(found, np.broadcast_to(exact, (3000, 2)), rtol=0.02)
    with pytest.warns(sd.SurfaceWarning, match="resolve times from about 1.5"):
        sphere.heat_kernel_signature([0.1], modes=4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: SPHERE.smooth(Z, fwhm=-1), "fwhm"),
        (lambda: SPHERE.smooth(Z[1:], fwhm=1), "12000 points"),
        (lambda: SPHERE.smooth(np.where(Z > 0, np.inf, 0), fwhm=1), "infinite"),
        (lambda: SPHERE.heat_kernel_signature([-1.0]), "not negative"),
        (lambda: SPHERE.heat_kernel_signature([1.0], modes=12_000), "modes"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        call()
