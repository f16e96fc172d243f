import igl
import numpy as np
import potpourri3d
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from meshes import arrays, cad_parts, folded_sheet
from scipy.sparse import csr_array
from shapes import circle, fibonacci_sphere, obj_mesh, random_sphere

import pyvista_sdcpse as sd
from pyvista_sdcpse.io import read

BALL = random_sphere(2000)
SPHERE = sd.Surface(BALL)


def arcs(first, second):
    return np.arccos(np.clip(first @ second.T, -1, 1))


def test_the_matrix_holds_the_arcs_between_its_sources_and_targets():
    sources, targets = [7, 3, 7, -1], np.arange(1999, 0, -3)
    exact = arcs(BALL[sources], BALL[targets])
    np.testing.assert_allclose(SPHERE.distance_matrix(sources, targets), exact, atol=0.01)


def test_on_a_scanned_mesh_it_has_a_fifth_of_the_heat_methods_error(data):
    points, faces = obj_mesh(data / "spot.obj")
    peer, sources = potpourri3d.MeshHeatMethodDistanceSolver(points, faces), [0, 100, 2000]
    rows = sd.Surface(points, faces=faces).distance_matrix(sources)
    for source, row in zip(sources, rows, strict=True):
        exact = igl.exact_geodesic(points, faces, VS=np.array([source]), VT=np.arange(len(points)))
        assert np.abs(row - exact).mean() < np.abs(peer.compute_distance(source) - exact).mean() / 5


@pytest.mark.parametrize("name", ["cylinder", "box"])
def test_on_a_coarse_mesh_it_is_exact(name):
    points, faces = arrays(cad_parts()[name])
    surface = sd.Surface(points, faces=faces)
    exact = igl.exact_geodesic(points, faces, VS=np.array([3]), VT=np.arange(len(points)))
    np.testing.assert_allclose(surface.distance_matrix(3)[0], exact, rtol=1e-6)
    near = surface.distance_matrix(3, limit=1.1).toarray()[0]
    np.testing.assert_allclose(near, exact * (exact <= 1.1), rtol=1e-6)


def test_no_distance_on_a_scan_is_shorter_than_the_straight_line(data):
    surface = sd.Surface(read(data / "oni.xyz").points)
    points = surface.fitted_points()
    straight = np.linalg.norm(points - points[500], axis=1)
    assert (surface.geodesic_distance(500) >= (1 - 1e-9) * straight).all()


@settings(max_examples=10)
@given(st.lists(st.integers(0, 1999), min_size=1, max_size=70), st.floats(0, 3.5))
def test_a_limit_keeps_just_the_pairs_within_it(sources, limit):
    targets = np.r_[sources, 5, 5, 1999:0:-2]
    dense = SPHERE.distance_matrix(sources, targets)
    sparse = SPHERE.distance_matrix(sources, targets, limit=limit)
    assert isinstance(sparse, csr_array)
    assert sparse.has_canonical_format
    assert sparse.nnz == np.sum(dense <= limit)
    np.testing.assert_allclose(sparse.toarray(), dense * (dense <= limit), atol=1e-4)


def test_a_limit_makes_the_distance_infinite_beyond_it():
    for surface in SPHERE, folded_sheet().sdcpse.surface():
        whole = surface.geodesic_distance([0, 900])
        limit = np.median(whole) * 0.987
        near = surface.geodesic_distance([0, 900], limit=limit)
        np.testing.assert_allclose(near, np.where(whole <= limit, whole, np.inf), atol=1e-4)


def test_other_pieces_repeats_and_unusable_points_have_their_places():
    ball = fibonacci_sphere(400)
    surface = sd.Surface(np.vstack([ball, ball + 3, ball[:1], [[np.nan] * 3]]))
    with pytest.warns(sd.SurfaceWarning, match="unusable"):
        dense = surface.distance_matrix([800, 801])
    with pytest.warns(sd.SurfaceWarning, match="1 of the 2 sources"):
        sparse = surface.distance_matrix([800, 801], limit=np.inf)
    np.testing.assert_array_equal(dense[0, [0, 400, 800, 801]], [0, np.inf, 0, np.nan])
    assert np.isnan(dense[1]).all()
    assert sparse.indices.tolist() == [*range(400), 800]
    assert surface.distance_matrix([], limit=1.0).shape == (0, 802)


def test_a_dense_matrix_beyond_the_memory_is_refused_before_any_work():
    with pytest.raises(sd.SurfaceError, match="limit"):
        sd.Surface(np.zeros((2_000_000, 3))).distance_matrix(np.arange(2_000_000))


@pytest.mark.parametrize("limit", [-1, np.nan, [1, 2], "far"])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(sd.SurfaceError, match="limit"):
        SPHERE.distance_matrix(0, limit=limit)


def test_locations_are_sources_between_the_points():
    places = np.vstack([random_sphere(3, seed=5), BALL[9]])
    exact = arcs(BALL, np.vstack([places, BALL[0]])).min(axis=1)
    found = SPHERE.geodesic_distance(0, locations=1.01 * places)
    np.testing.assert_allclose(found, exact, atol=0.01)
    ring = circle(100, 0.3)
    found = sd.Surface(ring).geodesic_distance(locations=(0.6, 0.8))
    np.testing.assert_allclose(found, np.arccos(ring @ (0.6, 0.8)), atol=1e-4)


def test_locations_in_faces_on_edges_and_at_vertices_are_exact():
    plane = pv.Plane(i_resolution=4, j_resolution=4)
    places = np.array([[0.1, 0.02, 0], [0.12, 0.03, 0], [-0.25, 0.3, 0], [0.5, -0.5, 0]])
    exact = np.linalg.norm(plane.points[:, None] - places, axis=2).min(axis=1)
    found = plane.sdcpse.geodesic_distance(locations=pv.PolyData(places))
    np.testing.assert_allclose(found, exact, atol=1e-5)


@pytest.mark.parametrize("locations", [[9.0, 9, 9], [np.nan, 0, 1], [1.0, 0], np.empty((0, 3))])
def test_bad_locations_are_refused(locations):
    with pytest.raises(sd.SurfaceError, match="locations"):
        SPHERE.geodesic_distance(locations=locations)
