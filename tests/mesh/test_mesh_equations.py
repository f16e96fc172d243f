import igl
import numpy as np
import pytest
import pyvista as pv
from meshes import arrays, cad_parts, folded_sheet, icosphere
from scipy.sparse.linalg import eigsh
from shapes import obj_mesh, relative_rms

import pyvista_sdcpse as sd


def eigenvalue_error(points, faces):
    stiffness, mass = -igl.cotmatrix(points, faces), igl.massmatrix(points, faces)
    reference = np.sort(eigsh(stiffness, 21, mass, sigma=-0.1 / mass.sum())[0])
    found = sd.Surface(points, faces=faces).eigenmodes(21)[0]
    return np.abs(found[1:] / reference[1:] - 1).mean()


@pytest.mark.parametrize("name", ["spot.obj", "rocker-arm.obj"])
def test_a_scanned_mesh_has_the_spectrum_of_finite_elements(data, name):
    assert eigenvalue_error(*obj_mesh(data / name)) < 0.02


@pytest.mark.parametrize("mesh", [folded_sheet(), pv.Capsule()])
def test_folds_and_long_faces_keep_the_spectrum(mesh):
    assert eigenvalue_error(*arrays(mesh)) < 0.01


@pytest.mark.parametrize("sheet", [folded_sheet(), folded_sheet(2, 0.02, 0.5)])
def test_dirichlet_and_neumann_conditions_hold_across_creases(sheet):
    along = sheet["flat"][:, 0]
    ends = {"dirichlet": (along == 0, 1.0), "neumann": (along == along.max(), 2.0)}
    found = sheet.sdcpse.solve_poisson(0.0, **ends)
    # The two corners take the flux on their other half-edge too.
    spacing = np.diff(np.unique(sheet["flat"][:, 1]))[0]
    assert relative_rms(found, 1 + 2 * along) < 1.1 * spacing
    both = (along == 0) | (along == along.max())
    np.testing.assert_allclose(
        sheet.sdcpse.solve_poisson(0.0, dirichlet=(both, along)), along, atol=1e-6
    )


def test_a_smooth_boundary_keeps_the_order():
    disc = pv.Disc(inner=0.5, outer=1.0, r_res=12, c_res=110)
    x, y, _ = np.array(disc.points, float).T
    radius, exact = np.hypot(x, y), x**3 + y**2
    outer = radius > 0.999
    flux = -(3 * x**3 + 2 * y**2) / radius
    conditions = {"dirichlet": (outer, exact), "neumann": (radius < 0.501, flux)}
    assert relative_rms(disc.sdcpse.solve_poisson(6 * x + 2, order=4, **conditions), exact) < 1e-4


@pytest.mark.parametrize("name", cad_parts())
def test_heat_on_a_cad_part_is_conserved_and_makes_no_new_extremes(name):
    part = cad_parts()[name]
    start = 1.0 * (part.points[:, 1] > 0.1)
    later = part.sdcpse.diffuse(start, 0.02)
    # Cotangent rows conserve exactly. The capsule also has kernel rows, whose drift is capped.
    drift = 1e-6 if part.sdcpse.report().low_order.all() else 7e-4
    assert part.sdcpse.integrate(later) == pytest.approx(part.sdcpse.integrate(start), rel=drift)
    assert -1e-3 < later.min() < later.max() < 1 + 1e-3


def test_a_wave_is_carried_and_split_across_folds():
    sheet = folded_sheet(3)
    along, across = sheet["flat"].T
    forward = sheet.sdcpse.gradient() @ along
    moved = sheet.sdcpse.evolve(np.tanh(2 * (along - 0.8)), 0.5, diffusivity=0, velocity=forward)
    assert relative_rms(moved, np.tanh(2 * (along - 1.3))) < 0.03
    slope = sheet.sdcpse.gradient() @ (np.sin(along) * across)
    assert relative_rms(sheet.sdcpse.helmholtz(slope).gradient, slope) < 0.03
    inner = ~sheet.sdcpse.boundary()
    assert np.abs(sheet.sdcpse.vector_laplacian() @ forward)[inner].max() < 1e-5


def test_one_sided_values_at_the_boundary_of_long_faces_are_right_for_a_plane():
    ring = pv.Disc(c_res=40)
    x = np.array(ring.points[:, 0], float)
    assert np.abs(ring.sdcpse.laplace_beltrami() @ x).max() > 1
    assert np.abs(ring.sdcpse.laplace_beltrami("free") @ x).max() < 0.05


def test_a_higher_derivative_at_creases_comes_with_a_warning():
    with pytest.warns(sd.SurfaceWarning, match="At 8 points.*does not converge"):
        assert np.isfinite(pv.Box().sdcpse.derivative((1, 1, 0)) @ np.arange(8.0)).all()


def test_a_mesh_flows_if_its_points_resolve_it_and_is_refused_if_not():
    points, faces = icosphere(3)
    moved = sd.Surface(points, faces=faces).flow("mean_curvature", 0.01)
    np.testing.assert_allclose(np.linalg.norm(moved.points, axis=1), 0.96**0.5, rtol=1e-3)
    for mesh in pv.Box(), pv.Capsule(), folded_sheet():
        with pytest.raises(sd.SurfaceError, match="Refine the mesh"):
            mesh.sdcpse.flow("mean_curvature", 0.01)
