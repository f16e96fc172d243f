"""The first call, with no options, on what instruments give. Any warning fails a test."""

import measured
import numpy as np
import pytest
import pyvista as pv
import shapes
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from shapes import relative_rms

import pyvista_sdcpse as sd


def degrees_between(first, second):
    return np.degrees(np.arccos(np.clip(np.sum(first * second, axis=1), -1, 1)))


@pytest.mark.parametrize(("deviation", "limit"), [(0.003, 0.022), (0.01, 0.035)])
def test_the_curvature_of_a_noisy_rounded_cube(deviation, limit):
    exact = measured.rounded_cube()
    cube = measured.with_noise(exact, deviation)
    heights = np.sum((cube.points - exact.points) * exact["true_normals"], axis=1)
    assert relative_rms(cube.sdcpse.curvature(), cube["true_mean"]) < limit
    assert cube.sdcpse.report().noise == pytest.approx(heights.std(), rel=0.15)


def test_a_small_bump_gets_a_shorter_scale_than_the_plane_around_it():
    points = shapes.disc(20_000)[0]
    radius = np.linalg.norm(points, axis=1)
    points[:, 2] = 0.04 * np.exp(-((radius / 0.08) ** 2))
    points += 0.001 * np.random.default_rng(0).normal(size=points.shape)
    scale = sd.Surface(points).report().scale
    assert np.median(scale[radius < 0.1]) < np.median(scale[radius > 0.6]) / 2


def test_the_clean_half_of_a_cloud_keeps_its_accuracy():
    exact = measured.rounded_cube()
    x, mean = exact.points[:, 0], exact["true_mean"]
    half = measured.with_noise(exact, 0.003 * (x > 0), seed=1)
    found, clean = half.sdcpse.curvature(), x < -0.25
    np.testing.assert_allclose(found[clean], exact.sdcpse.curvature()[clean], atol=1e-3)
    assert relative_rms(found[~clean], mean[~clean]) < 0.035


@pytest.mark.parametrize(
    "shape", [{}, {"steps": (0.5, 0.5, 2.5)}, {"radius": 20.0, "thickness": 5.0}], ids=str
)
def test_a_layer_of_voxels_is_one_surface(shape):
    membrane, radius = measured.voxel_membrane(**shape), shape.get("radius", 25.0)
    assert membrane.sdcpse.areas().sum() == pytest.approx(4 * np.pi * radius**2, rel=0.03)
    assert relative_rms(membrane.sdcpse.curvature(), 1 / radius) < 0.1
    assert degrees_between(membrane.sdcpse.normals(), membrane["true_normals"]).max() < 10


def test_two_noisy_sheets_with_a_gap_stay_two():
    inner, outer = shapes.random_sphere(8000, 1), 1.2 * shapes.random_sphere(11_000, 2)
    points = np.vstack([inner, outer])
    surface = sd.Surface(points + 0.01 * np.random.default_rng(0).normal(size=points.shape))
    assert surface.report().n_pieces == 2
    assert surface.areas().sum() == pytest.approx(4 * np.pi * (1 + 1.2**2), rel=0.01)


def test_outliers_around_a_noisy_surface_are_set_aside():
    rng, sphere = np.random.default_rng(0), shapes.random_sphere(10_000, 1)
    noisy, strays = sphere + 0.007 * rng.normal(size=sphere.shape), rng.uniform(-1.4, 1.4, (300, 3))
    surface = sd.Surface(np.vstack([noisy, strays]))
    with pytest.warns(sd.SurfaceWarning, match="unusable"):
        assert np.nansum(surface.areas()) == pytest.approx(4 * np.pi, rel=0.01)
    assert relative_rms(surface.curvature()[:10_000], 1.0) < 0.05


def test_a_lidar_sweep_faces_its_scanner():
    room = measured.lidar_room(16, 1800, 0.02)
    normals = room.sdcpse.normals(viewpoint=(0, 0, 0))
    assert np.median(degrees_between(normals, room["true_normals"])) < 2
    assert (np.sum(normals * room.points, axis=1) <= 0).all()


def test_each_point_faces_its_own_sensor():
    flat = shapes.disc(2000)[0]
    points = np.vstack([flat, flat + np.array([3, 0, 0])])
    side = np.repeat([1.0, -1.0], len(flat))
    normals = sd.Surface(points, viewpoint=points + side[:, None] * [0.1, 0, 2]).normals()
    np.testing.assert_allclose(normals[:, 2], side)


def test_a_closed_piece_turns_whole():
    points = shapes.fibonacci_sphere(3000)
    np.testing.assert_allclose(sd.Surface(points, viewpoint=(0, 0, 5)).normals(), points, atol=1e-3)


@pytest.mark.parametrize("points", [shapes.box(6000)[0], shapes.random_sphere(300)], ids=len)
def test_sharp_and_coarse_clean_points_stay_where_they_are(points):
    report = sd.Surface(points).report()
    assert report.n_smoothed == 0
    assert (report.scale > report.spacing / 2).all()


def test_exact_samples_of_small_facets_are_no_noise():
    mesh, rng = pv.Icosphere(nsub=3), np.random.default_rng(0)
    corners = np.array(mesh.points, float)[rng.choice(mesh.regular_faces, 10_000)]
    points = np.einsum("nk,nkd->nd", rng.dirichlet([1, 1, 1], len(corners)), corners)
    assert sd.Surface(points).report().n_smoothed == 0


def test_the_published_kernel_is_not_smoothed_unless_asked():
    points = shapes.fibonacci_sphere(4000) + 0.005 * shapes.random_sphere(4000)
    assert sd.Surface(points, stabilize=False).report().n_smoothed == 0
    assert sd.Surface(points, stabilize=False, smoothing="auto").report().n_smoothed == 4000


@settings(max_examples=5)
@given(st.integers(0, 1000), st.floats(-3, 3))
def test_smoothing_does_not_depend_on_pose_size_or_order(seed, exponent):
    rng, size = np.random.default_rng(seed), 10**exponent
    points = shapes.torus(5000)[0]
    points, order = points + 0.01 * rng.normal(size=points.shape), rng.permutation(len(points))
    moved = size * (Rotation.random(random_state=seed).apply(points[order]) + rng.normal(size=3))
    expected = sd.Surface(points).curvature()[order]
    np.testing.assert_allclose(size * sd.Surface(moved).curvature(), expected, atol=1e-3)


def test_a_raw_range_scan_needs_no_options(data):
    surface = sd.Surface(sd.read(data / "bun000.ply").points)
    assert np.isfinite(surface.curvature()).mean() > 0.99
    assert surface.report().low_order.mean() < 0.15
