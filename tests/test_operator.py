import numpy as np
import pytest
import shapes
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array, diags, diags_array, eye_array, random_array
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


@pytest.mark.parametrize("diagonal", [diags, diags_array])
def test_operators_combine_with_sparse_matrices_on_either_side(diagonal):
    laplacian, gradient, (a, _, f) = SURFACE.laplace_beltrami(), SURFACE.gradient(), POINTS.T
    matrix, per_component = diagonal(a), diagonal(np.repeat(a, 3))
    for operator, expected in [
        (matrix @ laplacian, a * (laplacian @ f)),
        (laplacian @ matrix, laplacian @ (a * f)),
        (laplacian + matrix, laplacian @ f + a * f),
        (matrix + laplacian, laplacian @ f + a * f),
        (laplacian - matrix, laplacian @ f - a * f),
        (matrix - laplacian, a * f - laplacian @ f),
        (matrix.toarray() - laplacian, a * f - laplacian @ f),
        (per_component @ gradient, a[:, None] * (gradient @ f)),
        (gradient @ matrix, gradient @ (a * f)),
        (eye_array(1800).tocsr()[2::3] @ gradient, (gradient @ f)[:, 2]),
    ]:
        assert isinstance(operator, sd.Operator)
        np.testing.assert_allclose(operator @ f, expected, atol=1e-10, strict=True)


def test_flat_products_take_a_masked_value_as_nan():
    laplacian, field = SURFACE.laplace_beltrami(), np.ma.masked_greater(POINTS[:, 2], 0.9)
    matrix, filled = laplacian.to_scipy(), field.filled(np.nan)
    assert np.isnan(laplacian @ field).any()
    np.testing.assert_array_equal(laplacian.matvec(field), laplacian @ field)
    np.testing.assert_allclose(laplacian.rmatvec(field), matrix.T @ filled, atol=1e-10)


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
        (lambda: eye_array(600) @ SURFACE.gradient(), r"Cannot compose.*\(1800, 600\)"),
        (lambda: eye_array(599) + SURFACE.laplace_beltrami(), "Cannot add"),
        (lambda: SURFACE.laplace_beltrami() + 1j * eye_array(600), "real matrix"),
    ],
)
def test_shapes_that_do_not_fit_are_refused(action, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        action()
