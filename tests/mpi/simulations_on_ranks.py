"""Own simulations and plugins. Run by test_own_simulations.py, with a folder to write to."""

import sys
import warnings
from contextlib import chdir
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista as pv
import shapes
from comparing import LAST, ROOT, WORLD, assert_same_field, assert_same_rows, from_root, run
from petsc4py import PETSc
from scipy.sparse import diags_array
from test_documentation import python_of

import pyvista_sdcpse as sd
from pyvista_sdcpse import petsc

FOLDER = Path(sys.argv[1])
POINTS = shapes.random_sphere(2000)
SERIAL, SHARE = sd.Surface(POINTS, form="weak"), from_root(POINTS, form="weak")


def explicit_ts(operator, end, step):
    mat = operator.to_petsc()
    ts = PETSc.TS().create(mat.getComm())
    ts.setRHSFunction(lambda ts, t, u, rate: mat.mult(u, rate), mat.createVecLeft())
    ts.setType("rk")
    ts.setRKType("4")
    ts.setTimeStep(step)
    ts.setMaxTime(end)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    return ts


def advection_in_an_own_ts_turns_an_array_once_round():
    spin, x = np.cross([0, 0, 1], POINTS), SHARE.points[:, 0]
    advection = SHARE.advection(SHARE.field(spin))
    assert_same_field(SHARE, advection @ x, SERIAL.advection(spin) @ POINTS[:, 0], 1e-2)
    turned = petsc.solve_ts(explicit_ts(advection, 2 * np.pi, 0.02), x)
    assert SHARE.integrate((turned - x) ** 2) < 0.01**2 * SHARE.integrate(x**2)


def operators_transpose_and_act_on_arrays():
    gradient, fields = SERIAL.gradient(), POINTS[:, :2]
    assert_same_rows(SHARE.gradient().T, gradient.T)
    assert_same_field(SHARE, SHARE.gradient() @ SHARE.field(fields), gradient @ fields, 1e-9)
    assert_same_field(SHARE, SHARE.gradient().T @ SHARE.points, gradient.T @ POINTS, 1e-9)
    assert SHARE.gradient().to_petsc().getBlockSizes() == (3, 1)
    found, wanted = (
        diags_array(each.points[:, 0]) @ each.laplace_beltrami() - diags_array(each.points[:, 1])
        for each in (SHARE, SERIAL)
    )
    assert_same_rows(found, wanted)
    with pytest.raises(sd.SurfaceError, match="Give a matrix of shape"):
        found + diags_array(np.ones(len(SHARE.points) + LAST))
    with pytest.raises(sd.SurfaceError, match="Cannot join"):
        sd.block([[wanted, None], [None, found]])


def two_species_split_into_fields():
    laplacian, serial = SHARE.laplace_beltrami(), SERIAL.laplace_beltrami()
    both = sd.block([[laplacian, laplacian / 2], [None, 2 * laplacian]])
    assert_same_rows(both, sd.block([[serial, serial / 2], [None, 2 * serial]]))
    assert SHARE.scatter(POINTS[:, :2]).getBlockSize() == 2
    x, y, _ = SHARE.points.T
    screened = both - diags_array(np.ones(2 * len(x)))
    ksp = petsc.create_ksp(screened, preconditioner="fieldsplit")
    found = petsc.solve_ksp(ksp, np.c_[-3 * x - y, -5 * y])
    assert len(ksp.getPC().getFieldSplitSubKSP()) == 2
    np.testing.assert_allclose(found, np.c_[x, y], atol=0.01)


def a_run_resumes_on_fewer_ranks():
    def leg(share, state, start, end, series):
        laplacian = share.laplace_beltrami()
        both = sd.block([[laplacian, None], [None, 2 * laplacian]])
        ts = petsc.create_ts(both, end, method="beuler", tolerance=1e-8)
        ts.getSNES().getKSP().getPC().setType("bjacobi")
        ts.setTimeStep(0.1)
        ts.setTime(start)
        ts.setMonitor(petsc.TimeSeries(FOLDER / series, share.points, name=["u", "v"]))
        return petsc.solve_ts(ts, state)

    start, path = POINTS[:, :2], FOLDER / "state.dat"
    unbroken = SHARE.gather(leg(SHARE, SHARE.scatter(start), 0, 0.6, "unbroken.pvd"))
    petsc.save(path, leg(SHARE, SHARE.scatter(start), 0, 0.5, "legs.pvd"), SHARE)
    fewer = WORLD.Split(WORLD.rank // 2)
    if WORLD.rank < 2:
        share = sd.distribute(POINTS, fewer, form="weak")
        resumed = share.gather(leg(share, petsc.load(path, share), 0.5, 0.6, "legs.pvd"))
    if ROOT:
        print(f"resumed against unbroken: {abs(resumed - unbroken).max():.1e}")
        np.testing.assert_allclose(resumed, unbroken, rtol=0, atol=1e-8)
        alone = petsc.to_array(petsc.load(path)).reshape(-1, 2)
        np.testing.assert_allclose(alone, start / np.array([1.2, 1.4]) ** 5, atol=2e-3)
        entries = [each.attrib for each in ElementTree.parse(FOLDER / "legs.pvd").iter("DataSet")]
        times = [float(entry["timestep"]) for entry in entries if entry["part"] == "0"]
        np.testing.assert_allclose(times, np.arange(7) / 10)
        reader = pv.get_reader(FOLDER / "legs.pvd")
        for step, time in enumerate(times):
            reader.set_active_time_value(time)
            frame = reader.read().combine()
            assert frame.n_points == len(POINTS)
            np.testing.assert_allclose(frame["v"], frame.points[:, 1] / 1.4**step, atol=2e-3)
    with pytest.raises(sd.SurfaceError, match="do not fit 700 points"):
        petsc.load(path, from_root(shapes.fibonacci_sphere(700)))
    if WORLD.size > 1:
        with pytest.raises(sd.SurfaceError, match="Give the share"):
            petsc.save(path, SHARE.scatter(start))


def the_manuals_simulations_run_unchanged():
    """They check themselves. One of them holds the adjoint of heat flow to 1% as a field."""
    page = Path(__file__).parents[2] / "docs/own-simulations.md"
    with chdir(FOLDER):
        exec(python_of(page), {})


def boundaries_and_the_report_are_the_serial_ones():
    points = shapes.hemisphere(900)[0]
    points = np.vstack([points, points[-5:], np.full((2, 3), np.nan)])
    with warnings.catch_warnings(action="ignore", category=sd.SurfaceWarning):
        share, serial = from_root(points), sd.Surface(points)
        wanted = serial.report()
    assert_same_field(share, share.boundary_lengths(), serial.boundary_lengths(), 1e-9)
    assert_same_field(share, share.conormals(), serial.conormals(), 1e-9)
    report = share.report()
    assert (repr(report), report.n_repeats) == (repr(wanted), 5)
    for name in "unusable", "boundary", "low_order", "widened", "scale":
        np.testing.assert_array_equal(getattr(report, name), getattr(wanted, name)[share.indices])


def estimators_get_what_they_ask_for():
    def radial(points, neighbors):
        return points - points.mean(axis=0)

    points = shapes.fibonacci_sphere(6000)
    for estimator, side in [
        (sd.NormalEstimator(radial, local=False), 1),
        (sd.NormalEstimator(lambda _, neighbors, indices: points[indices]), 1),
        (sd.NormalEstimator(lambda points, neighbors: -points, oriented=True), -1),
    ]:
        share = from_root(points, normal_estimator=estimator)
        np.testing.assert_allclose(share.normals(), side * share.points, atol=1e-3)
    if WORLD.size > 1:
        with pytest.warns(sd.SurfaceWarning) as caught:
            from_root(points, normal_estimator=sd.NormalEstimator(radial))
        assert any("differ between ranks" in str(each.message) for each in caught)


run(
    advection_in_an_own_ts_turns_an_array_once_round,
    operators_transpose_and_act_on_arrays,
    two_species_split_into_fields,
    a_run_resumes_on_fewer_ranks,
    boundaries_and_the_report_are_the_serial_ones,
    estimators_get_what_they_ask_for,
    # On one rank, the manual's own test runs them.
    *[the_manuals_simulations_run_unchanged] * (WORLD.size > 1),
)
