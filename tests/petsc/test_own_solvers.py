"""An operator's matrix in solvers that a user builds, on clean and on untidy clouds."""

import numpy as np
import pytest
import shapes
from petsc4py import PETSc

import pyvista_sdcpse as sd
from pyvista_sdcpse import petsc

CLEAN = shapes.random_sphere(800)
# Pairs, one point forty times over, and a point that cannot be used.
SOURCES = np.r_[np.arange(800), np.arange(60), np.full(40, 99)]
UNTIDY = np.vstack([CLEAN[SOURCES], [np.nan] * 3])
Z, RHS = CLEAN[:, 2], np.nan_to_num(UNTIDY[:, 2])


@pytest.fixture(scope="module")
def laplacian():
    with pytest.warns(sd.SurfaceWarning, match="unusable"):
        return sd.Surface(UNTIDY).laplace_beltrami()


@pytest.mark.parametrize("preconditioner", ["gamg", "ilu", "lu"])
def test_a_screened_problem_in_an_own_ksp_ignores_repeats(laplacian, preconditioner):
    mat = laplacian.to_petsc()
    mat.shift(-1.0)
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(mat)
    ksp.getPC().setType(preconditioner)
    ksp.setTolerances(rtol=1e-11)
    exact = sd.Surface(CLEAN, form="collocation").solve_poisson(Z, screening=1.0)
    np.testing.assert_allclose(petsc.solve_ksp(ksp, RHS), np.r_[exact[SOURCES], 0], atol=1e-7)


@pytest.mark.parametrize("method", ["rk", "beuler", "cn", "bdf"])
def test_heat_in_an_own_ts_ignores_repeats(laplacian, method):
    mat = laplacian.to_petsc()
    ts = PETSc.TS().create(PETSc.COMM_SELF)
    ts.setRHSFunction(lambda ts, t, u, rate: mat.mult(u, rate), mat.createVecLeft())
    ts.setRHSJacobian(lambda ts, t, u, jacobian, _: mat.copy(jacobian), mat.copy())
    ts.setType(method)
    ts.setTimeStep(1e-3)
    ts.setMaxTime(0.05)
    ts.setMaxSteps(10_000)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    np.testing.assert_allclose(petsc.solve_ts(ts, RHS), np.exp(-0.1) * RHS, atol=5e-3)


@pytest.mark.parametrize("preconditioner", ["gamg", "ilu", "lu"])
def test_create_ksp_ties_repeats_together_in_a_singular_problem(laplacian, preconditioner):
    clean = sd.Surface(CLEAN)
    rhs = np.r_[(clean.laplace_beltrami() @ Z)[SOURCES], np.nan]
    found = petsc.solve_ksp(petsc.create_ksp(laplacian, preconditioner=preconditioner), rhs)
    np.testing.assert_allclose(found, UNTIDY[:, 2] - Z[SOURCES].mean(), atol=1e-6)


def test_create_ksp_ties_repeats_together_beside_dirichlet_rows(laplacian):
    mat, held = laplacian.to_petsc(), RHS > 0.8
    mat.zeroRows(np.flatnonzero(held).astype(PETSc.IntType))
    found = petsc.solve_ksp(petsc.create_ksp(mat), np.where(held, RHS, -2 * RHS))
    exact = sd.Surface(CLEAN, form="collocation").solve_poisson(-2 * Z, dirichlet=(Z > 0.8, Z))
    np.testing.assert_allclose(found, np.r_[exact[SOURCES], np.nan], atol=1e-6)


def test_create_ts_takes_nan_at_unusable_points(laplacian):
    found = petsc.solve_ts(petsc.create_ts(laplacian, 0.05, tolerance=1e-5), UNTIDY[:, 2])
    np.testing.assert_allclose(found, np.exp(-0.1) * UNTIDY[:, 2], atol=5e-3)
