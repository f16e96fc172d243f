"""From a dataset's cells to triangles: every type of cell, blanking, and awkward polygons."""

import warnings

import numpy as np
import pytest
import pyvista as pv
from pyvista.examples.cells import generate_cell_blocks

import pyvista_sdcpse as sd
from pyvista_sdcpse.mesh.faces import faces_of, visible_points

KINDS = [kind for kind in pv.CellType if kind.vtk_class and kind.dimension > 1]
# The points of a Bézier cell are off its surface, and the example of this pyramid is bent.
REFUSED = [kind for kind in KINDS if "BEZIER" in kind.name] + [pv.CellType.QUADRATIC_PYRAMID]


def finely(grid):
    return grid.extract_surface(nonlinear_subdivision=3, algorithm="dataset_surface")


def area_of_faces(dataset):
    a, b, c = np.asarray(dataset.points, float)[faces_of(dataset).triangles.T]
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def quadratic_sphere(nsub):
    ball = pv.Icosphere(nsub=nsub)
    corners, faces = np.array(ball.points, float), ball.regular_faces
    pairs = np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    edges, of_face = np.unique(pairs, axis=0, return_inverse=True)
    points = np.r_[corners, corners[edges].mean(axis=1)]
    cells = {pv.CellType.QUADRATIC_TRIANGLE: np.c_[faces, len(corners) + of_face.reshape(-1, 3)]}
    return pv.UnstructuredGrid(cells, points / np.linalg.norm(points, axis=1, keepdims=True))


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_each_type_of_cell_has_its_area_or_is_refused_by_name(kind):
    cell = generate_cell_blocks(kind)[0]
    exact = finely(cell).area
    if kind in REFUSED:
        with pytest.raises(sd.SurfaceError, match=f"The {kind.name} cells.*nonlinear_subdivision"):
            cell.sdcpse.areas()
        assert area_of_faces(finely(cell)) == pytest.approx(exact)
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The dataset is a volume")
        assert np.nansum(cell.sdcpse.areas()) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(
    "name",
    [
        "QUADRATIC_TETRA",
        "QUADRATIC_WEDGE",
        "TRIQUADRATIC_HEXAHEDRON",
        "LAGRANGE_TETRAHEDRON",
        "LAGRANGE_HEXAHEDRON",
        "LAGRANGE_WEDGE",
    ],
)
def test_the_faces_between_curved_solids_are_left_out(name):
    block = generate_cell_blocks(pv.CellType[name], "source", block_dimensions=(1, 1, 1))[0]
    pair = block.merge(block.translate((1, 0, 0)), tolerance=1e-6) if "HEX" in name else block
    x, y, z = np.ptp(pair.points, axis=0)
    assert pair.n_cells > 1
    assert area_of_faces(pair) == pytest.approx(2 * (x * y + y * z + z * x))


def test_a_sphere_of_quadratic_triangles():
    sphere = quadratic_sphere(2)
    assert sphere.sdcpse.areas().sum() == pytest.approx(4 * np.pi, rel=0.01)
    np.testing.assert_allclose(sphere.sdcpse.curvature(), 1, atol=0.05)
    assert sphere.array_names == []


def test_curved_cells_with_a_missing_point_are_left_out():
    sphere = quadratic_sphere(2)
    sphere.points[0] = np.nan
    with pytest.warns(sd.SurfaceWarning, match="6 of 642 points are unusable"):
        area = np.nansum(sphere.sdcpse.areas())
    assert area == pytest.approx(4 * np.pi * 315 / 320, rel=0.005)


def test_far_from_the_origin_nodes_are_still_told_from_control_points():
    kinds = pv.CellType.LAGRANGE_TRIANGLE, pv.CellType.BEZIER_TRIANGLE
    lagrange, bezier = cells = generate_cell_blocks(kinds)
    exact = lagrange.area
    for cell in cells:
        cell.points = cell.points.astype(float) + np.array([5e5, 5.4e6, 300])
    assert area_of_faces(lagrange) == pytest.approx(exact)
    with pytest.raises(sd.SurfaceError, match="BEZIER_TRIANGLE"):
        faces_of(bezier)


def test_a_type_that_vtk_does_not_implement_is_refused_by_name():
    pyramid = generate_cell_blocks(pv.CellType.PYRAMID)[0]
    grid = pv.UnstructuredGrid(pyramid.cells, [pv.CellType.LAGRANGE_PYRAMID], pyramid.points)
    with pytest.raises(sd.SurfaceError, match="LAGRANGE_PYRAMID"):
        grid.sdcpse.areas()


GRIDS = {
    "image": lambda image: image,
    "rectilinear": pv.ImageData.cast_to_rectilinear_grid,
    "structured": pv.ImageData.cast_to_structured_grid,
    "unstructured": pv.ImageData.cast_to_unstructured_grid,
}


@pytest.mark.parametrize("cast", GRIDS)
@pytest.mark.parametrize("blanked", ["points", "cells"])
@pytest.mark.parametrize(("layers", "whole", "part"), [(1, 48, 24), (2, 124, 68)])
def test_blanked_points_and_cells_take_no_part(cast, blanked, layers, whole, part):
    grid = GRIDS[cast](pv.ImageData(dimensions=(9, 7, layers)))
    assert grid.sdcpse.areas().sum() == pytest.approx(whole, rel=0.02)
    beyond = grid.points[:, 0] > 4
    if blanked == "points":
        grid.point_data["vtkGhostType"] = 2 * beyond.astype(np.uint8)
        np.testing.assert_array_equal(np.isnan(visible_points(grid)).all(axis=1), beyond)
    else:
        grid.cell_data["vtkGhostType"] = 32 * (grid.cell_centers().points[:, 0] > 4).astype("u1")
    before = grid.copy()
    with pytest.warns(sd.SurfaceWarning, match=f"{beyond.sum()} of {grid.n_points} points"):
        normals = grid.sdcpse.normals()
    np.testing.assert_array_equal(np.isnan(normals).any(axis=1), beyond)
    assert area_of_faces(grid) == pytest.approx(part)
    assert grid == before


def test_a_grid_that_is_wholly_blanked_is_refused():
    grid = pv.ImageData(dimensions=(4, 4, 1)).cast_to_structured_grid()
    grid.hide_cells(range(grid.n_cells), inplace=True)
    with pytest.raises(sd.SurfaceError, match=r"Every cell .* is blanked"):
        grid.sdcpse.areas()


@pytest.mark.parametrize("cast", [pv.PolyData.copy, pv.PolyData.cast_to_unstructured_grid])
def test_polygons_give_all_their_triangles_or_are_counted(cast):
    angles = 2 * np.pi * np.arange(7) / 7
    points = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    sound, crossed = [7, *range(7)], [6, 0, 1, 5, 4, 3, 6]
    assert len(faces_of(cast(pv.PolyData(points, [*sound, 3, 0, 2, 4]))).triangles) == 6
    with pytest.warns(sd.SurfaceWarning, match="2 of 3 polygons could not be cut"):
        faces = faces_of(cast(pv.PolyData(points, [*crossed, *sound, *crossed])))
    assert 5 <= len(faces.triangles) < 13
