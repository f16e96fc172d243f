import numpy as np
import pytest
import shapes
from hypothesis import given
from hypothesis import strategies as st

import pyvista_sdcpse as sd
from pyvista_sdcpse.dcpse.assembly import kernel_weights
from pyvista_sdcpse.dcpse.reference import reference_weights
from pyvista_sdcpse.dcpse.widening import KernelRows


@pytest.mark.parametrize("stabilize", [True, False])
@pytest.mark.parametrize("order", [1, 2, 4, 6])
@pytest.mark.parametrize("alpha", [(1, 0, 0), (0, 1, 1), (2, 0, 1), (0, 1), (2, 0)])
def test_compiled_weights_are_those_of_the_numpy_statement(alpha, order, stabilize):
    points = shapes.torus(3000)[0] if len(alpha) == 3 else shapes.circle(200, jitter=0.3)
    surface = sd.Surface(points, order=order, stabilize=stabilize)
    cloud = surface._discretization.cloud
    kernels = KernelRows(cloud, surface.options, ({alpha: 1.0},))
    ((_, stencils),) = kernels.stencils(np.arange(0, len(points), len(points) // 10), 0)
    arguments = cloud.points, cloud.normals, stencils, kernels.scheme(0)
    plain = reference_weights(*arguments)
    assert np.isfinite(plain).all()
    np.testing.assert_allclose(kernel_weights(*arguments), plain, atol=1e-4 * np.abs(plain).max())


@given(
    order=st.integers(1, 4),
    alpha=st.sampled_from([(1, 0), (0, 1), (2, 0), (1, 1), (1, 2)]),
    seed=st.integers(0, 2**32 - 1),
)
def test_polynomials_on_a_plane_are_differentiated_exactly(order, alpha, seed):
    rng, polynomial = np.random.default_rng(seed), np.polynomial.polynomial
    flat = (np.mgrid[:18, :18].reshape(2, -1).T + rng.uniform(-0.3, 0.3, (324, 2))) / 9 - 1
    size = sum(alpha) + order
    coefficients = np.tril(rng.normal(size=(size, size)))[::-1]
    derived = polynomial.polyder(polynomial.polyder(coefficients, alpha[0]), alpha[1], axis=1)
    operator = sd.Surface(np.column_stack([flat, np.zeros(324)]), order=order).derivative(
        (*alpha, 0)
    )
    np.testing.assert_allclose(
        operator @ polynomial.polyval2d(*flat.T, coefficients),
        polynomial.polyval2d(*flat.T, derived),
        atol=1e-4,
    )
