import subprocess
import sys

import numpy as np
import pytest
import pyvista as pv
import shapes
from hypothesis import given
from hypothesis import strategies as st
from petsc4py import PETSc
from scipy import linalg, sparse

import pyvista_sdcpse as sd
from pyvista_sdcpse import petsc


def ring(n, seed=0):
    """A nonsymmetric matrix whose rows sum to zero, like a Laplacian on an uneven circle."""
    weights = np.random.default_rng(seed).uniform(1, 2, (2, n)) * n**2 / 60
    shift = np.roll(np.eye(n), 1, axis=1)
    dense = weights[0, :, None] * shift + weights[1, :, None] * shift.T
    return sparse.csr_array(dense - np.diag(dense.sum(axis=1)))


def wave(n):
    return np.cos(2 * np.pi * np.arange(n) / n)


@pytest.fixture
def options():
    database = PETSc.Options()
    before = database.getAll()
    yield database
    for name in database.getAll().keys() - before.keys():
        database.delValue(name)


def test_without_petsc4py_the_import_works_and_a_call_says_how_to_get_it():
    script = (
        "import sys; from pyvista_sdcpse import petsc; assert 'petsc4py' not in sys.modules;"
        "sys.modules['petsc4py'] = None; petsc.to_vec([1.0])"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pyvista-sdcpse[petsc]" in run.stderr.splitlines()[-1]


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 99))
def test_a_mat_equals_its_unsorted_source_and_leaves_it_alone(rows, columns, seed):
    rng = np.random.default_rng(seed)
    indices = rng.integers(columns, size=3 * rows)
    source = sparse.csr_array(
        (rng.normal(size=3 * rows), indices.copy(), 3 * np.arange(rows + 1)), (rows, columns)
    )
    mat = petsc.to_mat(source)
    np.testing.assert_allclose(mat[:, :].reshape(rows, columns), source.toarray(), atol=1e-14)
    np.testing.assert_array_equal(source.indices, indices)


def test_a_zero_diagonal_is_stored():
    mat = petsc.to_mat(sparse.csr_array([[0.0, 1.0], [0.0, 0.0]]))
    assert mat.getValuesCSR()[1].tolist() == [0, 1, 1]


def test_vectors_are_copies_with_interleaved_columns():
    values = np.arange(6.0).reshape(3, 2)
    vec = petsc.to_vec(values)
    back = petsc.to_array(vec)
    vec.scale(2)
    assert back.tolist() == values.ravel().tolist() == list(range(6))
    with pytest.raises(sd.SurfaceError, match="5 values"):
        petsc.to_vec(np.ones(5), vec)


@pytest.mark.parametrize("preconditioner", ["gamg", "none"])
@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_ksp_matches_a_dense_solve(preconditioner, size):
    matrix = size * (ring(80) - 5 * sparse.eye_array(80))
    ksp = petsc.create_ksp(matrix, preconditioner=preconditioner)
    assert type(ksp) is PETSc.KSP
    exact = np.linalg.solve(matrix.toarray(), wave(80))
    assert shapes.relative_rms(petsc.solve_ksp(ksp, wave(80)), exact) < 1e-8


def test_a_singular_ksp_gives_the_pseudoinverse_on_pieces_and_nan_at_empty_rows():
    matrix = sparse.block_diag([ring(150), sparse.csr_array((1, 1)), ring(90, 1)], "csr")
    rhs, mat = wave(241) + 0.1, petsc.to_mat(matrix)
    exact = np.linalg.pinv(matrix.toarray(), 1e-12) @ rhs
    exact[150] = rhs[150] = np.nan
    np.testing.assert_allclose(petsc.solve_ksp(petsc.create_ksp(mat), rhs), exact, atol=1e-7)
    assert mat.equal(petsc.to_mat(matrix))
    assert not mat.getNullSpace()


def test_a_ksp_that_runs_out_of_iterations_raises_with_the_reason():
    ksp = petsc.create_ksp(ring(80) - sparse.eye_array(80), preconditioner="none")
    ksp.setTolerances(max_it=2)
    with pytest.raises(sd.SurfaceError, match=r"DIVERGED_(MAX_IT|ITS)"):
        petsc.solve_ksp(ksp, wave(80))
    with pytest.raises(PETSc.Error):
        ksp.solve(petsc.to_vec(wave(80)), petsc.to_vec(wave(80)))


def test_solvers_obey_the_options_database_and_add_nothing_to_it(options):
    options["sdcpse_ksp_type"], options["mine_ts_type"] = "bcgs", "bdf"
    before = options.getAll()
    assert petsc.create_ksp(ring(20)).getType() == "bcgs"
    ts = petsc.create_ts(ring(20), 0.1, prefix="mine_", tolerance=1e-6)
    assert ts.getType() == "bdf"
    exact = linalg.expm(0.1 * ring(20).toarray()) @ wave(20)
    assert shapes.relative_rms(petsc.solve_ts(ts, wave(20)), exact) < 1e-3
    assert options.getAll() == before


@pytest.mark.parametrize("method", ["arkimex", "rk"])
@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_ts_matches_the_matrix_exponential_and_leaves_the_matrix_alone(method, size):
    mat = petsc.to_mat(ring(40) / size)
    ts = petsc.create_ts(mat, 0.5 * size, method=method)
    exact = linalg.expm(0.5 * ring(40).toarray()) @ wave(40)
    assert shapes.relative_rms(petsc.solve_ts(ts, wave(40)), exact) < 1e-6
    assert mat.equal(petsc.to_mat(ring(40) / size))
    assert method != "rk" or ts.getRKType() == "5dp"


@pytest.mark.parametrize("method", ["arkimex", "rk"])
def test_ts_adds_a_reaction_and_goes_on_from_where_it_stopped(method):
    ts = petsc.create_ts(ring(20), 1.0, method=method, reaction=lambda t, u: u * (1 - u))
    halfway = petsc.solve_ts(ts, np.full(20, 0.5))
    ts.setMaxTime(2.0)
    np.testing.assert_allclose(petsc.solve_ts(ts, halfway), 1 / (1 + np.exp(-2)), rtol=1e-6)


def test_a_ts_that_stops_early_raises_with_the_reason():
    ts = petsc.create_ts(ring(40), 1.0, method="rk")
    ts.setMaxSteps(3)
    with pytest.raises(sd.SurfaceError, match="CONVERGED_ITS after 3 steps"):
        petsc.solve_ts(ts, wave(40))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: petsc.create_ksp(np.eye(3)), "Expected an Operator"),
        (lambda: petsc.create_ksp(sparse.eye_array(3, 4)), "square"),
        (lambda: petsc.create_ksp(ring(9), method="nope"), "nope"),
        (lambda: petsc.create_ts(ring(9), -1.0), "negative"),
        (lambda: petsc.create_ts(ring(9), 1.0, method="nope"), "nope"),
        (lambda: petsc.solve_ts(petsc.create_ts(ring(9), 1.0), wave(9) * np.nan), "NaN"),
        (lambda: petsc.solve_ts(petsc.create_ts(ring(9), 1.0), wave(8)), "8 values"),
        (lambda: petsc.TimeSeries("heat.vtp", np.ones((9, 3))), "pvd"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        call()


def test_a_time_series_reads_back_from_the_first_state_to_the_last(tmp_path):
    cloud = pv.PolyData(shapes.random_sphere(40))
    cloud["mine"] = np.ones(40)
    ts = petsc.create_ts(ring(40), 0.25, method="rk")
    ts.setMonitor(petsc.TimeSeries(tmp_path / "a & b.pvd", cloud, name="heat", every=1000))
    final = petsc.solve_ts(ts, wave(40))
    reader = pv.get_reader(tmp_path / "a & b.pvd")
    assert reader.time_values == [0, 0.25]
    np.testing.assert_array_equal(reader.read()[0]["heat"], wave(40))
    reader.set_active_time_value(0.25)
    np.testing.assert_array_equal(reader.read()[0]["heat"], final)
    assert cloud.array_names == ["mine"]
