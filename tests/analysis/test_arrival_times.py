import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import circle, random_sphere, relative_rms

import pyvista_sdcpse as sd

FLAT = np.random.default_rng(0).uniform(-1, 1, (4000, 3)) * (1, 1, 0)
FLAT[0] = 0
PLANE = sd.Surface(FLAT)
BALL = random_sphere(1500)
SPHERE = sd.Surface(BALL)


def test_a_speed_that_varies_with_the_distance_is_integrated():
    points = random_sphere(12_000)
    surface, arc = sd.Surface(points), np.arccos(np.clip(points @ points[0], -1, 1))
    for speed, exact in (1 + arc, np.log1p(arc)), (np.exp(-arc), np.expm1(arc)):
        assert relative_rms(surface.arrival_time(0, speed=speed), exact) < 1e-3


def test_rays_bend_into_arcs_where_the_speed_grows_linearly():
    speed = 2 + FLAT[:, 1]
    exact = np.arccosh(1 + np.vecdot(FLAT, FLAT) / (4 * speed))
    assert relative_rms(PLANE.arrival_time(0, speed=speed), exact) < 1e-3


@pytest.mark.parametrize(("ratio", "angle"), [(3, 0.0), (3, 0.7), (10, 2.0)])
def test_along_fibres_the_fronts_are_ellipses(ratio, angle):
    x, y = np.cos(angle), np.sin(angle)
    speed = np.eye(3) + (ratio - 1) * np.outer((x, y, 0), (x, y, 0))
    exact = np.hypot(FLAT @ (x, y, 0) / ratio, FLAT @ (-y, x, 0))
    assert relative_rms(PLANE.arrival_time(0, speed=np.tile(speed, (4000, 1, 1))), exact) < 1e-3


def test_a_front_refracts_at_a_jump():
    slow, (x, y) = FLAT[:, 1] > 0.3, FLAT[:, :2].T[..., None]
    crossings = np.linspace(-1, 1, 400)
    refracted = (np.hypot(crossings, 0.3) + 2 * np.hypot(x - crossings, y - 0.3)).min(axis=1)
    exact = np.where(slow, refracted, np.linalg.norm(FLAT, axis=1))
    assert relative_rms(PLANE.arrival_time(0, speed=np.where(slow, 0.5, 1)), exact) < 0.015


def test_a_speed_of_zero_blocks():
    plane = pv.Plane(i_size=2, j_size=2, i_resolution=40, j_resolution=40)
    x, y, _ = plane.points.T
    wall, source = np.abs(x) < 0.01, plane.find_closest_point((-0.5, 0, 0))
    assert np.array_equal(np.isinf(plane.sdcpse.arrival_time(source, speed=1.0 * ~wall)), x > -0.01)
    time = plane.sdcpse.arrival_time(source, speed=1.0 * (~wall | (y > 0.49)))
    assert time[plane.find_closest_point((0.5, 0, 0))] == pytest.approx(np.sqrt(2), rel=0.02)
    assert np.isfinite(plane.sdcpse.arrival_time(source, speed=0)).sum() == 1


def test_on_a_curve_a_blocked_front_goes_the_other_way():
    time = sd.Surface(circle(100)).arrival_time(0, speed=2.0 * (np.arange(100) != 1))
    np.testing.assert_allclose(time[2:], np.pi * (100 - np.arange(2, 100)) / 100, rtol=1e-4)


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(0, 1499), st.floats(-1, 2)), min_size=1, max_size=6))
def test_the_first_front_to_arrive_sets_the_time(fired):
    sources, starts = map(list, zip(*fired, strict=True))
    exact = (starts + np.arccos(np.clip(BALL @ BALL[sources].T, -1, 1)) / 2).min(axis=1)
    assert np.abs(SPHERE.arrival_time(sources, speed=2, start=starts) - exact).max() < 0.01


def test_starts_may_be_a_field_that_is_read_at_the_sources():
    starts = np.full(4000, np.nan)
    starts[[3, 8]] = 0.2, 0.1
    exact = np.minimum(*(starts[i] + np.linalg.norm(FLAT - FLAT[i], axis=1) for i in (3, 8)))
    time = PLANE.arrival_time(np.isfinite(starts), speed=1, start=starts)
    assert relative_rms(time, exact) < 1e-3


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"speed": -1}, "speed must be finite and not negative"),
        ({"speed": np.full(4000, np.nan)}, "speed is NaN"),
        ({"speed": np.ones(7)}, "speed has shape"),
        ({"speed": np.diag([1, -1, 1])}, "speed is not positive"),
        ({"speed": np.diag([1, 0, 0])}, "only one direction"),
        ({"speed": 1, "start": [0, 1]}, "start"),
        ({"speed": 1, "start": np.inf}, "start"),
    ],
)
def test_bad_speeds_and_starts_are_refused(given, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        PLANE.arrival_time(0, **given)
