import numpy as np
import open_surfaces
import pytest
import pyvista as pv
import shapes
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import relative_rms

import pyvista_sdcpse as sd


def along(fibres, across):
    return fibres[:, :, None] * fibres[:, None] + across * np.eye(3)


def zonal(points):
    """With this tensor, xy is a mode of the unit sphere that decays at the rate 4.6."""
    return along(np.cross([0, 0, 1], points), 0.1), points[:, 0] * points[:, 1]


@pytest.mark.parametrize(("order", "bound"), [(2, 1e-2), (4, 1e-4)])
def test_fibres_round_a_sphere_give_the_closed_form(order, bound):
    points = shapes.random_sphere(12_000)
    tensors, field = zonal(points)
    found = sd.Surface(points, order=order).diffuse(field, 0.5, diffusivity=tensors, tolerance=1e-6)
    assert relative_rms(found, np.exp(-2.3) * field) < bound


@pytest.mark.parametrize("backend", ["scipy", "petsc"])
def test_every_solver_takes_tensors_by_name_on_a_mesh(backend):
    mesh = pv.Icosphere(nsub=4)
    tensors, field = zonal(mesh.points)
    mesh["fibres"], options = tensors, {"diffusivity": "fibres", "backend": backend}
    assert relative_rms(mesh.sdcpse.solve_poisson(-4.6 * field, **options), field) < 1e-2
    assert relative_rms(mesh.sdcpse.diffuse(field, 0.2, **options), np.exp(-0.92) * field) < 1e-2
    steady = mesh.sdcpse.evolve(field, 0.1, reaction=lambda t, u: 4.6 * u, **options)
    assert relative_rms(steady, field) < 1e-2


def test_each_species_may_have_its_own_tensor():
    points = shapes.fibonacci_sphere(2000)
    tensors, field = zonal(points)
    found = sd.Surface(points).evolve(
        np.column_stack([field, field]),
        0.1,
        diffusivity=np.stack([tensors, 0 * tensors], axis=1),
        reaction=lambda t, u: 0 * u,
    )
    assert relative_rms(found, np.outer(field, [np.exp(-0.46), 1])) < 1e-2


def test_dirichlet_values_and_fluxes_converge_on_a_disc():
    tensor, errors = along(np.array([[0.6, 0.8, 0.0]]), 0.1)[0], []
    for n in 1000, 4000:
        points, boundary = open_surfaces.sample("disc", "random", n)
        wave = np.array([2.0, -0.5, 0.0])
        u, flux = np.sin(points @ wave), np.cos(points @ wave) * (points @ tensor @ wave)
        slope = flux / np.vecdot(points @ tensor, points)
        found = sd.Surface(points).solve_poisson(
            -(wave @ tensor @ wave) * u,
            diffusivity=tensor,
            dirichlet=(boundary & (points[:, 0] < 0), u),
            neumann=(boundary, slope),
        )
        errors.append(relative_rms(found, u))
    assert errors[1] < 2e-3
    assert errors[1] < errors[0] / 1.5


def test_heat_runs_along_fibres_over_the_edges_of_a_box():
    box = pv.Box(level=15, quads=False).clean()
    x, y, z = box.points.T.astype(float)
    # Unfolded, the four sides are a band of length 8, and the fibres run along it.
    band = box.extract_points(np.maximum(abs(x), abs(y)) > 0.99, adjacent_cells=False)
    band = band.extract_surface(algorithm=None)
    x, y, z = band.points.T.astype(float)
    arc = np.select([x > 0.99, y > 0.99, x < -0.99], [y, 2 - x, 4 - y], 6 + x)
    field = np.cos(np.pi * arc / 4) * np.sin(np.pi * z / 2)
    found = band.sdcpse.diffuse(field, 1.0, diffusivity=np.diag([1.0, 1.0, 0.1]))
    assert relative_rms(found, np.exp(-(np.pi**2) * (1 / 16 + 0.1 / 4)) * field) < 1e-2


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([0.0, 1 / 9]), st.sampled_from([0.0, 3.0, 300.0]))
def test_any_fibres_are_stable_on_random_points(seed, across, waviness):
    rng = np.random.default_rng(seed + 1)
    points = shapes.random_sphere(1200, seed)
    directions = rng.normal(size=3) + np.sin(waviness * points @ rng.normal(size=(3, 3)))
    tensors, noise = along(shapes.unit(np.cross(points, directions)), across), rng.normal(size=1200)
    late = sd.Surface(points).diffuse(noise, 200.0, diffusivity=tensors, tolerance=1e-5)
    assert late.std() < (1e-3 if across else 0.3)


def test_an_isotropic_tensor_is_its_number_and_on_a_curve_only_the_tangent_counts():
    points = shapes.random_sphere(800)
    surface, size = sd.Surface(points), 2 + points[:, 0]
    found = surface.diffuse(points[:, 2], 0.1, diffusivity=size[:, None, None] * np.eye(3))
    np.testing.assert_allclose(
        found, surface.diffuse(points[:, 2], 0.1, diffusivity=size), atol=1e-7
    )
    ring = shapes.circle(200)
    tensors = 3 * np.eye(2) - 9 * ring[:, :, None] * ring[:, None]
    found = sd.Surface(ring).solve_poisson(-3 * ring[:, 0], diffusivity=tensors)
    np.testing.assert_allclose(found, sd.Surface(ring).solve_poisson(-ring[:, 0]), atol=1e-9)


def test_a_poisson_problem_takes_a_diffusivity_for_each_point_and_column():
    points = shapes.random_sphere(4000)
    z = points[:, 2]
    rhs = np.column_stack([1 - 4 * z - 3 * z * z, -2e-6 * z])
    found = sd.Surface(points).solve_poisson(
        rhs, diffusivity=np.column_stack([2 + z, 0 * z + 1e-6])
    )
    assert relative_rms(found, np.column_stack([z, z])) < 5e-3


@pytest.mark.parametrize(
    ("tensor", "cause"),
    [
        ([[1, 0.5, 0], [0, 1, 0], [0, 0, 1]], "not symmetric"),
        (np.diag([1.0, -0.1, 1.0]), "not positive semidefinite"),
        (np.diag([1.0, np.nan, 1.0]), "NaN"),
        (np.diag([1.0, 0.0, 1.0]), "zero in some direction"),
        (np.eye(4), "tensors of shape"),
    ],
)
def test_a_bad_tensor_is_refused(tensor, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        sd.Surface(shapes.disc(200)[0]).solve_poisson(0.0, diffusivity=tensor)
