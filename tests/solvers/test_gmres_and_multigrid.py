"""The package's own GMRES and multigrid against NumPy and SciPy, on sizes that fill no lane."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pyvista_sdcpse.compiled.lanes import WIDTH
from pyvista_sdcpse.compiled.threads import THREADED
from pyvista_sdcpse.solvers.gmres import ScipyEngine, gmres_cycle
from pyvista_sdcpse.solvers.multigrid import Multigrid, empty_multivector, product


def convection(rows, columns):
    """-Δ with a drift on a grid, with rows of unit size."""
    along, across = (
        sparse.diags_array([-1 - drift, 2.0, -1 + drift], offsets=[-1, 0, 1], shape=(n, n))
        for n, drift in ((rows, 0.05), (columns, 0.0))
    )
    return sparse.csr_array(sparse.kronsum(along, across) / 8)


def unit_noise(size):
    vector = np.random.default_rng(size).normal(size=size)
    return vector / np.linalg.norm(vector)


@pytest.mark.parametrize("size", [7, 9, 101, THREADED + 3])
def test_gmres_has_the_least_residual_in_its_krylov_space(size):
    matrix, rhs, scale, watched = convection(size, 1), unit_noise(size), np.linspace(1, 2, size), []
    found, count = gmres_cycle(scale.__mul__, matrix.dot, rhs, 0.0, 5, watched.append)
    krylov = [scale * rhs]
    for _ in range(4):
        krylov.append(scale * (matrix @ krylov[-1]))
    basis = np.transpose(krylov)
    best = basis @ np.linalg.lstsq(matrix @ basis, rhs)[0]
    assert count == len(watched) == 5
    np.testing.assert_allclose(found, best, atol=1e-9)
    assert watched[-1] == pytest.approx(np.linalg.norm(rhs - matrix @ best))


def test_gmres_stops_when_the_space_holds_the_solution():
    matrix, rhs = convection(3, 1), unit_noise(3)
    found, count = gmres_cycle(np.copy, matrix.dot, rhs, 1e-12, 30, lambda _: None)
    assert count == 3
    np.testing.assert_allclose(found, np.linalg.solve(matrix.toarray(), rhs))


@pytest.mark.parametrize(("rows", "columns", "block"), [(31, 29, 1), (183, 181, 1), (31, 29, 3)])
def test_multigrid_reaches_superlus_solution_in_few_steps_at_any_size(rows, columns, block):
    matrix = sparse.csr_array(sparse.kron(convection(rows, columns), np.eye(block), "csr"))
    matrix.eliminate_zeros()
    rhs, engine = unit_noise(matrix.shape[0]), ScipyEngine(matrix, False, block, 60)
    found, exact = engine.cycle(rhs, 1e-10, None, lambda _: None), spsolve(matrix, rhs)
    assert engine.inverse.levels
    assert engine.iterations <= 30
    np.testing.assert_allclose(found, exact, atol=1e-7 * np.abs(exact).max())


def test_a_multivector_gets_what_each_of_its_vectors_would():
    matrix = convection(61, 59)
    multigrid, multivector = Multigrid(matrix, 1), empty_multivector(matrix.shape[0])
    multivector[:] = np.random.default_rng(0).normal(size=multivector.shape)
    np.testing.assert_allclose(product(matrix, multivector), matrix @ multivector, atol=1e-13)
    singly = [multigrid.apply(multivector[:, lane].copy()) for lane in range(WIDTH)]
    np.testing.assert_allclose(multigrid.apply(multivector).T, singly, atol=1e-9)
