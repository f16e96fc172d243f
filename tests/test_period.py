import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import fibonacci_sphere, relative_rms

import pyvista_sdcpse as sd
from pyvista_sdcpse.cli import main

BOX, PERIOD = np.array([7.0, 5.0]), (7, 5, None)
WAVES = 2 * np.pi / BOX


def sheet(jitter=0.3, height=0.0, shape=(35, 25)):
    cells = np.indices(shape).reshape(2, -1).T
    flat = (cells + jitter * np.random.default_rng(0).uniform(-1, 1, cells.shape)) * BOX / shape
    return np.column_stack([flat, height * np.sin(flat @ WAVES)])


def offsets(points, origin):
    return (points[:, :2] - origin[:2] + BOX / 2) % BOX - BOX / 2


FLAT, WAVY = sheet(), sheet(height=0.4, shape=(70, 50))
PLANE, SHEET = sd.Surface(FLAT, period=PERIOD), sd.Surface(WAVY, period=PERIOD)


@pytest.mark.parametrize(("jitter", "order"), [(0.3, 2), (0.0, 2), (0.3, 4)])
def test_a_plane_is_a_flat_torus(jitter, order):
    surface = sd.Surface(sheet(jitter, shape=(70, 50)), period=PERIOD, order=order)
    np.testing.assert_allclose(surface.eigenmodes(5)[0][1:], WAVES.repeat(2) ** 2, rtol=1e-4)
    assert not surface.boundary().any()
    assert surface.areas().sum() == pytest.approx(35)
    corners = surface.triangles()
    edges = set(zip(corners.ravel(), np.roll(corners, 1, axis=1).ravel(), strict=True))
    assert len(edges) == corners.size == 6 * 3500
    assert edges == {(second, first) for first, second in edges}


def test_curvature_at_the_walls_is_that_in_the_middle_of_nine_boxes():
    phase, square = WAVY[:, :2] @ WAVES, WAVES @ WAVES
    exact = 0.2 * square * np.sin(phase) / (1 + 0.16 * square * np.cos(phase) ** 2) ** 1.5
    errors = SHEET.curvature() - exact
    at_wall = (np.abs(offsets(WAVY, np.zeros(2))) < 0.3).any(axis=1)
    assert errors[at_wall].std() == pytest.approx(errors[~at_wall].std(), rel=0.15)
    tiles = np.vstack([WAVY + np.array([x, y, 0]) for x in (0, -7, 7) for y in (0, -5, 5)])
    np.testing.assert_allclose(SHEET.curvature(), sd.Surface(tiles).curvature()[:3500], atol=1e-6)


@settings(max_examples=3)
@given(st.tuples(st.floats(-30, 30), st.floats(-30, 30)), st.booleans())
def test_shifting_the_box_changes_nothing(shift, wrap):
    moved = WAVY.copy()
    moved[:, :2] = (moved[:, :2] + shift) % BOX if wrap else moved[:, :2] + shift
    surface = sd.Surface(moved, period=PERIOD)
    np.testing.assert_allclose(surface.curvature(), SHEET.curvature(), atol=1e-10)
    np.testing.assert_allclose(surface.fitted_points(), moved, atol=1e-8)
    gap = surface.laplace_beltrami().to_scipy() - SHEET.laplace_beltrami().to_scipy()
    assert abs(gap).max() < 1e-7


@pytest.mark.parametrize("form", ["weak", "collocation"])
def test_equations_carry_a_wave_across_the_walls(form):
    surface, phase = sd.Surface(FLAT, period=PERIOD, form=form), FLAT[:, :2] @ WAVES
    wave, square = np.sin(phase), WAVES @ WAVES
    assert relative_rms(surface.solve_poisson(-(square + 1) * wave, screening=1), wave) < 0.03
    carried = surface.evolve(wave, 1.0, diffusivity=0.1, velocity=(1, 0, 0))
    assert relative_rms(carried, np.exp(-0.1 * square) * np.sin(phase - WAVES[0])) < 0.03


def test_operators_interpolation_and_the_helmholtz_parts_follow():
    phase = FLAT[:, :2] @ WAVES
    wave, slope = np.sin(phase), np.outer(np.cos(phase), (*WAVES, 0))
    assert relative_rms(PLANE.gradient() @ wave, slope) < 0.02
    places = np.array([[0, 0, 0], [6.99, 2, 0], [-15.2, 31.4, 0]])
    exact = np.sin(places[:, :2] @ WAVES)
    np.testing.assert_allclose(PLANE.interpolate(wave, places), exact, atol=1e-3)
    np.testing.assert_allclose(PLANE.interpolation(places) @ wave, exact, atol=1e-3)
    parts = sd.Surface(FLAT, period=PERIOD, order=4).helmholtz(slope + np.array([1, 0, 0]))
    np.testing.assert_allclose(parts.harmonic - [1, 0, 0], 0, atol=0.01)
    stiffness, mass = PLANE.weak_form()
    assert wave @ (stiffness @ wave) / (wave @ (mass @ wave)) == pytest.approx(WAVES @ WAVES, 1e-3)


def test_distances_and_paths_take_the_short_way_through_a_wall():
    steps = offsets(FLAT, FLAT[0])
    exact = np.linalg.norm(steps, axis=1)
    np.testing.assert_allclose(PLANE.geodesic_distance(0), exact, atol=0.02)
    np.testing.assert_allclose(PLANE.log_map(0)[exact < 2], steps[exact < 2], atol=1e-3)
    assert PLANE.distance_matrix(0, limit=1.0).nnz == np.sum(exact <= 1)
    beyond = np.linalg.norm(offsets(FLAT, np.array([14.0, -0.1])), axis=1)
    np.testing.assert_allclose(PLANE.geodesic_distance(locations=(14, -0.1, 0)), beyond, atol=0.02)
    path = PLANE.geodesic_path(0, 720)
    np.testing.assert_allclose(path[[0, -1], :2] - FLAT[0, :2], steps[[0, 720]], atol=1e-7)
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() == pytest.approx(exact[720], 1e-4)


def test_a_noisy_strip_keeps_its_two_edges_and_its_heat():
    rng = np.random.default_rng(1)
    points = rng.random((2000, 3)) * (7, 5, 0) + rng.normal(0, 0.02, (2000, 3))
    surface = sd.Surface(points, period=(7, None, None))
    assert np.abs(points[surface.boundary(), 1] - 2.5).min() > 2
    heat = surface.integrate(surface.diffuse(points[:, 0], 0.5))
    assert heat == pytest.approx(surface.integrate(points[:, 0]), rel=1e-7)


def test_a_vesicle_that_the_walls_cut_is_whole_and_faces_out():
    ball = fibonacci_sphere(800)
    points = np.vstack([(ball + np.array([0, 0, 2])) % (7, 5, 99), FLAT])
    surface = sd.Surface(points, period=PERIOD)
    np.testing.assert_allclose(surface.curvature()[:800], 1, atol=0.02)
    assert surface.report().n_pieces == 2


def test_a_curve_closes_on_itself():
    x = np.linspace(0, 7, 100, endpoint=False)
    values = sd.Surface(np.column_stack([x, 0 * x]), period=(7, None)).eigenmodes(3)[0]
    np.testing.assert_allclose(values[1:], WAVES[0] ** 2, rtol=1e-3)


def test_points_on_both_walls_are_repeats_and_unusable_ones_are_counted_once():
    grid = np.mgrid[0:7:36j, 0:5:26j, 0:0:1j].reshape(3, -1).T
    surface = sd.Surface(np.vstack([grid, [[np.nan, 0, 0], [0, 0, 9]]]), period=PERIOD)
    with pytest.warns(sd.SurfaceWarning, match="2 of 938 points are unusable"):
        report = surface.report()
    assert (report.n_repeats, report.n_pieces, report.rim.sum()) == (61, 1, 0)
    assert np.nansum(surface.areas()) == pytest.approx(35)


@pytest.mark.parametrize("period", [7, (7, 5), (7, 0, None), (7, np.nan, 1), "abc", (0.3, 5, None)])
def test_a_bad_or_short_period_is_refused(period):
    with pytest.raises(sd.SurfaceError, match="period"):
        sd.Surface(FLAT, period=period).normals()


def test_what_cannot_follow_is_refused_by_name():
    calls = {
        "use_faces=False": lambda: pv.Plane().sdcpse.normals(period=(1, 1, None)),
        "fluid": lambda: PLANE.solve_stokes((1, 0, 0)),
        "flow": lambda: PLANE.flow("mean_curvature", 0.1),
    }
    for cause, call in calls.items():
        with pytest.raises(sd.SurfaceError, match=cause):
            call()


def test_the_command_line_takes_a_period(tmp_path, capsys):
    np.save(tmp_path / "sheet.npy", FLAT)
    assert main(["inspect", str(tmp_path / "sheet.npy"), "--period", "7", "5", "none"]) == 0
    assert "no boundary" in capsys.readouterr().out
