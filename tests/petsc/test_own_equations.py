import numpy as np
import pytest
import pyvista as pv
import shapes
from petsc4py import PETSc
from scipy import sparse

import pyvista_sdcpse as sd
from pyvista_sdcpse import petsc

POINTS = shapes.fibonacci_sphere(600)
SURFACE = sd.Surface(POINTS)


def test_a_blob_keeps_its_shape_in_an_own_ts_as_in_evolve():
    points = shapes.random_sphere(4000)
    surface, spin = sd.Surface(points), np.cross([0, 0, 1], points)
    blob = np.exp(-4 * np.sum((points - [1, 0, 0]) ** 2, axis=1))
    mat = surface.advection(spin).to_petsc()
    ts = PETSc.TS().create(PETSc.COMM_SELF)
    ts.setRHSFunction(lambda ts, t, u, rate: mat.mult(u, rate), mat.createVecLeft())
    ts.setType("rk")
    ts.setRKType("5dp")
    ts.setTolerances(rtol=1e-4, atol=1e-4)
    ts.setTimeStep(1e-3)
    ts.setMaxTime(2 * np.pi)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    own = shapes.relative_rms(petsc.solve_ts(ts, blob), blob)
    evolved = surface.evolve(blob, 2 * np.pi, diffusivity=0, velocity=spin, tolerance=1e-4)
    assert own < min(1.02 * shapes.relative_rms(evolved, blob), 0.05)


def test_points_at_rest_keep_their_values():
    z = POINTS[:, 2]
    advection = SURFACE.advection(np.cross([0, 0, 1], POINTS) * np.maximum(z, 0)[:, None])
    found = petsc.solve_ts(petsc.create_ts(advection, 0.1, method="rk"), z)
    np.testing.assert_allclose(found, z, atol=1e-2)
    with pytest.raises(sd.SurfaceError, match="at one time"):
        SURFACE.advection(lambda t: [0, 0, 1])


def test_lengths_and_conormals_give_the_flux_out_of_a_disc():
    points, edge = shapes.disc(900)
    cloud = pv.PolyData(np.vstack([points, points[-20:], np.full((1, 3), np.nan)]))
    with pytest.warns(sd.SurfaceWarning, match="unusable"):
        lengths, conormals = cloud.sdcpse.boundary_lengths(), cloud.sdcpse.conormals()
    assert np.isnan(np.r_[lengths[-1], conormals[-1]]).all()
    assert not np.c_[lengths, conormals][np.flatnonzero(~edge)].any()
    flux = np.nansum(lengths * np.vecdot(conormals, cloud.points))
    assert flux == pytest.approx(2 * np.pi, rel=2e-3)


def test_a_species_that_only_reacts_is_not_taken_for_unusable():
    z, laplacian = POINTS[:, 2], SURFACE.laplace_beltrami()
    both = sd.block([[laplacian, None], [None, None]])
    ts = petsc.create_ts(both, 0.5, method="rk", reaction=lambda t, u: u[:, :1] * [0, 2])
    exact = np.c_[np.exp(-1) * z, (1 - np.exp(-1)) * z]
    np.testing.assert_allclose(petsc.solve_ts(ts, np.c_[z, 0 * z]), exact, atol=0.01)
    with pytest.raises(sd.SurfaceError, match=r"Give \(n, 2\)"):
        petsc.solve_ts(ts, np.array([z, z]))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (lambda op: [op, op], "s lists"),
        (lambda op: [[op, None]], "s lists"),
        (lambda op: [[None]], "not all None"),
        (lambda op: [[op.to_scipy()]], "SciPy"),
        (lambda op: [[op, None], [None, SURFACE.gradient()]], "scalar fields"),
    ],
)
def test_a_block_refuses_what_does_not_fit(rows, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        sd.block(rows(SURFACE.laplace_beltrami()))


def test_petsc_and_the_package_read_each_others_states(tmp_path):
    petsc.save(tmp_path / "ours", POINTS)
    vec = PETSc.Vec().load(PETSc.Viewer().createBinary(str(tmp_path / "ours"), "r"))
    np.testing.assert_array_equal(vec.array, POINTS.ravel())
    viewer = PETSc.Viewer().createBinary(str(tmp_path / "theirs"), "w")
    vec.view(viewer)
    viewer.destroy()
    np.testing.assert_array_equal(petsc.load(tmp_path / "theirs").array, POINTS.ravel())


def test_a_failed_save_keeps_the_old_state_and_a_damaged_one_is_refused(tmp_path):
    path = tmp_path / "state"
    petsc.save(path, POINTS)
    whole = path.read_bytes()
    with pytest.raises(sd.SurfaceError, match="real numbers"):
        petsc.save(path, ["a"])
    assert path.read_bytes() == whole
    for content, cause in (whole[:-8], "cut short"), (b"", "not a Vec"), (b"text" * 9, "not a Vec"):
        path.write_bytes(content)
        with pytest.raises(sd.SurfaceError, match=cause):
            petsc.load(path)


def test_a_series_resumed_from_an_earlier_state_replaces_only_the_later_frames(tmp_path):
    for start, end, value in (0.0, 1.0, 1.0), (0.5, 0.75, 2.0):
        ts = petsc.create_ts(-1e-12 * sparse.eye_array(6), end, method="euler")
        ts.setTime(start)
        ts.setTimeStep(0.25)
        ts.setMonitor(petsc.TimeSeries(tmp_path / "a.pvd", np.eye(6, 3)))
        petsc.solve_ts(ts, np.full(6, value))
    reader, values = pv.get_reader(tmp_path / "a.pvd"), []
    assert reader.time_values == [0, 0.25, 0.5, 0.75]
    for time in reader.time_values:
        reader.set_active_time_value(time)
        values += [part["u"][0] for part in reader.read()]
    np.testing.assert_allclose(values, [1, 1, 2, 2])
