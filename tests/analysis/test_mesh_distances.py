import igl
import numpy as np
import potpourri3d
import pytest
from meshes import arrays, cad_parts, folded_sheet
from shapes import obj_mesh

import pyvista_sdcpse as sd


def exact_distance(points, faces, source):
    none = np.empty(0, np.int64)
    return igl.exact_geodesic(points, faces, np.array([source]), none, np.arange(len(points)), none)


@pytest.mark.parametrize("name", ["spot.obj", "rocker-arm.obj"])
def test_a_scanned_mesh_has_exact_distances(data, name):
    points, faces = obj_mesh(data / name)
    found = sd.Surface(points, faces=faces).geodesic_distance(100)
    np.testing.assert_allclose(found, exact_distance(points, faces, 100), rtol=1e-6)


def test_distances_follow_the_folds():
    sheet = folded_sheet()
    for source in 0, 1000:
        flat = np.linalg.norm(sheet["flat"] - sheet["flat"][source], axis=1)
        np.testing.assert_allclose(sheet.sdcpse.geodesic_distance(source), flat, rtol=1e-6)


@pytest.mark.parametrize("name", ["cylinder", "cone", "box", "washer"])
def test_distances_on_a_cad_part_are_exact(name):
    points, faces = arrays(cad_parts()[name])
    found = sd.Surface(points, faces=faces).geodesic_distance(3)
    np.testing.assert_allclose(found, exact_distance(points, faces, 3), rtol=1e-6)


def test_past_the_exact_part_of_a_large_mesh_distances_beat_the_heat_method(data, monkeypatch):
    monkeypatch.setattr("pyvista_sdcpse.analysis.unfolding._MOST_WINDOWS", 1000)
    points, faces = obj_mesh(data / "spot.obj")
    exact = exact_distance(points, faces, 100)
    heat = potpourri3d.MeshHeatMethodDistanceSolver(points, faces).compute_distance(100)
    error = np.abs(sd.Surface(points, faces=faces).geodesic_distance(100) - exact).mean()
    assert 0 < error < np.abs(heat - exact).mean() / 2


def test_distances_cross_a_shared_edge_and_a_shared_vertex():
    points = np.array(
        [[0, 0, 0], [0, 0, 2], [1, 0, 1], [0, 1, 1], [-1, -1, 1], [0, 2, 1], [0, 2, 2]]
    )
    faces = [[0, 1, 2], [0, 1, 3], [1, 0, 4], [3, 5, 6]]
    found = sd.Surface(points, faces=faces).geodesic_distance(2)
    np.testing.assert_allclose(found[3:], [2, 1 + 2**0.5, 3, 2 + 2**0.5])
