import numpy as np
import pytest
import shapes
from hypothesis import given
from hypothesis import strategies as st

import pyvista_sdcpse as sd

POINTS = shapes.fibonacci_sphere(1000)
SPHERE, Z = sd.Surface(POINTS), POINTS[:, 2]
on_both_backends = pytest.mark.parametrize("backend", ["scipy", "petsc"])


@pytest.mark.parametrize("cloud", [shapes.fibonacci_sphere, shapes.random_sphere])
@pytest.mark.parametrize(("order", "least"), [(2, 1.9), (4, 3.7)])
def test_poisson_and_heat_converge_on_a_sphere(cloud, order, least):
    def errors(n):
        surface, u = sd.Surface(cloud(n), order=order), shapes.y40(cloud(n))
        found = surface.solve_poisson(-20 * u), np.e * surface.diffuse(u, 1 / 20)
        return np.array([shapes.relative_rms(each, u) for each in found])

    assert shapes.rate(errors(1000), errors(9000), 3).min() > least


@pytest.mark.parametrize("n", [1000, 8000], ids=["direct", "multigrid"])
def test_the_backends_agree_to_the_tolerance(n):
    points = shapes.random_sphere(n)
    surface, u = sd.Surface(points), shapes.y40(points)
    found = [surface.solve_poisson(u, backend=backend) for backend in ("scipy", "petsc")]
    assert shapes.relative_rms(*found) < 1e-8


@on_both_backends
def test_each_piece_has_zero_mean_unless_it_is_held(backend):
    surface = sd.Surface(np.vstack([POINTS, 2 * POINTS + 9, POINTS - 9]))
    held = 2000 + np.flatnonzero(Z > 0.8), 5 + Z[Z > 0.8]
    found = surface.solve_poisson(np.r_[-2 * Z, -Z / 2, -2 * Z], dirichlet=held, backend=backend)
    np.testing.assert_allclose(found, np.r_[Z, Z, Z + 5], atol=0.02)
    integrals = (surface.areas() * found).reshape(3, -1).sum(axis=1)
    np.testing.assert_allclose(integrals[:2], 0, atol=1e-10)


def test_an_incompatible_right_hand_side_warns_and_loses_its_mean():
    with pytest.warns(sd.SurfaceWarning, match="not compatible"):
        found = SPHERE.solve_poisson(1 - 2 * Z)
    np.testing.assert_allclose(found, SPHERE.solve_poisson(-2 * Z), atol=1e-8)


@pytest.mark.parametrize("screening", [1e-4, 1.0, 1e8])
def test_screening_of_any_size_solves_the_discrete_equation(screening):
    found = sd.Surface(POINTS, form="collocation").solve_poisson(1 + Z, screening=screening)
    residual = SPHERE.laplace_beltrami() @ found - screening * found
    np.testing.assert_allclose(residual, 1 + Z, atol=1e-6)


@given(st.integers(-8, 8), st.integers(0, 99))
def test_the_solution_follows_the_units_and_the_order_of_the_points(power, seed):
    size, order = 10.0**power, np.random.default_rng(seed).permutation(300)
    points = shapes.random_sphere(300)
    exact = sd.Surface(points).solve_poisson(points[:, 2], screening=1.0)
    moved = sd.Surface(size * points[order])
    found = moved.solve_poisson(points[order, 2] / size**2, screening=size**-2)
    np.testing.assert_allclose(found, exact[order], atol=1e-5)


def test_columns_are_separate_problems_and_a_mask_equals_its_indices():
    cap = Z > 0.9
    found = SPHERE.solve_poisson(np.c_[Z, 0 * Z], dirichlet=(cap, [[0.0, 3.0]]))
    alone = SPHERE.solve_poisson(Z, dirichlet=(np.flatnonzero(cap), np.zeros(cap.sum())))
    np.testing.assert_allclose(found, np.c_[alone, 0 * Z + 3], atol=1e-8)


@on_both_backends
def test_repeats_share_a_result_and_unusable_points_get_nan(backend):
    points = np.vstack([POINTS, POINTS[:50], [np.nan] * 3])
    with pytest.warns(sd.SurfaceWarning, match="unusable"):
        found = sd.Surface(points).solve_poisson(points[:, 2], backend=backend)
    plain = SPHERE.solve_poisson(Z)
    np.testing.assert_allclose(found, np.r_[plain, plain[:50], np.nan], atol=1e-8)
