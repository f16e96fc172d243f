import igl
import numpy as np
import potpourri3d
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import circle, disc, fibonacci_sphere, obj_mesh, random_sphere

import pyvista_sdcpse as sd


def arcs(points, sources):
    return np.arccos(np.clip(points @ points[sources].T, -1, 1)).min(axis=1)


def test_the_mean_error_on_a_sphere_is_below_half_a_percent_of_the_diameter():
    points = random_sphere(16_000)
    error = np.abs(sd.Surface(points).geodesic_distance(0) - arcs(points, [0]))
    assert error.mean() < 0.005 * 2


def test_the_bunny_is_nearer_to_the_exact_distances_than_potpourri3d(data):
    points, faces = obj_mesh(data / "stanford-bunny.obj")
    used, faces = np.unique(faces, return_inverse=True)
    points, faces = points[used], faces.reshape(-1, 3)
    exact = igl.exact_geodesic(points, faces, VS=np.array([0]), VT=np.arange(len(points)))
    peer = potpourri3d.PointCloudHeatSolver(points).compute_distance(0)
    ours = sd.Surface(points).geodesic_distance(0)
    assert np.abs(ours - exact).mean() <= np.abs(peer - exact).mean()


@settings(max_examples=10)
@given(st.lists(st.integers(0, 1999), min_size=1, max_size=6), st.integers(-6, 6))
def test_the_distance_is_to_the_nearest_source_at_any_scale(sources, power):
    points = random_sphere(2000)
    distance = sd.Surface(10.0**power * points).geodesic_distance(sources) / 10.0**power
    assert (distance[sources] == 0).all()
    assert np.abs(distance - arcs(points, sources)).mean() < 0.01


def test_the_distance_from_a_boundary_is_the_depth():
    points, boundary = disc(2000)
    cloud = pv.PolyData(points)
    cloud["rim"] = boundary
    distance = cloud.sdcpse.geodesic_distance("rim")
    np.testing.assert_allclose(distance, 1 - np.linalg.norm(points, axis=1), atol=0.025)
    np.testing.assert_array_equal(
        distance, cloud.sdcpse.geodesic_distance(np.flatnonzero(boundary))
    )


def test_a_path_goes_round_a_hole():
    radius, angle = np.mgrid[1:2:21j, 0 : 2 * np.pi : np.pi / 90].reshape(2, -1)
    ring = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), 0 * angle])
    distance = sd.Surface(ring).geodesic_distance(20 * 180)
    assert distance[20 * 180 + 90] == pytest.approx(2 * np.sqrt(3) + np.pi / 3, rel=5e-3)


def test_a_path_follows_a_roll_and_does_not_jump_between_its_turns():
    angle, z = np.mgrid[2 * np.pi : 6 * np.pi : 300j, 0:1:12j].reshape(2, -1)
    roll = np.column_stack([0.1 * angle * np.cos(angle), 0.1 * angle * np.sin(angle), z])
    length = 0.05 * (angle * np.hypot(1, angle) + np.arcsinh(angle))
    exact = np.hypot(length - length[0], z)
    np.testing.assert_allclose(sd.Surface(roll).geodesic_distance(0), exact, rtol=1e-2)


def test_on_a_curve_it_is_the_arc_length():
    points = circle(100, 0.3)
    distance = sd.Surface(points).geodesic_distance([3, 30])
    np.testing.assert_allclose(distance, arcs(points, [3, 30]), atol=1e-3)


def test_a_piece_without_a_source_is_infinitely_far():
    ball = fibonacci_sphere(400)
    surface = sd.Surface(np.vstack([ball, ball + 3]))
    distance = surface.geodesic_distance(0)
    assert np.isfinite(distance[:400]).all()
    assert np.isposinf(distance[400:]).all()
    np.testing.assert_allclose(*surface.geodesic_distance([0, 400]).reshape(2, -1), atol=0.01)


def test_repeats_share_a_distance_and_unusable_sources_are_named():
    points = fibonacci_sphere(400)
    surface = sd.Surface(np.vstack([points, points[:10], [[np.nan, 0, 0]]]))
    with pytest.warns(sd.SurfaceWarning):
        distance = surface.geodesic_distance(400)
    assert distance[0] == 0
    assert np.isnan(distance[-1])
    np.testing.assert_array_equal(distance[400:410], distance[:10])
    with pytest.warns(sd.SurfaceWarning, match="1 of the 2 sources"):
        np.testing.assert_array_equal(surface.geodesic_distance([0, 410]), distance)
    with pytest.raises(sd.SurfaceError, match="unusable"):
        surface.geodesic_distance(410)


@pytest.mark.parametrize(
    "sources", [50, -51, [0, 99], [], [0.5], np.zeros(50, bool), np.ones(49, bool), "a", None]
)
def test_bad_sources_are_refused(sources):
    with pytest.raises(sd.SurfaceError, match="sources"):
        sd.Surface(circle(50)).geodesic_distance(sources)
