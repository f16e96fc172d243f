import flows
import numpy as np
import pytest
import pyvista as pv
import shapes
from shapes import rate, relative_rms

import pyvista_sdcpse as sd


@pytest.mark.parametrize(("order", "bound"), [(2, 5e-3), (4, 2e-4)])
def test_a_harmonic_flow_and_its_pressure_on_random_points(order, bound):
    assert max(flows.sphere_stokes(sd.Surface(shapes.random_sphere(12_000), order=order))) < bound


@pytest.mark.parametrize("backend", ["scipy", "petsc"])
def test_a_mesh_on_either_backend(backend):
    mesh = pv.Icosphere(nsub=4)
    surface = sd.Surface(mesh.points, faces=mesh.regular_faces)
    assert max(flows.sphere_stokes(surface, backend=backend)) < 2e-2


@pytest.mark.parametrize(("order", "least"), [(2, 1.8), (4, 3.5)])
def test_a_flow_through_the_hole_of_a_torus_converges(order, least):
    cases = (flows.on_torus(n, order=order) for n in (3000, 12_000))
    assert rate(*(flow.stokes(surface)[0] for surface, flow in cases)) > least


def test_no_slip_at_a_boundary_converges():
    cases = map(flows.on_hemisphere, (1500, 6000))
    assert rate(*(flow.stokes(surface)[0] for surface, flow in cases)) > 1.7


def test_only_friction_resists_a_rigid_turn():
    points = shapes.fibonacci_sphere(2000)
    surface, spin, wave = (
        sd.Surface(points),
        np.cross([1, 2, 0], points),
        flows.harmonic_flow(points),
    )
    found = surface.solve_stokes(0.5 * spin, friction=0.5).velocity
    assert relative_rms(found, spin) < 1e-3
    with pytest.warns(sd.SurfaceWarning, match="rigid turn"):
        found = surface.solve_stokes(spin + 10 * wave).velocity
    assert relative_rms(found, wave) < 2e-2


def test_each_piece_flows_alone_and_unusable_points_get_nan():
    points = shapes.fibonacci_sphere(2000)
    wave = flows.harmonic_flow(points)
    with pytest.warns(sd.SurfaceWarning, match="NaN"):
        flow = sd.Surface(np.vstack([points, 2 * points + 9, [[np.nan] * 3]])).solve_stokes(
            np.vstack([10 * wave, 10 * wave, [[0, 0, 0]]])
        )
    assert relative_rms(flow.velocity[:-1], np.vstack([wave, 4 * wave])) < 2e-2
    assert np.isnan(flow.velocity[-1]).all()
    assert np.isnan(flow.pressure[-1])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"viscosity": -1.0}, "viscosity"),
        ({"viscosity": 0.0}, "both zero"),
        ({"friction": np.inf}, "friction"),
        ({"force": np.zeros((7, 3))}, "force"),
        ({"force": np.full((500, 3), np.nan)}, "force"),
        ({"backend": "mumps"}, "backend"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    points = shapes.fibonacci_sphere(500)
    with pytest.raises(sd.SurfaceError, match=cause):
        sd.Surface(points).solve_stokes(**{"force": flows.harmonic_flow(points)} | arguments)


def test_a_curve_is_refused():
    with pytest.raises(sd.SurfaceError, match="curve"):
        sd.Surface(shapes.circle(100)).solve_stokes(np.zeros((100, 2)))
