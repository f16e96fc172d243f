import re
import subprocess
import sys
from xml.etree import ElementTree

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
from pyvista_sdcpse.petsc.ts import ADAPTIVE_METHODS, FIXED_STEP_METHODS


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


TS_TYPES = sorted(name for key, name in vars(PETSc.TS.Type).items() if key.isupper())


@pytest.mark.parametrize("method", TS_TYPES)
def test_every_type_of_ts_matches_a_closed_form_or_is_refused(method):
    def run():
        ts = petsc.create_ts(
            ring(6), 1.0, method=method, reaction=lambda t, u: np.cos(t) + 0 * u, tolerance=1e-6
        )
        ts.setTimeStep(0.0015 if method in ("euler", "beuler") else 0.015)  # No divisor of 1.
        return petsc.solve_ts(ts, wave(6))

    if method in ADAPTIVE_METHODS + FIXED_STEP_METHODS:
        exact = linalg.expm(ring(6).toarray()) @ wave(6) + np.sin(1)
        np.testing.assert_allclose(run(), exact, atol=1e-3)
    else:
        with pytest.raises(sd.SurfaceError, match=f"'{method}' cannot be used.*arkimex"):
            run()


def test_a_refused_type_cannot_come_in_by_option_or_afterwards(options):
    ts = petsc.create_ts(ring(6), 1.0)
    ts.setType("glle")
    with pytest.raises(sd.SurfaceError, match="glle"):
        petsc.solve_ts(ts, wave(6))
    options["sdcpse_ts_type"] = "glle"
    with pytest.raises(sd.SurfaceError, match="glle"):
        petsc.create_ts(ring(6), 1.0)


@pytest.mark.parametrize("method", ["arkimex", "rk", "rosw", "cn", "euler"])
def test_a_blow_up_is_reported_with_its_time(method):
    # u' = u² from 1 gives 1 / (1 - t).
    ts = petsc.create_ts(ring(6), 2, method=method, reaction=lambda t, u: u * u, tolerance=1e-3)
    with pytest.raises(sd.SurfaceError, match="blow up") as caught:
        petsc.solve_ts(ts, np.ones(6))
    assert float(re.search(r"t = (\S+) of 2", str(caught.value))[1]) == pytest.approx(1, abs=0.05)
    assert ts.getStepNumber() < 1000


@pytest.mark.parametrize("method", ["arkimex", "rk"])
def test_a_reaction_that_turns_nan_is_reported_with_its_time(method):
    ts = petsc.create_ts(ring(6), 2, method=method, reaction=lambda t, u: np.sqrt(1 - t + 0 * u))
    with pytest.raises(sd.SurfaceError, match=r"at t = (0\.\d+|1) of 2"):
        petsc.solve_ts(ts, np.ones(6))


def test_a_ts_limited_by_steps_alone_runs_and_keeps_its_own_hook():
    mat, times = petsc.to_mat(ring(6)), []
    ts = PETSc.TS().create(PETSc.COMM_SELF)
    ts.setRHSFunction(lambda ts, t, u, rate: mat.mult(u, rate), mat.createVecLeft())
    ts.setType("euler")
    ts.setTimeStep(0.125)
    ts.setMaxSteps(3)
    ts.setPostStep(lambda ts, log: log.append(ts.getTime()), (times,))
    hook = ts.getPostStep()
    exact = np.linalg.matrix_power(np.eye(6) + ring(6).toarray() / 8, 3) @ wave(6)
    np.testing.assert_allclose(petsc.solve_ts(ts, wave(6)), exact)
    assert times == [0.125, 0.25, 0.375]
    assert ts.getPostStep() == hook


@pytest.mark.parametrize("name", ["u&v", '<a> "b"', "größe\n&amp;"])
def test_a_time_series_keeps_an_awkward_name(tmp_path, name):
    ts = petsc.create_ts(ring(6), 0.1, method="rk")
    ts.setMonitor(petsc.TimeSeries(tmp_path / "a.pvd", np.eye(6, 3), name=name, every=1000))
    petsc.solve_ts(ts, wave(6))
    ElementTree.parse(tmp_path / "a_frames" / "000000_0.vtp")
    np.testing.assert_array_equal(pv.read(tmp_path / "a.pvd")[0][name], wave(6))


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
