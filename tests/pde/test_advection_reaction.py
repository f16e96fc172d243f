import numpy as np
import pytest
import shapes

import pyvista_sdcpse as sd

POINTS = shapes.fibonacci_sphere(600)
SPHERE, Z = sd.Surface(POINTS), POINTS[:, 2]
on_both_backends = pytest.mark.parametrize("backend", ["scipy", "petsc"])


def spin(points):
    return np.cross([0, 0.6, 0.8], points)


@pytest.mark.parametrize(
    ("cloud", "most"), [(shapes.fibonacci_sphere, 0.02), (shapes.random_sphere, 0.1)]
)
def test_a_blob_returns_from_a_trip_round_the_sphere(cloud, most):
    points = cloud(16_000)
    blob = np.exp(-10 * np.sum((points - [1, 0, 0]) ** 2, axis=1))
    half, whole = sd.Surface(points, order=4).evolve(
        blob, [np.pi / 2, 2 * np.pi], diffusivity=0, velocity=spin(points), tolerance=1e-5
    )
    np.testing.assert_allclose(points[half.argmax()], [0, 0.8, -0.6], atol=0.05)
    assert shapes.relative_rms(whole, blob) < most


@pytest.mark.parametrize(
    ("points", "order"),
    [
        (shapes.random_sphere(1000), 2),
        (shapes.random_sphere(1000, 1), 4),
        (shapes.hemisphere(1000)[0], 2),
        (shapes.box(1500)[0], 2),
    ],
    ids=["sphere", "order 4", "hemisphere", "box"],
)
def test_noise_stays_bounded_with_no_diffusion(points, order):
    noise = np.random.default_rng(0).uniform(-1, 1, len(points))
    found = sd.Surface(points, order=order).evolve(
        noise, 30.0, diffusivity=0, velocity=spin(points), tolerance=1e-4
    )
    assert np.abs(found).max() < 1.5


@on_both_backends
def test_advection_diffusion_and_growth_add_up(backend):
    found = SPHERE.evolve(
        POINTS[:, 0],
        np.pi / 2,
        diffusivity=0.5,
        reaction=lambda t, u: u,
        velocity=np.cross([0, 0, 1], POINTS),
        backend=backend,
    )
    np.testing.assert_allclose(found, POINTS[:, 1], atol=0.03)


@on_both_backends
@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_the_error_in_time_follows_the_tolerance(backend, tolerance):
    def turn(t, u):
        return 2 * t * u[:, ::-1] * [-1, 1]

    options = {"reaction": turn, "backend": backend, "tolerance": tolerance}
    found = SPHERE.evolve(np.c_[Z, 0 * Z], 2.0, diffusivity=0, **options)
    np.testing.assert_allclose(found, np.outer(Z, [np.cos(4), np.sin(4)]), atol=50 * tolerance)


@on_both_backends
def test_a_stiff_reaction_takes_few_steps(backend):
    calls = []

    def relax(t, u):
        calls.append(t)
        return 1e8 * (np.cos(t) - u)

    found = SPHERE.evolve(Z, 2.0, diffusivity=1, reaction=relax, backend=backend, tolerance=1e-5)
    np.testing.assert_allclose(found, np.cos(2), atol=1e-3)
    assert len(calls) < 5000


@on_both_backends
def test_a_source_between_held_points_reaches_the_poisson_solution(backend):
    points, boundary = shapes.disc(500)
    surface, held = sd.Surface(points), (boundary, 1.0)
    options = {"dirichlet": held, "backend": backend, "tolerance": 1e-6}
    found = surface.evolve(0.0, 1e4, diffusivity=1, reaction=lambda t, u: 4 + 0 * u, **options)
    np.testing.assert_allclose(found, 2 - np.sum(points**2, axis=1), atol=1e-4)


def test_the_backends_agree_on_two_species():
    def prey(t, u):
        return u * (u[:, ::-1] - 1) * [-1, 1]

    found = [
        SPHERE.evolve(1 + POINTS[:, :2] / 2, 1.0, diffusivity=[0.1, 1], reaction=prey, backend=name)
        for name in ("scipy", "petsc")
    ]
    np.testing.assert_allclose(*found, atol=1e-6)


def test_a_reaction_sees_the_users_points_and_the_input_is_left_alone():
    points = np.vstack([[np.nan] * 3, POINTS, POINTS[:9]])
    start, x = np.ones(len(points)), points[:, 0]
    with pytest.warns(sd.SurfaceWarning, match="unusable"):
        found = sd.Surface(points).evolve(start, 1.0, diffusivity=0, reaction=lambda t, u: x * u)
    np.testing.assert_allclose(found, np.exp(x), rtol=1e-6)
    assert (start == 1).all()
