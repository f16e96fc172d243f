import pickle

import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import ELLIPSOID_AXES, circle, disc, fibonacci_sphere, hemisphere, random_sphere, unit

import pyvista_sdcpse as sd

BALL = fibonacci_sphere(300)


def radii(state):
    return np.linalg.norm(state.points, axis=1)


def outward(surface, t):
    return surface.normals()


def drift(surface, t):
    return np.ones(surface.points.shape)


@pytest.mark.parametrize("points", [fibonacci_sphere(1000), random_sphere(1000)])
def test_mean_curvature_shrinks_a_sphere_to_half_its_radius_on_time(points):
    times = [0.05, 0.1, 3 / 16]
    for t, state in zip(times, sd.Surface(points).flow("mean_curvature", times), strict=True):
        assert state.time == t
        np.testing.assert_allclose(radii(state) ** 2, 1 - 4 * t, atol=1e-3)


def test_diffusion_on_a_growing_sphere_matches_the_closed_form():
    points = random_sphere(1000)
    start = 1 + points[:, 0] * points[:, 2]
    state = sd.Surface(points).flow(outward, 1.0, fields=start, diffusivity=0.2)
    np.testing.assert_allclose(radii(state), 2, atol=1e-3)
    x, _, z = unit(state.points).T
    # The decay is exp(-l(l + 1) D ∫ dt / R²), with R = 1 + t.
    np.testing.assert_allclose(state.fields, (1 + x * z * np.exp(-6 * 0.2 / 2)) / 4, rtol=1e-2)
    assert len(state.points) > 2 * len(points)


def test_an_ellipsoid_stretched_fourfold_keeps_its_curvature_at_every_point():
    surface, axes = sd.Surface(fibonacci_sphere(3000) * ELLIPSOID_AXES), ELLIPSOID_AXES * [4, 1, 1]
    points = surface.flow(lambda now, t: now.points * [np.log(4), 0, 0], 1.0).points
    slope = np.linalg.norm(points / axes**2, axis=1)
    exact = (np.sum(axes**2) - np.sum(points**2, axis=1)) / (2 * axes.prod() ** 2 * slope**3)
    np.testing.assert_allclose(sd.Surface(points).curvature(), exact, rtol=2e-2)


def test_a_curve_loses_area_at_two_pi_and_keeps_its_mass():
    start = sd.Surface(circle(200) * [2, 1])
    state = start.flow("mean_curvature", 0.5, fields=1.0, diffusivity=0.1)
    end = sd.Surface(state.points)
    assert end.integrate(np.sum(state.points * state.normals, axis=1)) / 2 == pytest.approx(
        np.pi, rel=5e-3
    )
    assert end.integrate(state.fields) == pytest.approx(start.areas().sum(), rel=5e-3)


def test_mean_curvature_flattens_a_cap_onto_its_boundary():
    state = sd.Surface(hemisphere(300)[0]).flow("mean_curvature", 1.5)
    assert np.abs(state.points[:, 2]).max() < 1e-2
    assert radii(state).max() == pytest.approx(1, abs=1e-3)


def test_a_growing_disc_keeps_its_outline_and_its_mass():
    state = sd.Surface(disc(300)[0]).flow(lambda now, t: now.points, np.log(2), fields=1.0)
    assert sd.Surface(state.points).areas().sum() == pytest.approx(4 * np.pi, rel=5e-3)
    np.testing.assert_allclose(state.fields, 0.25, rtol=1e-3)


def test_a_shear_along_a_sphere_carries_a_field_and_stays_on_the_sphere():
    points = fibonacci_sphere(800)
    state = sd.Surface(points).flow(
        lambda now, t: np.cross([0, 0, 1], now.points) * now.points[:, 2:], 2.0, fields=points[:, 0]
    )
    x, y, z = state.points.T
    np.testing.assert_allclose(radii(state), 1, atol=1e-3)
    np.testing.assert_allclose(state.fields, x * np.cos(2 * z) + y * np.sin(2 * z), atol=2e-2)


def test_a_velocity_that_starts_from_rest_is_followed():
    state = sd.Surface(circle(60)).flow(lambda now, t: np.sin(t) * now.normals(), np.pi)
    np.testing.assert_allclose(radii(state), 3, rtol=1e-3)


def test_given_normals_keep_their_side():
    with pytest.warns(sd.SurfaceWarning, match="point into a closed surface"):
        state = sd.Surface(BALL, normals=-BALL).flow(outward, 0.3)
    np.testing.assert_allclose(np.sum(state.points * state.normals, axis=1), -0.7, atol=1e-3)


def test_pieces_shrink_each_at_their_own_rate():
    points = sd.Surface(np.vstack([BALL, 2 * BALL + 9])).flow("mean_curvature", 0.1).points
    large = points[:, 0] > 4
    np.testing.assert_allclose(np.sum(points[~large] ** 2, axis=1), 0.6, atol=1e-3)
    np.testing.assert_allclose(np.sum((points[large] - 9) ** 2, axis=1), 3.6, atol=1e-3)


@settings(max_examples=5)
@given(st.integers(-6, 6), st.integers(0, 99))
def test_a_circle_shrinks_on_time_at_any_scale(power, seed):
    size = 10.0**power
    state = sd.Surface(size * circle(60, 0.3, seed)).flow("mean_curvature", 0.375 * size**2)
    np.testing.assert_allclose(radii(state), size / 2, rtol=1e-3)


def test_a_translation_keeps_the_points_in_order_without_the_unusable():
    points = np.vstack([BALL, BALL[:5], [[np.nan, 0, 0]]])
    with pytest.warns(sd.SurfaceWarning):
        late, start = sd.Surface(points).flow(drift, [2, 0], fields=points)
    np.testing.assert_allclose(late.points, points[:-1] + 2, atol=1e-12)
    np.testing.assert_allclose(late.fields, points[:-1], atol=1e-12)
    np.testing.assert_array_equal(start.points, points[:-1])


def test_each_field_has_its_own_diffusivity():
    points = circle(100)
    fields, rates = {"a": points[:, 0], "b": points}, {"b": 0.0, "a": 1.0}
    state = sd.Surface(points).flow(drift, 1.0, fields=fields, diffusivity=rates)
    at_rest = sd.Surface(points).diffuse(points[:, 0], 1.0)
    np.testing.assert_allclose(state.fields["a"], at_rest, atol=1e-5)
    np.testing.assert_allclose(state.fields["b"], points, atol=1e-9)


def test_a_collapse_gives_its_time_and_the_last_good_state():
    with pytest.raises(sd.FlowError, match=r"t = 0\.[45].*collapses") as caught:
        sd.Surface(circle(40)).flow("mean_curvature", 1.0, fields=1.0, tolerance=1e-3)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.time == error.state.time == pytest.approx(0.5, abs=2e-3)
    np.testing.assert_allclose(error.state.fields * radii(error.state), 1, rtol=0.05)


def test_a_dumbbell_pinches_off_at_its_neck():
    points = fibonacci_sphere(1200)
    width = 0.25 + 1.5 * points[:, 2:] ** 2
    cloud = pv.PolyData(np.hstack([points[:, :2] * width, 2 * points[:, 2:]]))
    with pytest.raises(sd.FlowError, match="pinches off") as caught:
        cloud.sdcpse.flow("mean_curvature", 0.2, tolerance=1e-3)
    state = caught.value.state
    assert isinstance(state, pv.PolyData)
    # The neck outlasts a cylinder of its radius.
    assert 0.25**2 / 2 < caught.value.time == state.field_data["time"][0] < 0.05
    assert radii(state).min() < 0.03


def test_pieces_that_collide_stop_the_flow():
    pair = sd.Surface(np.vstack([circle(80), circle(80) + np.array([3, 0])]))
    with pytest.raises(sd.FlowError, match="touches itself") as caught:
        pair.flow(outward, 1.0)
    assert caught.value.time == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("fields", "names"),
    [
        (None, []),
        ("u", ["u"]),
        (["u", "v"], ["u", "v"]),
        ({"w": "u", "x": BALL}, ["w", "x"]),
        (np.ones(300), ["fields"]),
    ],
)
def test_the_accessor_returns_a_new_cloud_with_the_fields_by_name(fields, names):
    cloud = pv.PolyData(BALL.copy())
    cloud["u"], cloud["v"], cloud["mean_curvature"] = np.ones(300), BALL, np.zeros(300)
    before = cloud.copy()
    moved = cloud.sdcpse.flow("mean_curvature", 0.01, fields=fields)
    assert cloud == before
    assert moved.point_data.keys() == names
    assert moved.n_verts == moved.n_points
    np.testing.assert_allclose(radii(moved) ** 2, 0.96, atol=1e-3)
    for name in names:
        exact = np.ones(300) if moved[name].ndim == 1 else BALL
        np.testing.assert_allclose(moved[name], exact / 0.96, atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"velocity": "willmore"}, "mean_curvature"),
        ({"velocity": BALL}, "An array cannot serve"),
        ({"velocity": lambda now, t: now.points[:, 0]}, r"shape \(300,\)"),
        ({"velocity": lambda now, t: None}, "None"),
        ({"velocity": lambda now, t: now.points * np.nan}, "NaN"),
        ({"t": -1}, "not negative"),
        ({"t": np.inf}, "finite"),
        ({"fields": "absent"}, "no point array named 'absent'"),
        ({"fields": np.ones(7)}, "300 points"),
        ({"fields": {1: np.ones(300)}}, "must be names"),
        ({"fields": 1.0, "diffusivity": -1}, "not negative"),
        ({"fields": 1.0, "diffusivity": [1, 2]}, "diffusivity has shape"),
        ({"fields": {"u": 1.0}, "diffusivity": {"v": 1}}, "has the names"),
        ({"tolerance": 0}, "between 0 and 1"),
        ({"cutoff": 0.5}, "fixed lengths"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(sd.SurfaceError, match=message) as caught:
        pv.PolyData(BALL).sdcpse.flow(**{"velocity": drift, "t": 1.0} | changes)
    assert not isinstance(caught.value, sd.FlowError)
