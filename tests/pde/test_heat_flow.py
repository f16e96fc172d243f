import warnings

import numpy as np
import pytest
import shapes
from scipy import linalg
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import expm_multiply

import pyvista_sdcpse as sd

POINTS = shapes.fibonacci_sphere(1000)
SPHERE, Z = sd.Surface(POINTS), POINTS[:, 2]
on_both_backends = pytest.mark.parametrize("backend", ["scipy", "petsc"])


@on_both_backends
def test_noise_follows_the_matrix_exponential_at_times_in_any_order(backend):
    surface = sd.Surface(shapes.random_sphere(400), order=4)
    noise, times = np.random.default_rng(0).normal(size=400), [0.3, 0.0, 1e-5, 0.3, 0.01]
    matrix = surface.laplace_beltrami().to_scipy().toarray()
    exact = np.array([linalg.expm(t * matrix) @ noise for t in times])
    found = surface.diffuse(noise, times, backend=backend)
    # The two may differ by the constant that keeps the integral.
    assert np.ptp(found - exact, axis=1).max() < 1e-6
    np.testing.assert_array_equal(found[1], noise)


@pytest.mark.parametrize(
    ("points", "area"),
    [(shapes.random_sphere(16_000), 4 * np.pi), (shapes.torus(16_000)[0], 1.6 * np.pi**2)],
    ids=["sphere", "torus"],
)
def test_a_closed_surface_has_its_area_and_keeps_its_heat(points, area):
    surface, blob = sd.Surface(points), np.exp(-10 * np.sum((points - points[0]) ** 2, axis=1))
    assert surface.integrate(np.ones(len(points))) == pytest.approx(area, rel=1e-3)
    # The pointwise operator nearly keeps it too.
    change = surface.integrate(surface.laplace_beltrami() @ blob)
    assert abs(0.01 * change) < 1e-3 * surface.integrate(blob)
    assert surface.integrate(surface.diffuse(blob, 1.0)) == pytest.approx(
        surface.integrate(blob), rel=1e-3
    )


@pytest.mark.parametrize(
    "name",
    [
        "bun000.ply",
        "droplet.csv",
        "lamppost.pcd",
        "oni.xyz",
        "rocker-arm.obj",
        "spot.obj",
        "stanford-bunny.obj",
        "terrain-utm.pcd",
    ],
)
def test_noise_on_a_real_cloud_settles_to_its_mean_on_each_piece(data, name):
    path = data / name
    is_table = name == "droplet.csv"
    points = (
        np.loadtxt(path, delimiter=",", skiprows=1)[:, 2:] if is_table else sd.read(path).points
    )
    surface = sd.Surface(np.unique(points, axis=0))
    with warnings.catch_warnings(action="ignore", category=sd.SurfaceWarning):
        usable = ~surface.report().unusable
    areas, noise = surface.areas()[usable], np.random.default_rng(0).random(len(usable))
    found = surface.diffuse(noise, areas.sum() * np.array([1e-5, 1e3]), tolerance=1e-5)[:, usable]
    assert -0.05 < found.min() < found.max() < 1.05
    matrix = surface.laplace_beltrami().to_scipy()[usable][:, usable]
    pieces = connected_components(matrix, directed=False)[1]
    means = np.bincount(pieces, areas * noise[usable]) / np.bincount(pieces, areas)
    np.testing.assert_allclose(found[-1], means[pieces], rtol=1e-2)
    assert areas @ found[0] == pytest.approx(areas @ noise[usable], rel=1e-2)


@on_both_backends
def test_held_points_lead_to_the_harmonic_field(backend):
    held = np.abs(Z) > 0.8, np.sign(Z)
    found = SPHERE.diffuse(0.0, 1e6, dirichlet=held, backend=backend)
    np.testing.assert_allclose(found, SPHERE.solve_poisson(0.0, dirichlet=held), atol=1e-6)


def test_each_column_has_its_own_diffusivity():
    found = SPHERE.diffuse(np.c_[Z, Z, Z], 0.5, diffusivity=[0, 1, 2])
    np.testing.assert_allclose(found, np.outer(Z, np.exp([0, -1, -2])), atol=5e-3)


def test_a_varying_diffusivity_acts_inside_the_divergence():
    rate = (SPHERE.diffuse(Z, 1e-5, diffusivity=2 + Z) - Z) / 1e-5
    assert shapes.relative_rms(rate, -2 * Z * (2 + Z) + 1 - Z**2) < 0.02


def test_a_jump_in_diffusivity_is_stable_and_an_insulator_keeps_its_values():
    points = shapes.random_sphere(1500)
    z, noise = points[:, 2], np.random.default_rng(0).random(1500)
    diffusivity = np.select([z > 0.3, z > -0.5], [1e3, 1.0], 0.0)
    found = sd.Surface(points).diffuse(noise, 100.0, diffusivity=diffusivity)
    np.testing.assert_allclose(found[z < -0.8], noise[z < -0.8], atol=1e-9)
    np.testing.assert_allclose(found[z > -0.3], 0.5, atol=0.03)


def test_the_published_kernel_raises_where_it_is_unstable():
    surface = sd.Surface(shapes.random_sphere(4000), stabilize=False)
    with pytest.raises(sd.SurfaceError, match="unstable"):
        surface.diffuse(np.random.default_rng(0).random(4000), 1.0)


@pytest.mark.parametrize("order", [2, 4])
def test_a_zigzag_along_the_crowded_lines_of_a_grid_dies_out(order):
    i, j = np.mgrid[:61, :21].reshape(2, -1)
    surface = sd.Surface(np.column_stack([i / 60, j / 20, 0 * i]), order=order)
    found = surface.diffuse((-1.0) ** i, 0.05).reshape(61, 21)
    assert np.abs(np.diff(found, axis=0)).max() < 0.01


def test_on_a_well_sampled_surface_diffusion_is_the_operators_own_flow():
    points = shapes.fibonacci_sphere(2000)
    surface = sd.Surface(points, form="collocation")
    blob = np.exp(-10 * np.sum((points - points[0]) ** 2, axis=1))
    exact = expm_multiply(0.05 * surface.laplace_beltrami().to_scipy(), blob)
    np.testing.assert_allclose(surface.diffuse(blob, 0.05), exact, atol=1e-7)


def test_keeping_the_integral_leaves_places_that_no_heat_has_reached_alone():
    points = shapes.random_sphere(1500)
    surface, z = sd.Surface(points), points[:, 2]
    cap = 1.0 * (z > 0.8)
    found = surface.diffuse(cap, 0.01)
    assert surface.integrate(found) == pytest.approx(surface.integrate(cap), rel=1e-3)
    assert np.abs(found[z < -0.5]).max() < 1e-7


@pytest.mark.parametrize("time", [1e-4, 1e-2, 1.0, 1e2, 1e5])
def test_a_step_of_any_length_keeps_its_tolerance(time):
    points = shapes.random_sphere(10_000)
    surface, held = sd.Surface(points), (points[:, 0] > 0.6, 1 + points[:, 1])
    loose, tight = (
        surface.diffuse(points[:, 2], time, dirichlet=held, tolerance=each)
        for each in (1e-8, 1e-12)
    )
    assert np.abs(loose - tight).max() < 1e-8 * np.ptp(points[:, 2])
