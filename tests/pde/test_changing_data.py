import numpy as np
import pytest
import pyvista as pv
import shapes
from scipy.special import erfc
from shapes import rate, relative_rms

import pyvista_sdcpse as sd

BACKENDS = ["scipy", "petsc"]


def wave_on_a_disc(kind, n, order=2, backend="scipy"):
    """The result under boundary values that decay with it, and the closed form."""
    points, boundary = shapes.disc(n)
    phase = points @ [2.0, 1.0, 0.0]
    first = np.sin(phase) if kind == "dirichlet" else phase * np.cos(phase)
    condition = {kind: (boundary, lambda t: np.exp(-5 * t) * first)}
    found = sd.Surface(points, order=order).diffuse(
        np.sin(phase), 0.1, backend=backend, **condition
    )
    return found, np.exp(-0.5) * np.sin(phase)


def swing_on_a_sphere(n, backend="scipy"):
    """The result under a turn that slows and reverses, and the closed form."""
    points = shapes.random_sphere(n)
    spin, (x, y, z) = np.cross([0, 0, 1], points), points.T
    found = pv.PolyData(points).sdcpse.evolve(
        x * z,
        2.0,
        diffusivity=0.0,
        velocity=lambda t: np.cos(t) * spin,
        backend=backend,
        tolerance=1e-6,
    )
    return found, (x * np.cos(np.sin(2)) + y * np.sin(np.sin(2))) * z


def assert_agree(found, reference, exact):
    """The backends differ by far less than their error, and so have one order."""
    assert relative_rms(found, reference) < 0.01 * relative_rms(reference, exact)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("kind", ["dirichlet", "neumann"])
def test_values_that_change_keep_the_order(kind, order):
    coarse, fine = (wave_on_a_disc(kind, n, order) for n in (400, 1600))
    # Steady fluxes reach 3.3 on these few points too.
    assert rate(relative_rms(*coarse), relative_rms(*fine)) > {2: 1.7, 4: 3.2}[order]
    if order == 2:
        assert_agree(wave_on_a_disc(kind, 400, backend="petsc")[0], *coarse)


def test_a_velocity_that_changes_keeps_the_order():
    coarse, fine = map(swing_on_a_sphere, (1000, 4000))
    assert relative_rms(*fine) < 1e-2
    assert rate(relative_rms(*coarse), relative_rms(*fine)) > 1.8
    assert_agree(swing_on_a_sphere(1000, "petsc")[0], *coarse)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_short_pulse_into_a_cold_rod_is_not_stepped_over(backend):
    x = np.linspace(0, 4, 201)
    pulse = [0], lambda t: float(0.08 < t < 0.085)
    found = sd.Surface(np.column_stack([x, 0 * x])).diffuse(
        0.0, [0.082, 0.2], dirichlet=pulse, backend=backend
    )
    assert found[0, 0] == 1
    assert relative_rms(found[1], erfc(x / np.sqrt(0.48)) - erfc(x / np.sqrt(0.46))) < 1e-2


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_flux_that_starts_at_zero_fills_a_sealed_piece_over_a_long_time(backend):
    points, boundary = shapes.disc(150)
    surface = sd.Surface(points)
    found = surface.diffuse(
        0.0, 50.0, neumann=(boundary, lambda t: t), backend=backend, tolerance=1e-4
    )
    assert surface.integrate(found) == pytest.approx(np.pi * 50**2, rel=1e-2)


def test_points_that_are_all_fixed_follow_their_values():
    surface = sd.Surface(shapes.circle(20))
    found = surface.diffuse(0.0, [0, 2], dirichlet=(np.ones(20, bool), lambda t: 1 + t))
    np.testing.assert_array_equal(found, np.outer([1, 3], np.ones(20)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"dirichlet": ([0], lambda t: None)}, "returned None at t = 0"),
        ({"dirichlet": ([0], lambda t, u: 1)}, "the time t alone"),
        ({"dirichlet": ([0], lambda t: np.nan if t > 0.5 else 1)}, r"at t = 0\.5.* NaN"),
        ({"dirichlet": ([0], lambda t: [1, 2, 3])}, "have shape"),
        ({"velocity": lambda t: np.ones(5)}, r"velocity \(at t = 0\) has shape"),
    ],
)
def test_a_bad_function_is_named(arguments, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        sd.Surface(shapes.circle(50)).evolve(0.0, 1.0, diffusivity=0.1, **arguments)


def test_a_poisson_problem_refuses_a_function():
    with pytest.raises(sd.SurfaceError, match="no time"):
        sd.Surface(shapes.circle(50)).solve_poisson(0.0, dirichlet=([0], lambda t: t))
