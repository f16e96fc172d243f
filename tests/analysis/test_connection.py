import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import circle, disc, fibonacci_sphere, random_sphere, rate, relative_rms, torus, wave

import pyvista_sdcpse as sd


def harmonics(points):
    """xyz, of degree 3, its gradient and its rotated gradient on the unit sphere."""
    x, y, z = points.T
    gradient = np.column_stack([y * z, x * z, x * y]) - 3 * (x * y * z)[:, None] * points
    return x * y * z, gradient, np.cross(points, gradient)


@pytest.mark.parametrize("order", [2, 4])
def test_the_vector_laplacian_and_the_curl_converge_at_the_design_order(order):
    errors = []
    for points in fibonacci_sphere(2000), fibonacci_sphere(8000):
        surface = sd.Surface(points, order=order)
        scalar, *fields = harmonics(points)
        # The eigenvalue is 1 - l(l + 1): the connection Laplacian, and not Hodge's.
        errors.append([relative_rms(surface.vector_laplacian() @ v, -11 * v) for v in fields])
        errors[-1].append(relative_rms(surface.curl() @ fields[1], -12 * scalar))
    assert (rate(*np.array(errors)) > order - 0.2).all()


def test_the_vector_laplacian_is_stable_on_random_points():
    matrix = sd.Surface(random_sphere(300)).vector_laplacian().to_scipy().toarray()
    assert np.linalg.eigvals(matrix).real.max() < 1e-8


def test_a_gradient_has_no_curl_and_its_rotation_has_the_laplacian():
    points, normals, mean = torus(4000)
    _, gradient, laplacian = wave(points, normals, mean)
    curl = pv.PolyData(points).sdcpse.curl(order=4)
    assert np.abs(curl @ gradient).max() < 5e-3 * np.abs(laplacian).max()
    assert relative_rms(curl @ np.cross(normals, gradient), laplacian) < 5e-3


@settings(max_examples=5)
@given(st.integers(0, 99))
def test_normal_parts_are_ignored_and_results_are_tangent(seed):
    surface = sd.Surface(random_sphere(400, seed))
    normals, field = surface.normals(), np.random.default_rng(seed).normal(size=(400, 3))
    for operator in surface.curl(), surface.vector_laplacian():
        np.testing.assert_allclose(operator @ (field[:, :1] * normals), 0, atol=1e-8)
    np.testing.assert_allclose(np.sum((operator @ field) * normals, axis=1), 0, atol=1e-8)


def test_in_a_plane_it_acts_on_each_component_up_to_the_boundary():
    points = disc(800)[0]
    x, y, zero = points.T
    surface, field = sd.Surface(points), np.column_stack([x * x + y * y, x * y, zero])
    np.testing.assert_allclose(surface.vector_laplacian("free") @ field - [4, 0, 0], 0, atol=1e-6)
    np.testing.assert_allclose(surface.curl() @ field, -y, atol=1e-6)
    scalar = surface.laplace_beltrami() @ field
    np.testing.assert_allclose(surface.vector_laplacian() @ field, scalar, atol=1e-6)


def test_on_a_curve_it_is_the_second_derivative_of_the_speed():
    points = circle(200, 0.3)
    field = points[:, :1] * points[:, ::-1] * [-1, 1]
    assert relative_rms(sd.Surface(points, order=4).vector_laplacian() @ field, -field) < 1e-4


def test_pieces_repeats_and_unusable_points_leave_the_result_alone():
    ball = fibonacci_sphere(400)
    spin = np.cross([0, 0, 1], ball)
    surface = sd.Surface(np.vstack([ball, ball + 3, ball[:5], [[np.nan, 0, 0]]]))
    field = np.vstack([spin, spin, spin[:5], [[0, 0, 0]]])
    with pytest.warns(sd.SurfaceWarning):
        curl = surface.curl() @ field
    np.testing.assert_allclose(curl[:-1], 2 * np.resize(ball[:, 2], 805), atol=0.06)
    np.testing.assert_allclose((surface.vector_laplacian() @ field)[:-1], -field[:-1], atol=0.06)
    assert surface.curl().to_scipy()[[-1]].nnz == 0


def test_bad_input_is_refused():
    with pytest.raises(sd.SurfaceError, match="curve has no curl"):
        sd.Surface(circle(50)).curl()
    with pytest.raises(sd.SurfaceError, match="Unknown boundary"):
        sd.Surface(circle(50)).vector_laplacian("fixed")
    with pytest.raises(sd.SurfaceError, match="shape"):
        sd.Surface(fibonacci_sphere(200)).curl() @ np.ones(200)
