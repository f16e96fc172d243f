import bump
import bump_problem as problem
import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply
from setups import DEFAULTS, PAPER

import pyvista_sdcpse as sd

PAPERS_PEAK_ERRORS = {0: (7e-4, 7e-4), 1: (2.6e-3, 1.2e-2), 2: (2.6e-3, 1.2e-2)}


def assert_a_third_of_the_papers_error(height, exact):
    # Implicit steps reach nearly the peaks of the script's explicit ones, in far less time.
    found, states = bump.simulate(height, *bump.RUNS[DEFAULTS][:2], explicit_until=0)
    assert states.shape[1] <= 20_000
    np.testing.assert_array_less(3 * bump.peak_errors(found, exact), PAPERS_PEAK_ERRORS[height])


def test_on_the_plane_the_defaults_have_under_a_third_of_the_papers_error():
    assert_a_third_of_the_papers_error(0, bump.reference(0))


@pytest.mark.parametrize("height", [1, 2])
def test_on_the_bump_the_defaults_have_under_a_third_of_the_papers_error(data, height):
    assert_a_third_of_the_papers_error(height, bump.reference(height, data / "bump_reference.csv"))


def test_the_papers_parameters_give_the_papers_error_on_the_plane():
    times = bump.TIMES[bump.TIMES < 0.07]
    found, states = bump.simulate(0, *bump.RUNS[PAPER], times)
    assert states.shape[1] == 18_439
    errors = bump.peak_errors(found, problem.flat_solution(times))
    assert errors == pytest.approx(PAPERS_PEAK_ERRORS[0], abs=0.5e-4)


def test_explicit_then_implicit_steps_follow_the_matrix_exponential():
    points, normals = problem.graded_cloud(0, size=3000)
    times = np.linspace(0.01, 0.04, 4)
    states = bump.simulate(0, lambda _: (points, normals), {}, 0.025, times)[1]
    matrix = sd.Surface(points, normals=normals).laplace_beltrami().to_scipy()
    exact = expm_multiply(
        matrix, problem.initial_heat(np.linalg.norm(points, axis=1)), 0.01, 0.04, 4
    )
    np.testing.assert_allclose(states, exact, atol=1e-3)


def test_the_cosine_series_agrees_with_finite_elements(data):
    table = np.loadtxt(data / "bump_reference.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 0], bump.TIMES)
    np.testing.assert_allclose(problem.flat_solution(bump.TIMES), table[:, 1:3], atol=2e-5)


def test_without_the_table_no_error_is_claimed(tmp_path):
    errors = bump.peak_errors(np.ones((3, 2)), bump.reference(1, tmp_path / "absent.csv"))
    assert bump.pair(errors, ".1e") == "no reference"
