import flows
import numpy as np
import pytest
import pyvista as pv
import shapes
from shapes import rate, relative_rms

import pyvista_sdcpse as sd


def energies(surface, states):
    return np.array([surface.integrate(np.sum(state**2, axis=1)) for state in states])


def test_a_rossby_haurwitz_wave_travels_and_decays_on_random_points():
    assert flows.rossby_haurwitz(sd.Surface(shapes.random_sphere(12_000), order=4)) < 2e-4


def test_the_petsc_backend_carries_the_wave_too():
    assert flows.rossby_haurwitz(sd.Surface(shapes.fibonacci_sphere(2000)), backend="petsc") < 3e-2


def test_a_forced_flow_on_a_torus_converges():
    cases = map(flows.on_torus, (3000, 12_000))
    assert rate(*(flow.navier_stokes(surface) for surface, flow in cases)) > 1.9


def test_a_forced_flow_with_no_slip_is_accurate():
    surface, flow = flows.on_hemisphere(1500)
    assert flow.navier_stokes(surface) < 1e-2


def test_friction_slows_a_rigid_turn_and_times_come_in_the_order_given():
    mesh = pv.Icosphere(nsub=3)
    mesh["spin"], times = np.cross([0, 1, 1], mesh.points), np.array([1.0, 0.0, 0.4])
    found = mesh.sdcpse.navier_stokes("spin", times, viscosity=1.0, friction=0.5)
    assert relative_rms(found, np.exp(-0.5 * times)[:, None, None] * mesh["spin"]) < 1e-2


@pytest.mark.filterwarnings("ignore::pyvista_sdcpse.SurfaceWarning")
@pytest.mark.parametrize("use_faces", [True, False])
def test_a_flow_on_a_real_model_only_loses_energy(data, use_faces):
    points, faces = shapes.obj_mesh(data / "spot.obj")
    surface = sd.Surface(points, faces=faces if use_faces else None)
    stream = np.sin(3 * points).prod(axis=1)
    start = np.cross(surface.normals(), surface.gradient() @ stream)
    found = energies(surface, surface.navier_stokes(start, np.linspace(0, 0.5, 6), viscosity=1e-3))
    assert (np.diff(found) < 0).all()
    assert found[-1] > 0.5 * found[0]


def test_a_start_with_a_divergence_gets_a_warning_and_loses_that_part():
    points = shapes.fibonacci_sphere(1000)
    spin, rise = np.cross([0, 0, 1], points), [0, 0, 1] - points[:, 2:] * points
    with pytest.warns(sd.SurfaceWarning, match="divergence"):
        found = sd.Surface(points).navier_stokes(spin + rise, 0.0, viscosity=1.0)
    assert relative_rms(found, spin) < 2e-2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"t": -1.0}, "negative"),
        ({"viscosity": np.nan}, "viscosity"),
        ({"velocity": np.zeros((500, 2))}, "velocity"),
        ({"force": lambda t: np.zeros(7)}, "force"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    points = shapes.fibonacci_sphere(500)
    good = {"velocity": flows.harmonic_flow(points), "t": 0.1, "viscosity": 1.0}
    with pytest.raises(sd.SurfaceError, match=cause):
        sd.Surface(points).navier_stokes(**good | arguments)
