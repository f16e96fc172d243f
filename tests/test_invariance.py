import warnings
from functools import cache

import numba
import numpy as np
import pytest
import shapes
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import pyvista_sdcpse as sd

FINE, COARSE = shapes.random_sphere(8000), shapes.random_sphere(500, seed=1)
CLOUDS = {
    "torus": shapes.torus(3000)[0],
    "random sphere": shapes.random_sphere(3000),
    "hemisphere": shapes.hemisphere(2000)[0],
    "box": shapes.box(3000)[0],
    "jump in density": np.vstack([FINE[FINE[:, 0] > 0.5], COARSE[COARSE[:, 0] < 0.5]]),
}


def results(points, field, **options):
    surface = sd.Surface(points, **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Noise dominates")
        curvature = surface.curvature("gaussian")
    gradient = np.linalg.norm(surface.gradient() @ field, axis=1)
    return np.array([surface.laplace_beltrami() @ field, curvature, gradient**2])


def field_on(points):
    return np.sin(3 * (points - points.mean(axis=0)) @ (1, 2, 0.5) / np.ptp(points, axis=0).max())


@cache
def original(name):
    return results(CLOUDS[name], field_on(CLOUDS[name]))


def assert_alike(found, expected, tolerance):
    sizes = np.sqrt(np.mean(expected**2, axis=1, keepdims=True))
    np.testing.assert_allclose(found / sizes, expected / sizes, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("name", CLOUDS)
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32 - 1), exponent=st.floats(-6, 6))
def test_turning_scaling_and_shuffling_change_only_rounding(name, seed, exponent):
    points, scale = CLOUDS[name], 10**exponent
    order = np.random.default_rng(seed).permutation(len(points))
    moved = scale * Rotation.random(random_state=seed).apply(points[order])
    found = results(moved, field_on(points)[order]) * scale**2
    assert_alike(found, original(name)[:, order], 1e-6)


@pytest.mark.parametrize("name", CLOUDS)
def test_a_cloud_a_million_sizes_away_differs_only_by_its_rounding(name):
    points = CLOUDS[name]
    far = points + 1e6 * np.array([2.0, -1.0, 0.5])
    assert_alike(results(far, field_on(points)), original(name), 1e-3)


@pytest.mark.parametrize("name", ["spot.obj", "rocker-arm.obj", "stanford-bunny.obj"])
def test_a_real_model_gives_the_same_in_any_pose(data, name):
    points = shapes.obj_mesh(data / name)[0]
    # Meshes hold exact ties between neighbours, which this parts.
    points = points + 1e-7 * np.ptp(points) * np.random.default_rng(0).normal(size=points.shape)
    moved = 1e3 * Rotation.random(random_state=0).apply(points[::-1])
    found = results(moved, field_on(points)[::-1])[:, ::-1] * 1e6
    assert_alike(found, results(points, field_on(points)), 1e-5)


def test_automatic_smoothing_gives_the_same_in_any_pose():
    points = FINE + 0.005 * np.random.default_rng(0).normal(size=FINE.shape)
    moved = Rotation.random(random_state=0).apply(points[::-1])
    found, expected = (sd.Surface(each, smoothing="auto").curvature() for each in (moved, points))
    np.testing.assert_allclose(found[::-1], expected, atol=1e-6)


def test_the_number_of_threads_changes_nothing():
    points = shapes.box(20_000)[0]
    expected, threads = results(points, field_on(points)), numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        np.testing.assert_array_equal(results(points, field_on(points)), expected)
    finally:
        numba.set_num_threads(threads)
