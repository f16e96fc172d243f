import numpy as np
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from shapes import (
    box,
    circle,
    disc,
    fibonacci_sphere,
    random_sphere,
    rate,
    relative_rms,
    torus,
    y40,
)

import pyvista_sdcpse as sd

TARGETS = random_sphere(300, seed=5)


def smooth(points):
    return np.sin(points[..., 0] + 2 * points[..., 1]) * np.cos(points[..., -1])


def error(points, targets, feet=None, **options):
    found = sd.Surface(points, **options).interpolate(smooth(points), targets)
    return relative_rms(found, smooth(targets if feet is None else feet))


@pytest.fixture(scope="module")
def sphere():
    return sd.Surface(fibonacci_sphere(2000))


@pytest.mark.parametrize("order", [1, 2, 4, 6])
@pytest.mark.parametrize("cloud", [fibonacci_sphere, random_sphere])
def test_it_converges_faster_than_the_scheme(cloud, order):
    assert rate(*(error(cloud(n), TARGETS, order=order) for n in (1000, 4000))) > order + 1


@pytest.mark.parametrize("order", [2, 4])
def test_it_converges_on_a_curve_in_the_plane(order):
    targets = circle(77, jitter=0.4, seed=3)
    errors = [error(circle(n, jitter=0.3), targets, order=order) for n in (100, 200)]
    assert rate(*errors) > order + 1


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("spacings", [-2, 0.3, 3])
def test_a_point_off_the_surface_takes_the_value_at_its_closest_point(order, spacings):
    errors = []
    for n in 1500, 6000:
        lifted = TARGETS * (1 + spacings * np.sqrt(4 * np.pi / n))
        errors.append(error(fibonacci_sphere(n), lifted, TARGETS, order=order))
    assert rate(*errors) > order + 1
    assert errors[1] < 3 * error(fibonacci_sphere(6000), TARGETS, order=order)


def test_closest_points_are_found_on_a_saddle():
    feet, normals, _ = torus(300, seed=1)
    heights = np.random.default_rng(0).uniform(-0.15, 0.15, (len(feet), 1))
    assert error(torus(6000)[0], feet + heights * normals, feet) < 1e-4


def test_points_high_above_an_uneven_cloud_all_get_a_value():
    assert error(random_sphere(1500), 1.3 * TARGETS, TARGETS, order=1) < 2e-2


def test_the_clouds_own_points_get_their_own_values(sphere):
    noise = np.random.default_rng(0).normal(size=len(sphere.points))
    np.testing.assert_array_equal(sphere.interpolate(noise, sphere.points), noise)


def test_the_value_is_continuous_at_a_point_of_the_cloud(sphere):
    noise = np.random.default_rng(0).normal(size=len(sphere.points))
    np.testing.assert_allclose(sphere.interpolate(noise, sphere.points + 1e-8), noise, atol=0.01)


@pytest.mark.parametrize("order", [2, 4])
def test_polynomials_are_exact_on_a_flat_grid_up_to_its_corners(order):
    grid = np.column_stack([np.mgrid[:20, :20].reshape(2, -1).T / 19, np.zeros(400)])
    targets = np.random.default_rng(0).uniform(size=(300, 3)) * [1, 1, 0]
    found = sd.Surface(grid, order=order).interpolate((grid @ [1, -2, 0]) ** order, targets)
    np.testing.assert_allclose(found, (targets @ [1, -2, 0]) ** order, atol=1e-8)


def test_it_is_accurate_on_a_boundary():
    assert error(disc(2000)[0], np.column_stack([circle(200, 0.4, 2), np.zeros(200)])) < 1e-5


def test_close_sheets_do_not_mix():
    inner = fibonacci_sphere(4000)
    surface, outer = sd.Surface(np.vstack([inner, 1.05 * inner])), np.repeat([0.0, 1.0], 4000)
    found = surface.interpolate(outer, np.vstack([TARGETS, 1.05 * TARGETS]))
    np.testing.assert_allclose(found, np.repeat([0, 1], len(TARGETS)), atol=1e-9)


def test_at_sharp_edges_it_beats_the_nearest_value():
    points, targets = box(4000)[0], box(400, seed=1)[0]
    nearest = np.linalg.norm(targets[:, None] - points, axis=2).argmin(axis=1)
    assert error(points, targets) < relative_rms(smooth(points)[nearest], smooth(targets)) / 4


@given(st.integers(0, 1000), st.integers(-9, 9))
def test_units_position_and_numbering_do_not_matter(seed, exponent):
    points = np.random.default_rng(seed).permutation(fibonacci_sphere(600))
    turn = Rotation.random(None, seed)

    def moved(positions):
        return (turn.apply(positions) + 100) * 10.0**exponent

    found = sd.Surface(moved(points)).interpolate(smooth(points), moved(TARGETS))
    expected = sd.Surface(points).interpolate(smooth(points), TARGETS)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_repeated_and_unusable_points_are_passed_over(sphere):
    points = np.vstack([[np.nan] * 3, sphere.points, sphere.points[:50]])
    with pytest.warns(sd.SurfaceWarning):
        found = sd.Surface(points).interpolate(smooth(points), TARGETS)
    np.testing.assert_allclose(found, sphere.interpolate(smooth(sphere.points), TARGETS))


def test_the_result_has_the_shape_of_the_points_then_of_the_field(sphere):
    tensors = sphere.points[:, :, None] * [1, 2]
    found = sphere.interpolate(tensors, TARGETS)
    columns = np.column_stack([sphere.interpolate(axis, TARGETS) for axis in sphere.points.T])
    np.testing.assert_allclose(found, columns[:, :, None] * [1, 2], atol=1e-14)
    np.testing.assert_allclose(sphere.interpolate(tensors, TARGETS[0]), found[0])
    assert sphere.interpolate(tensors, np.empty((0, 3))).shape == (0, 3, 2)


@pytest.mark.parametrize("target", [(0, 0, 5), (1.5, 0, 0), (np.nan, 0, 0), (1e300, 0, 0)])
def test_a_point_far_from_the_surface_gets_nan_and_a_warning(target):
    points = disc(1000)[0]
    with pytest.warns(sd.SurfaceWarning, match="1 of 2 points are not near"):
        found = sd.Surface(points).interpolate(points[:, 0], [target, (0.3, 0.1, 0)])
    np.testing.assert_allclose(found, [np.nan, 0.3])


@pytest.mark.parametrize("points", [TARGETS[:, :2], TARGETS[None], 1.0, "probes"])
def test_points_of_the_wrong_kind_are_refused(sphere, points):
    with pytest.raises(sd.SurfaceError, match="points must"):
        sphere.interpolate(smooth(sphere.points), points)


def test_the_accessor_takes_a_name_and_changes_nothing(sphere):
    cloud, targets = pv.PolyData(sphere.points.copy()), 1.1 * TARGETS
    cloud["f"] = smooth(sphere.points)
    np.testing.assert_allclose(cloud.sdcpse.interpolate("f", targets), smooth(TARGETS), atol=2e-4)
    np.testing.assert_array_equal(targets, 1.1 * TARGETS)
    np.testing.assert_array_equal(cloud.points, sphere.points)


def test_the_operator_interpolates_over_repeats_and_leaves_far_rows_empty():
    points = random_sphere(3000)
    points = np.vstack([points, points[:50]])
    surface, targets = sd.Surface(points), np.vstack([fibonacci_sphere(200), [[9, 9, 9]]])
    with pytest.warns(sd.SurfaceWarning, match="1 of 201 points .* empty rows"):
        operator = surface.interpolation(targets)
    assert operator.shape == (201, 3050)
    assert not operator.to_scipy()[[200]].nnz
    np.testing.assert_allclose((operator @ y40(points))[:-1], y40(targets[:-1]), atol=5e-3)
    noise = np.random.default_rng(0).normal(size=3050)
    np.testing.assert_allclose((operator @ noise)[:-1], surface.interpolate(noise, targets[:-1]))
