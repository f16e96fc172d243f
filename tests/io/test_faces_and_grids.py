"""Terrain grids, the rarer spellings of meshes, and faces that a reader cannot use."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv

from pyvista_sdcpse import SurfaceError, SurfaceWarning
from pyvista_sdcpse.io import read

CASES = Path(__file__).with_name("meshes_and_grids")
SQUARE = "0 0 0\n1 0 0\n1 1 0\n0 1 0\n"
GRID = "ncols 3\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 2\n"


@pytest.fixture
def read_text(tmp_path):
    def save_and_read(name, text, **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read(tmp_path / name, **options)

    return save_and_read


def test_a_terrain_grid_has_a_point_in_each_cell_and_its_first_row_to_the_north():
    points = read(CASES / "terrain-grid.asc").points.reshape(12, 10, 3)
    np.testing.assert_array_equal(
        points[..., 2], np.loadtxt(CASES / "terrain-grid.asc", skiprows=6)
    )
    assert points[0, 0, :2].tolist() == [500015, 4100345]
    assert points[-1, -1, :2].tolist() == [500285, 4100015]


@pytest.mark.parametrize(
    "text",
    [
        GRID + "1 -9999 3\n4 5 6\n",
        GRID.upper() + "NODATA_VALUE 0\n1 0\n3 4\n\n5 6",
        GRID + "NODATA_value nan\n1,0 nan 3,0 4 5 6\n",
        GRID + "nodata_value -3.40282346639e+38\n1 -3.4028235e+38 3\n4 5 6\n",
        "\ufeffnrows 2\r\nncols 3\r\nxllcenter 11\r\nyllcenter 21\r\ndx 2\ndy 2\n1 -9999 3 4 5 6",
    ],
)
def test_a_terrain_grid_in_any_spelling_leaves_out_cells_with_no_data(read_text, text):
    expected = [[11, 23, 1], [15, 23, 3], [11, 21, 4], [13, 21, 5], [15, 21, 6]]
    assert read_text("a.txt", text).points.tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GRID + "1 2 3\n4 5", "truncated"),
        (GRID + "1 2 3\n4 5 6 7", "7 heights for 6 cells"),
        (GRID + "1 2 3\n4 five 6", "five"),
        (GRID.replace("cellsize 2\n", "") + "1 2 3\n4 5 6", "lacks 'cellsize'"),
        (GRID.replace("size 2", "size 0") + "1 2 3\n4 5 6", "above 0"),
    ],
)
def test_a_malformed_terrain_grid_is_refused(read_text, text, cause):
    with pytest.raises(SurfaceError, match=cause):
        read_text("a.asc", text)


def test_a_terrain_grid_has_no_columns_to_choose():
    with pytest.raises(SurfaceError, match="no columns"):
        read(CASES / "terrain-grid.asc", columns=[0, 1, 2])


@pytest.mark.parametrize("name", ["wrapped-face.off", "other-face-list.ply"])
def test_a_square_is_read_in_a_rare_spelling(name):
    mesh = read(CASES / name)
    assert (mesh.faces.tolist(), mesh.area) == ([4, 0, 1, 2, 3], 1)


def test_vertices_of_off_may_wrap_and_a_colour_may_follow_a_wrapped_face(read_text):
    mesh = read_text("a.off", "OFF 4 2\n0 0\n0\n1\n0 0\n1 1 0\n0 1 0\n3\n0 1\n2 9 9 9\n3 0 2 3\n")
    assert (mesh.faces.tolist(), mesh.area) == ([3, 0, 1, 2, 3, 0, 2, 3], 1)
    with pytest.raises(SurfaceError, match="ends within face 2"):
        read_text("a.off", f"OFF 4 2\n{SQUARE}3 0 1\n3 0 2 3\n")


@pytest.mark.parametrize("name", ["lh.pial.asc", "lh.srf"])
def test_freesurfers_text_and_external_gifti_give_the_same_closed_surface(read_text, name):
    text, gifti = read_text(name, (CASES / "lh.pial.asc").read_text()), read(CASES / "external.gii")
    assert (text.n_points, text.n_cells, text.n_open_edges) == (42, 80, 0)
    np.testing.assert_array_equal(text.faces, gifti.faces)
    np.testing.assert_allclose(text.points, gifti.points, atol=1e-5)
    with pytest.raises(SurfaceError, match="truncated"):
        read_text(name, (CASES / "lh.pial.asc").read_text()[:-50])


def test_compressed_gifti_finds_its_external_data_unless_that_is_cut(tmp_path):
    (tmp_path / "a.gii.gz").write_bytes(gzip.compress((CASES / "external.gii").read_bytes()))
    data = Path(shutil.copy(CASES / "external.dat", tmp_path))
    assert read(tmp_path / "a.gii.gz").n_cells == 80
    data.write_bytes(data.read_bytes()[:-4])
    with pytest.raises(SurfaceError, match="truncated"):
        read(tmp_path / "a.gii.gz")


@pytest.mark.parametrize("encoding", ["ExternalFileBinary", "GIFTI_ENCODING_EXTBIN"])
@pytest.mark.parametrize("name", ["../external.dat", "{}/external.dat", "link.dat", "absent.dat"])
def test_external_data_comes_only_from_the_files_own_folder(tmp_path, read_text, name, encoding):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/link.dat").symlink_to(shutil.copy(CASES / "external.dat", tmp_path))
    text = (CASES / "external.gii").read_text().replace("ExternalFileBinary", encoding)
    with pytest.raises(SurfaceError, match="not a file in its own folder"):
        read_text("own/a.gii", text.replace("external.dat", name.format(tmp_path)))


def ply(element, row):
    axes = "".join(f"property float {axis}\n" for axis in "xyz")
    return f"ply\nformat ascii 1.0\nelement vertex 4\n{axes}{element}\nend_header\n{SQUARE}{row}\n"


def test_the_corners_of_ply_are_told_from_its_other_lists(read_text):
    element = "element face 1\nproperty list uchar float texcoord\nproperty list uchar int corners"
    assert read_text("a.ply", ply(element, "3 0 0 1 3 0 1 2")).faces.tolist() == [3, 0, 1, 2]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.ply", ply("element face 1\nproperty int a\nproperty int b", "0 1"), "'face'"),
        ("a.ply", ply("element face 1", ""), "'face'"),
        ("a.ply", ply("element polygon 1\nproperty list uchar int v", "3 0 1 2"), "'polygon'"),
        (
            "a.ply",
            ply("element face 1\nproperty list int int a\nproperty list int int b", "1 0 1 0"),
            "'face'",
        ),
        ("a.off", f"OFF 4 1\n{SQUARE}2 0 1\n", "one or two corners"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nsurf 0 1 0 1 1 2 4 3\n", "free-form"),
    ],
)
def test_faces_that_cannot_be_used_are_named(read_text, name, text, cause):
    with pytest.warns(SurfaceWarning, match=cause):
        cloud = read_text(name, text)
    assert (cloud.n_points, cloud.GetNumberOfPolys()) == (4, 0)


def test_the_strips_of_a_grid_become_faces(tmp_path):
    pv.Sphere().strip().cast_to_unstructured_grid().save(tmp_path / "a.vtu")
    assert read(tmp_path / "a.vtu").area == pytest.approx(pv.Sphere().area)


def quadratic_ball(subdivisions):
    mesh = pv.Icosphere(nsub=subdivisions)
    corners = mesh.points[mesh.regular_faces].astype(float)
    nodes = np.hstack([corners, corners + np.roll(corners, -1, axis=1)]).reshape(-1, 3)
    nodes /= np.linalg.norm(nodes, axis=1, keepdims=True)
    points, cells = np.unique(nodes, axis=0, return_inverse=True)
    return pv.UnstructuredGrid({pv.CellType.QUADRATIC_TRIANGLE: cells.reshape(-1, 6)}, points)


def test_curved_cells_are_cut_at_their_nodes_or_left_out_by_name(tmp_path):
    quadratic_ball(2).save(tmp_path / "fine.vtu")
    assert read(tmp_path / "fine.vtu").area == pytest.approx(4 * np.pi, rel=0.01)
    quadratic_ball(0).save(tmp_path / "coarse.vtu")
    with pytest.warns(SurfaceWarning, match="left out the faces.*QUADRATIC_TRIANGLE"):
        assert read(tmp_path / "coarse.vtu").GetNumberOfPolys() == 0


def test_blanked_cells_give_no_faces(tmp_path):
    grid = pv.ImageData(dimensions=(4, 3, 1)).cast_to_structured_grid()
    grid.cell_data["number"] = np.arange(6)
    grid.hide_cells([1, 4], inplace=True)
    grid.save(tmp_path / "a.vts")
    mesh = read(tmp_path / "a.vts")
    assert (mesh.n_points, mesh.area, sorted(mesh["number"])) == (12, 4, [0, 2, 3, 5])
