import numpy as np
import pytest
import shapes
from open_surfaces import open_field, poisson_errors, sample, sealed_mode
from scipy.sparse.linalg import spsolve
from scipy.special import jnp_zeros

import pyvista_sdcpse as sd

on_both_shapes = pytest.mark.parametrize("shape", ["disc", "hemisphere"])


def square(side):
    grid = np.mgrid[: side + 1, : side + 1].reshape(2, -1).T / side
    return np.column_stack([grid, np.zeros(len(grid))])


@on_both_shapes
@pytest.mark.parametrize("sampling", ["jittered", "random", "graded", "random boundary"])
def test_every_condition_converges_at_second_order(shape, sampling):
    coarse = np.mean([poisson_errors(shape, sampling, 1600, seed) for seed in range(2)], axis=0)
    assert shapes.rate(coarse, poisson_errors(shape, sampling, 10_000), 2.5).min() > 1.8


@on_both_shapes
def test_a_ragged_boundary_keeps_dirichlet_at_second_order_and_the_flux_converging(shape):
    coarse = np.mean([poisson_errors(shape, "cut", 600, seed) for seed in range(4)], axis=0)
    rates = shapes.rate(coarse, poisson_errors(shape, "cut", 9600), 4)
    assert rates[2] > 1.8
    assert rates.min() > 0.5


@on_both_shapes
def test_heat_with_no_flux_converges_at_second_order(shape):
    def error(n):
        points, _ = sample(shape, "random", n)
        mode, eigenvalue = sealed_mode(shape, points)
        return shapes.relative_rms(sd.Surface(points).diffuse(mode, 1 / eigenvalue), mode / np.e)

    assert shapes.rate(error(1600), error(10_000), 2.5) > 1.8


@on_both_shapes
def test_dirichlet_rows_in_the_plain_operator_converge_at_second_order(shape):
    def error(n):
        points, boundary = sample(shape, "jittered", n)
        u, rhs, _ = open_field(shape, points)
        rows = sd.Surface(points).laplace_beltrami().to_scipy()[~boundary]
        found = spsolve(rows[:, ~boundary], rhs[~boundary] - rows[:, boundary] @ u[boundary])
        return shapes.relative_rms(found, u[~boundary])

    assert shapes.rate(error(1000), error(4000)) > 1.8


@on_both_shapes
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("sampling", ["random boundary", "cut"])
def test_no_mode_grows_on_an_open_surface(shape, sampling, order):
    surface = sd.Surface(sample(shape, sampling, 350)[0], order=order)
    rates = np.sort(np.linalg.eigvals(surface.laplace_beltrami().to_scipy().toarray()).real)
    first = 2 if shape == "hemisphere" else jnp_zeros(1, 1)[0] ** 2
    np.testing.assert_allclose(rates[-3:], [-first, -first, 0], rtol=0.2, atol=1e-8)


def test_order_four_keeps_its_accuracy_at_a_boundary():
    assert poisson_errors("disc", "jittered", 2000, order=4).max() < 1e-4


@on_both_shapes
@pytest.mark.parametrize("sampling", ["jittered", "random", "graded", "random boundary"])
def test_the_boundary_and_the_area_are_found(shape, sampling):
    points, boundary = sample(shape, sampling, 4000, seed=1)
    surface = sd.Surface(points)
    assert np.sum(surface.boundary() != boundary) <= 0.01 * boundary.sum()
    assert surface.areas().min() > 0
    assert surface.areas().sum() == pytest.approx(np.pi * (1 + (shape != "disc")), rel=3e-3)


def test_a_random_sphere_of_100000_points_has_no_boundary():
    assert not sd.Surface(shapes.random_sphere(100_000)).boundary().any()


def test_no_flux_converges_on_a_square_despite_its_corners():
    def error(side):
        points = square(side)
        u = np.cos(np.pi * points[:, 0]) * np.cos(2 * np.pi * points[:, 1])
        return shapes.relative_rms(sd.Surface(points).solve_poisson(-5 * np.pi**2 * u), u)

    assert shapes.rate(error(25), error(75), 3) > 1.8


def test_a_flux_fills_a_disc_at_its_rate_for_ever():
    points, boundary = shapes.disc(1000)
    surface, times = sd.Surface(points), np.array([1.0, 1e9])
    found = surface.diffuse(0.0, times, diffusivity=3.0, neumann=(boundary, 0.5))
    np.testing.assert_allclose([surface.integrate(u) for u in found], 3 * np.pi * times, rtol=5e-3)


def test_an_open_curve_takes_a_value_at_one_end_and_a_flux_at_the_other():
    angle = np.linspace(0, 2, 200)
    arc = sd.Surface(np.column_stack([np.cos(angle), np.sin(angle)]))
    found = arc.solve_poisson(-np.sin(angle), dirichlet=([0], 0.0), neumann=([-1], np.cos(2)))
    np.testing.assert_allclose(found, np.sin(angle), atol=1e-3)


@pytest.mark.parametrize("columns", [50, 80])
def test_no_flux_holds_on_a_grid_with_crowded_lines(columns):
    x, y = (np.mgrid[: columns + 1, :21].reshape(2, -1).T / [columns, 20]).T
    u = np.cos(2 * np.pi * x) + np.cos(2 * np.pi * y)
    found = sd.Surface(np.column_stack([x, y, 0 * x])).diffuse(u, 1 / (2 * np.pi) ** 2)
    assert shapes.relative_rms(found, u / np.e) < 0.03
