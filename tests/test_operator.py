import numpy as np
import pytest
import shapes
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array, random_array
from scipy.sparse.linalg import aslinearoperator

import pyvista_sdcpse as sd

POINTS = shapes.fibonacci_sphere(600)
SURFACE = sd.Surface(POINTS)


def test_trailing_axes_are_more_fields():
    fields, gradient = np.random.default_rng(0).normal(size=(600, 4, 2)), SURFACE.gradient()
    result = gradient @ fields
    assert result.shape == (600, 3, 4, 2)
    np.testing.assert_allclose(result[:, :, 3, 1], gradient @ fields[:, 3, 1])
    assert (SURFACE.divergence() @ result).shape == fields.shape


def test_scipy_gets_a_copy_with_components_interleaved():
    gradient, f = SURFACE.gradient(), POINTS[:, 2]
    matrix = gradient.to_scipy()
    assert isinstance(matrix, csr_array)
    assert matrix.shape == gradient.shape == (1800, 600)
    expected = (matrix @ f).reshape(600, 3)
    matrix.data[:] = 0
    np.testing.assert_allclose(gradient @ f, expected)
    np.testing.assert_allclose(aslinearoperator(gradient) @ f, expected.ravel())


@given(st.floats(-10, 10), st.floats(-10, 10))
def test_operators_form_a_vector_space(a, b):
    first, second, f = SURFACE.laplace_beltrami(), SURFACE.derivative((1, 1, 0)), POINTS[:, 0] ** 3
    expected = a * (first @ f) - b * (second @ f) + second @ f
    found = (np.float64(a) * first - second * b + second) @ f
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_the_divergence_of_the_gradient_is_the_laplacian():
    surface = sd.Surface(POINTS, order=4)
    composed = surface.divergence() @ surface.gradient()
    np.testing.assert_allclose(composed @ POINTS[:, 2], -2 * POINTS[:, 2], atol=0.01)


def test_the_threaded_product_is_that_of_scipy():
    rng = np.random.default_rng(0)
    matrix = random_array((3000, 3000), density=0.25, format="csr", random_state=rng)
    vector = rng.normal(size=3000)
    np.testing.assert_allclose(sd.Operator(matrix) @ vector, matrix @ vector, atol=1e-10)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: SURFACE.gradient() @ np.ones(599), r"\(599,\).*600 points"),
        (lambda: SURFACE.divergence() @ np.ones((600, 2)), r"starts with \(600, 3\)"),
        (lambda: SURFACE.gradient() @ "height", "array of numbers"),
        (lambda: SURFACE.gradient() + SURFACE.laplace_beltrami(), "Cannot add"),
        (lambda: SURFACE.gradient() @ SURFACE.gradient(), "Cannot compose"),
    ],
)
def test_shapes_that_do_not_fit_are_refused(action, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        action()
