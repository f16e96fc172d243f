from functools import cache

import numpy as np
import pytest
import shapes
from shapes import rate, relative_rms

import pyvista_sdcpse as sd


@cache
def torus_errors(n, order, **options):
    """Those of the Laplacian, the gradient, and the divergence of the exact gradient."""
    points, normals, mean_curvature = shapes.torus(n)
    f, gradient, laplacian = shapes.wave(points, normals, mean_curvature)
    surface = sd.Surface(points, order=order, **options)
    found = surface.laplace_beltrami() @ f, surface.gradient() @ f, surface.divergence() @ gradient
    return np.array(list(map(relative_rms, found, (laplacian, gradient, laplacian))))


@pytest.mark.parametrize(("order", "bound"), [(2, 4e-3), (4, 3e-4)])
def test_the_laplacian_on_a_jittered_torus_is_accurate(order, bound):
    assert torus_errors(16_000, order)[0] < bound


@pytest.mark.parametrize(
    ("order", "least"), [(1, 0.9), (2, 1.9), (3, 2.8), (4, 3.8), (5, 4.7), (6, 5)]
)
def test_operators_converge_at_the_order_from_bare_points(order, least):
    assert (rate(torus_errors(4000, order), torus_errors(16_000, order)) > least).all()


@pytest.mark.parametrize("options", [{"kernel": "wendland"}, {"neighbors": 40}])
def test_other_windows_and_supports_keep_the_order(options):
    errors = (torus_errors(n, 2, **options) for n in (4000, 16_000))
    assert (rate(*errors) > 1.8).all()


def test_plane_fits_converge_but_lose_the_order():
    rates = rate(*(torus_errors(n, 4, normal_estimator="pca") for n in (4000, 16_000)))
    assert ((rates > 0.8) & (rates < 3)).all()


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("order", "bound"), [(2, 1e-2), (4, 3e-4)])
def test_a_harmonic_on_random_points_of_a_sphere_is_an_eigenfunction(order, bound, seed):
    points = shapes.random_sphere(8000, seed)
    found = sd.Surface(points, order=order).laplace_beltrami() @ shapes.y40(points)
    assert relative_rms(found, -20 * shapes.y40(points)) < bound


@pytest.mark.parametrize("order", range(1, 7))
def test_the_laplacian_of_a_curve_converges_at_the_order(order):
    def error(n):
        points = shapes.circle(n, jitter=0.3)
        f = np.sin(3 * np.arctan2(points[:, 1], points[:, 0]))
        return relative_rms(sd.Surface(points, order=order).laplace_beltrami() @ f, -9 * f)

    assert rate(error(150), error(600), 4) > order - 0.3


def test_random_points_of_a_curve_are_all_usable():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 2000)
    surface = sd.Surface(np.column_stack([np.cos(angle), np.sin(angle)]))
    assert not surface.boundary().any()
    assert relative_rms(surface.laplace_beltrami() @ np.sin(angle), -np.sin(angle)) < 1e-2


@pytest.mark.parametrize("stabilize", [True, False])
@pytest.mark.parametrize(
    ("alpha", "exact"),
    [
        ((0, 0, 0), lambda x, y, z: z),
        ((0, 0, 1), lambda x, y, z: 1 - z * z),
        ((1, 1, 0), lambda x, y, z: 3 * x * y * z),
        ((0, 0, 2), lambda x, y, z: 3 * z * (z * z - 1)),
        ((1, 1, 1), lambda x, y, z: 3 * x * y * (1 - 5 * z * z)),
    ],
)
def test_any_multi_index_differentiates_the_extension_along_the_normals(alpha, exact, stabilize):
    """On the unit sphere the extension of z is z/r."""

    def error(n):
        points = shapes.fibonacci_sphere(n)
        found = sd.Surface(points, stabilize=stabilize).derivative(alpha) @ points[:, 2]
        return relative_rms(found, exact(*points.T))

    assert error(8000) <= min(error(2000) / 2**1.7, 2e-2)


@pytest.mark.parametrize("stabilize", [True, False])
def test_a_cutoff_takes_in_exactly_the_points_within_it(stabilize):
    points = shapes.fibonacci_sphere(1500)
    options = {"cutoff": 0.27, "normal_spacing": 0.09, "normal_layers": 2, "stabilize": stabilize}
    matrix = sd.Surface(points, **options).laplace_beltrami().to_scipy()
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    np.testing.assert_array_equal(matrix.toarray() != 0, distances < 0.27)
    assert relative_rms(matrix @ shapes.y40(points), -20 * shapes.y40(points)) < 0.05
