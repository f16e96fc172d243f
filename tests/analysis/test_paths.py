import warnings

import igl
import numpy as np
import pytest
import pyvista as pv
import shapes

import pyvista_sdcpse as sd


def length(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1).sum()


def test_a_path_on_random_points_is_the_great_circle():
    points = shapes.random_sphere(12_000)
    surface, by_distance = sd.Surface(points), np.argsort(-points @ points[0])
    for end in by_distance[[1, 30, 3000, 9000]]:
        path = surface.geodesic_path(0, end)
        assert length(path) == pytest.approx(np.arccos(points[0] @ points[end]), rel=1e-4)
        np.testing.assert_array_equal(path[[0, -1]], points[[0, end]])
        np.testing.assert_allclose(np.linalg.norm(path, axis=1), 1, atol=1e-4)
        assert np.abs(path @ shapes.unit(np.cross(points[0], points[end]))).max() < 3e-3
    opposite = by_distance[-1]
    exact = np.arccos(points[0] @ points[opposite])
    assert length(surface.geodesic_path(0, opposite)) == pytest.approx(exact, rel=2e-3)


def test_paths_on_spot_are_as_long_as_libigls_exact_distance(data):
    points, faces = shapes.obj_mesh(data / "spot.obj")
    surface = sd.Surface(points, faces=faces)
    for start, end in np.random.default_rng(0).integers(len(points), size=(4, 2, 1)):
        exact = np.ravel(igl.exact_geodesic(points, faces, VS=start, VT=end))[0]
        assert 1 - 1e-9 < length(surface.geodesic_path(start[0], end[0])) / exact < 1.005


def test_a_path_over_a_cube_is_straight_when_unfolded():
    cube = pv.Cube().clean()
    line = cube.sdcpse.geodesic_path(0, np.argmin(cube.points @ cube.points[0]))
    assert line.n_lines == line.n_cells == 1
    assert line.compute_cell_sizes()["Length"][0] == pytest.approx(np.sqrt(5))


@pytest.mark.parametrize("use_faces", [False, True])
def test_a_path_goes_round_a_hole(use_faces):
    ring = pv.Disc(inner=0.5, outer=1.0, r_res=12, c_res=120).clean()
    ends = [ring.find_closest_point((x, 0, 0)) for x in (-1, 1)]
    path = ring.sdcpse.geodesic_path(*ends, use_faces=use_faces).points
    assert length(path) == pytest.approx(np.sqrt(3) + np.pi / 6, rel=2e-3)
    assert np.linalg.norm(path, axis=1).min() > 0.498


def test_a_path_on_a_curve_takes_the_short_way_and_one_to_itself_has_no_length():
    circle = sd.Surface(shapes.circle(200))
    assert length(circle.geodesic_path(10, -40)) == pytest.approx(np.pi / 2, rel=1e-4)
    assert circle.geodesic_path(3, 3).shape == (1, 2)


def test_ends_that_no_path_can_have_are_refused():
    sphere = shapes.fibonacci_sphere(300)
    surface = sd.Surface(np.vstack([sphere, sphere + 5, [[np.nan] * 3]]))
    with pytest.warns(sd.SurfaceWarning, match="unusable"):
        surface.normals()
    for end, cause in (300, "separate pieces"), (600, "unusable"), (601, "index"), (0.5, "index"):
        with pytest.raises(sd.SurfaceError, match=cause):
            surface.geodesic_path(0, end)


def test_a_path_that_long_thin_faces_lead_astray_comes_with_a_warning():
    can = pv.Cylinder(direction=(0, 0, 1)).clean()
    ends = [can.find_closest_point(place) for place in ((0.5, 0, 0.5), (-0.4, 0.3, -0.5))]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = can.sdcpse.geodesic_path(*ends).points
    assert bool(caught) == (length(path) > 1.05 * can.sdcpse.geodesic_distance(ends[0])[ends[1]])
