"""Ordinary input on which collocation goes wrong, with default options."""

import warnings

import numpy as np
import pytest
import shapes
from equations import (
    cotangent_spectrum,
    delaunay_square,
    diffusivity_jump,
    heat_kernel,
    random_sphere,
    smooth_model,
)
from shapes import relative_rms

import pyvista_sdcpse as sd


@pytest.mark.parametrize("height", [0.0, 0.2])
@pytest.mark.parametrize("seed", [1, 5, 11])
def test_a_mesh_with_slivers_is_stable(seed, height):
    mesh = delaunay_square(seed=seed, height=height)
    assert np.abs(mesh.sdcpse.diffuse("step", 0.05) - 0.5).max() < 0.52
    assert np.linalg.eigvals(mesh.sdcpse.laplace_beltrami().to_scipy().toarray()).real.max() < 1e-8


@pytest.mark.parametrize("seed", range(2))
def test_a_jump_in_diffusivity_converges(seed):
    def error(n):
        sphere = diffusivity_jump(n, seed=seed)
        found = sphere.sdcpse.diffuse("z", 0.2, diffusivity="D", tolerance=1e-5)
        return relative_rms(found, sphere["true"])

    assert error(6000) < error(1500) < 0.03


def unit_sources(sphere, count, **options):
    """At the points with the largest and the smallest areas, which are the hardest."""
    areas = sphere.sdcpse.areas(**options)
    chosen = np.argsort(areas)[np.arange(-count // 2, count // 2)]
    return chosen, (np.arange(len(areas))[:, None] == chosen) / areas[chosen]


@pytest.mark.parametrize("seed", range(3))
def test_units_of_heat_spread_as_the_heat_kernel_and_add_up(seed):
    sphere = random_sphere(2000, seed)
    chosen, sources = unit_sources(sphere, 8)
    found = sphere.sdcpse.diffuse(sources, 0.06, tolerance=1e-9)
    exact = np.column_stack([heat_kernel(sphere, source, 0.06) for source in chosen])
    assert np.abs(found - exact).max() < 0.1 * exact.max()
    np.testing.assert_allclose(sphere.sdcpse.integrate(found), 1, rtol=1e-9)
    together = sphere.sdcpse.diffuse(sources.sum(axis=1), 0.06, tolerance=1e-9)
    np.testing.assert_allclose(together, found.sum(axis=1), atol=1e-4)
    assert (
        sphere.sdcpse.diffuse(sources, [1e-4, 0.06], form="linear", tolerance=1e-12).min() > -1e-7
    )


@pytest.mark.parametrize("seed", range(2))
def test_at_order_four_a_unit_of_heat_is_right_or_gets_a_warning(seed):
    sphere = random_sphere(2000, seed)
    chosen, sources = unit_sources(sphere, 6, order=4)
    for source, start in zip(chosen, sources.T, strict=True):
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = sphere.sdcpse.diffuse(start, 0.06, order=4)
        exact = heat_kernel(sphere, source, 0.06)
        warned = any('form="weak"' in str(each.message) for each in caught)
        assert warned or np.abs(found - exact).max() < 0.1 * exact.max()


def test_evolve_by_collocation_warns_of_lost_heat_too():
    sphere = random_sphere(1000)
    start = unit_sources(sphere, 2, order=4)[1][:, 1]
    with pytest.warns(sd.SurfaceWarning, match="gained or lost"):
        sphere.sdcpse.evolve(start, 0.01, diffusivity=1, reaction=lambda t, u: u, order=4)


def test_collocation_gives_way_at_a_jump_and_says_so():
    sphere = diffusivity_jump(1500)
    with pytest.warns(sd.SurfaceWarning, match="weak form is used"):
        found = sphere.sdcpse.diffuse("z", 0.2, diffusivity="D", form="collocation")
    assert relative_rms(found, sphere["true"]) < 0.03


@pytest.mark.parametrize("seed", range(2))
def test_a_leapfrog_wave_keeps_its_energy(seed):
    sphere = random_sphere(2000, seed)
    stiffness, areas = sphere.sdcpse.weak_form().stiffness.to_scipy(), sphere.sdcpse.areas()
    step = 0.5 / np.sqrt((abs(stiffness).sum(axis=1) / areas).max())
    u = np.exp(-10 * np.sum((sphere.points - sphere.points[0]) ** 2, axis=1))
    speed, energy = -step / 2 * (stiffness @ u) / areas, u @ stiffness @ u
    for _ in range(min(round(10 / step), 5000)):
        u = u + step * speed
        speed -= step * (stiffness @ u) / areas
    assert u @ stiffness @ u + areas @ speed**2 == pytest.approx(energy, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_norm_of_a_field_never_grows_in_a_rigid_rotation(seed):
    sphere = random_sphere(500, seed)
    x, spin = sphere.points[:, 0], np.cross([0, 0.6, 0.8], sphere.points)
    fields = np.column_stack(
        [x, 1 + 1e-3 * x, np.random.default_rng(seed).normal(size=500), 0 * x + 1]
    )
    found = sphere.sdcpse.evolve(fields, np.linspace(0, 20, 41), diffusivity=0, velocity=spin)
    norms = np.array([sphere.sdcpse.integrate(state**2) for state in found])
    assert (np.diff(norms, axis=0) < 1e-11 * norms[0]).all()
    np.testing.assert_allclose(found[..., 3], 1, atol=1e-12)


def test_a_flow_with_a_divergence_is_followed():
    points = shapes.random_sphere(2000)
    z = points[:, 2]
    found = sd.Surface(points).evolve(
        z, 0.5, diffusivity=0, velocity=[0.0, 0.0, 1.0] - z[:, None] * points
    )
    assert relative_rms(found, np.tanh(np.arctanh(z) - 0.5)) < 5e-3


@pytest.mark.parametrize("name", ["spot", "rocker-arm"])
def test_a_smooth_model_has_a_quarter_of_the_cotangent_error(data, name):
    mesh, exact = smooth_model(data / f"{name}.obj")
    peer = cotangent_spectrum(np.array(mesh.points), mesh.regular_faces.astype(np.int64))
    ours = mesh.sdcpse.eigenmodes(31)[0][1:]
    assert np.abs(ours / exact - 1).mean() < 0.25 * np.abs(peer / exact - 1).mean()


@pytest.mark.parametrize("seed", range(3))
def test_screened_poisson_on_random_points(seed):
    points = shapes.random_sphere(8000, seed)
    along = points @ [3.0, 2.0, 1.0]
    exact = np.sin(along + 1)
    rhs = (along**2 - 15) * exact - 2 * along * np.cos(along + 1)
    assert relative_rms(sd.Surface(points).solve_poisson(rhs, screening=1.0), exact) < 6e-4
