"""Files that are easy to read wrongly without noticing."""

import csv
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import shapes

from pyvista_sdcpse import SurfaceError, SurfaceWarning
from pyvista_sdcpse.io import read, write

CASES = Path(__file__).parent / "cases"
SPHERE = np.loadtxt(CASES / "colours-first.xyz")[:, :3]
POINTS = [[0.5, 1.5, 2.5], [-3.25, 4.5, 5.5], [6.5, 0.25, 8.5]]


@pytest.fixture
def load(tmp_path):
    def save_and_read(content, name="cloud.csv", **keywords):
        if isinstance(content, np.ndarray):
            name = "cloud.npy"
            np.save(tmp_path / name, content)
        else:
            (tmp_path / name).write_bytes(content.encode())
        return read(tmp_path / name, **keywords)

    return save_and_read


def rows(template, cells="abc"):
    return "".join(template.format(*p, c=c) + "\n" for p, c in zip(POINTS, cells, strict=True))


@pytest.mark.parametrize("file", sorted(CASES.iterdir()), ids=lambda file: file.name)
def test_each_case_holds_the_same_sphere(file):
    np.testing.assert_allclose(read(file).points, SPHERE, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("hash-in-cells.csv", "tree"),
        ("labels.csv", "id"),
        ("labels.csv", "well"),
        ("labels.csv", "element"),
        ("line-break-in-cell.csv", "remark"),
    ],
)
def test_text_is_what_the_csv_module_reads(name, column):
    with (CASES / name).open(newline="") as stream:
        assert list(read(CASES / name)[column]) == [row[column] for row in csv.DictReader(stream)]


def test_the_cases_have_their_arrays():
    assert read(CASES / "hash-in-header.csv")["Point #"].tolist() == list(range(1, 41))
    assert read(CASES / "colours-first.xyz")["RGB"][1].tolist() == [200, 101, 50]
    assert read(CASES / "timestamps.pcd")["t"].tolist() == [
        1700000000123456789 + k for k in range(40)
    ]
    assert read(CASES / "half-floats.npy").point_data.keys() == ["column_3"]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "cells",
    [
        ["007", "12", "0"],
        ["2E2", "1E5", "3"],
        ["2D2", "1D1", "4D3"],
        ["Na", "Na", "1"],
        ["NA", "NA", "NA"],
        ['"1"', '"2.50"', '"3"'],
        ['"1,5"', '"2,5"', '"3"'],
        ['" a "', '"b ""c"""', '"1 2;3|4\t5,6"'],
        ['"a\r\n\r\n# b"', '"\n"', '"−\xa0"'],
        ["#1", "#ff0000", "a#b"],
        ["123456789012345678901234567890", "1", "2"],
    ],
)
def test_labels_stay_as_written(load, cells, separator):
    text = "x{s}y{s}z{s}tag\n" + rows("{}{{s}}{}{{s}}{}{{s}}{c}", cells)
    cloud = load(text.format(s=separator))
    assert cloud.points.tolist() == POINTS
    expected = [cell[1:-1].replace('""', '"') if cell[0] == '"' else cell for cell in cells]
    assert [cloud.GetPointData().GetAbstractArray("tag").GetValue(k) for k in range(3)] == expected


@pytest.mark.parametrize(
    ("template", "cells", "expected"),
    [
        ('"{}","{}","{}","{c}"', ["1", "2", "3.5"], [1, 2, 3.5]),
        ("{},{},{},{c}", ["1E5", "2.5", "NA"], [1e5, 2.5, np.nan]),
        ("{},{},{},{c}", ["1e+20", "2", '""'], [1e20, 2, np.nan]),
        ("{},{},{},{c}", [2**64 - 1, 2**53 + 1, 0], np.array([2**64 - 1, 2**53 + 1, 0], "u8")),
        ("{},{},{},{c}", [2**53 + 1, -1, 0], np.array([2**53 + 1, -1, 0])),
    ],
)
def test_numbers_stay_numbers(load, template, cells, expected):
    values = load("x,y,z,v\n" + rows(template, cells))["v"]
    assert values.dtype == np.asarray(expected).dtype
    np.testing.assert_array_equal(values, expected)


@pytest.mark.parametrize("row", ["001,002,3E2", '"1",2,300.0'])
def test_coordinates_are_numbers_however_they_are_written(load, row):
    assert load(f"x,y,z\n{row}\n").points.tolist() == [[1, 2, 300]]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("#,z,x,y\n" + rows("{c},{2},{0},{1}", "123"), "#"),
        ("# z x y\n" + rows("{c} {2} {0} {1}", "123"), "#"),
        ("z,x,y,Item # 2\n" + rows("{2},{0},{1},{c}", "123"), "Item # 2"),
        ("z,x,y,450,550\n" + rows("{2},{0},{1},{c},0", "123"), "450"),
        ('z,x,y,"two\nlines"\n' + rows("{2},{0},{1},{c}", "123"), "two\nlines"),
    ],
)
def test_a_header_may_hold_hashes_numbers_and_line_breaks(load, text, name):
    cloud = load(text)
    assert cloud.points.tolist() == POINTS
    assert cloud[name].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("id,x,y,z\n" + rows("{c},{},{},{}") + "Total,3.75,6.25,16.5\n", "left out 1 line.*Total"),
        (rows("{} {} {}") + "# 1 2 3\n", "comments that look like rows.*line 4"),
        ("id,x,y,z\n#4,1,2,3\n" + rows("{c},{},{},{}"), "comments that look like rows.*line 2"),
        ("id,x,y,z\n" + rows("#{c},{},{},{}", "123"), "took # for part of a label"),
        (rows("{},{},{}{c}", ["", " # odd", ""]), "what follows # or //.*line 2"),
        ("x,y,z,c\n" + rows("{},{},{},{c}", ["a", "b", '"\n1,2,3,"']), "holds what look like rows"),
    ],
)
def test_what_may_have_been_data_is_announced(load, text, doubt):
    with pytest.warns(SurfaceWarning, match=doubt):
        assert load(text).points.tolist() == POINTS


def test_quotes_within_cells_and_comments_join_no_lines(load):
    cells = ['say "hi', '5" pipe', 'end"']
    cloud = load('# a "note\nx,y,z,c\n' + rows("{},{},{},{c}", cells))
    assert list(cloud["c"]) == cells


def test_a_line_break_in_the_first_column_raises_no_doubt(load):
    assert load("c,x,y,z\n" + rows("{c},{},{},{}", ["a", '"b\nc"', "d"])).points.tolist() == POINTS


def test_line_numbers_count_the_breaks_within_cells(load):
    with pytest.raises(SurfaceError, match="'oops' on line 5"):
        load("c,x,y,z\n" + '"a\r\nb\nc",1,2,3\n' + "d,1,oops,3\n")


@pytest.mark.parametrize(("name", "colour"), [("a.xyz", [9, 200, 100]), ("a.pts", [200, 100, 50])])
def test_colours_follow_the_coordinates_or_in_pts_the_intensity(load, name, colour):
    assert load(rows("{} {} {} 9 200 100 50"), name)["RGB"][0].tolist() == colour


def test_a_radius_does_not_hide_the_colours(load):
    cloud = load("x,y,z,r,red,green,blue\n" + rows("{},{},{},0.5,1,2,3"))
    assert (cloud["RGB"][0].tolist(), cloud["r"][0]) == ([1, 2, 3], 0.5)


GRID = shapes.random_sphere(600).reshape(20, 30, 3)
TABLE = GRID.reshape(-1, 3)


@pytest.mark.parametrize(
    "array",
    [
        np.vstack([TABLE.T, TABLE.T]),
        np.vstack([TABLE.T, np.ones(600)]),
        TABLE.T[None],
        TABLE[:, None],
        np.moveaxis(GRID, 2, 0),
        np.moveaxis(GRID, 2, 1),
        TABLE.astype(np.longdouble),
        np.column_stack([TABLE, np.ones(600)]).astype(np.longdouble),
    ],
)
def test_an_array_is_read_along_its_short_axis(load, array):
    np.testing.assert_array_equal(load(array).points, TABLE)


@pytest.mark.parametrize("shape", [(20, 600), (3, 10, 12), (10, 20, 30), (20, 30, 40), (12, 20)])
def test_an_array_with_no_clear_axis_is_refused(load, shape):
    with pytest.raises(SurfaceError, match="Transpose"):
        load(np.random.default_rng(0).random(shape))


@pytest.mark.parametrize("code", np.typecodes["AllInteger"] + np.typecodes["Float"])
@pytest.mark.parametrize("order", "<>")
def test_every_real_number_type_loads(load, code, order):
    values = np.random.default_rng(0).integers(100, size=(30, 4))
    cloud = load(values.astype(np.dtype(code).newbyteorder(order)))
    np.testing.assert_array_equal(np.column_stack([cloud.points, cloud["column_3"]]), values)


FRAMES, VOXELS = np.arange(600) // 200, np.round(50 * TABLE)


@pytest.mark.parametrize(
    "columns",
    [
        [FRAMES, TABLE],
        [FRAMES, VOXELS],
        [FRAMES / 2, TABLE],
        [np.linspace(0, 1, 600), TABLE],
        [np.arange(600) % 200, FRAMES, TABLE],
        [np.arange(600) % 200, FRAMES, VOXELS],
    ],
)
def test_a_time_ahead_of_the_coordinates_is_not_taken_for_x(load, columns):
    array = np.column_stack(columns)
    with pytest.raises(SurfaceError, match=r"The columns are 0 \(.*3 \(.*--columns"):
        load(array)
    np.testing.assert_array_equal(load(array, columns=[-1, -2, -3]).points, array[:, :-4:-1])


def test_a_first_column_that_only_rises_is_announced(load):
    with pytest.warns(SurfaceWarning, match="The columns are"):
        load(np.column_stack([np.sort(TABLE[:, 0]), TABLE]))


@pytest.mark.parametrize("columns", [[TABLE, FRAMES], [VOXELS, FRAMES], [TABLE, TABLE[:, :2]]])
def test_values_behind_the_coordinates_raise_no_doubt(load, columns):
    np.testing.assert_array_equal(load(np.column_stack(columns)).points, columns[0])


@pytest.mark.parametrize(("faces", "are_kept"), [("f 1 2 3\n", False), ("", True)])
def test_obj_normals_belong_to_vertices_only_if_a_face_says_so_or_there_is_none(
    load, faces, are_kept
):
    mesh = load(rows("v {} {} {}") + "vn 0 0 1\n" * 3 + faces, "a.obj")
    assert (mesh.point_data.active_normals is not None) == are_kept


@pytest.mark.parametrize("extra", [("", ""), ("property list uchar int seen\n", " 1 7")])
@pytest.mark.filterwarnings("ignore:.*lists on its vertices")
def test_a_text_ply_keeps_long_integers(load, extra):
    header = "ply\nformat ascii 1.0\nelement vertex 1\n"
    header += "".join(f"property float {axis}\n" for axis in "xyz") + "property uint64 t\n"
    cloud = load(f"{header}{extra[0]}end_header\n1 2 3 {2**64 - 3}{extra[1]}\n", "a.ply")
    assert cloud["t"].tolist() == [2**64 - 3]


def test_a_whole_label_is_written_as_it_was_read(tmp_path):
    write(read(CASES / "hash-in-header.csv"), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == "0.2222,0.0,0.975,1,2.0"


@pytest.mark.parametrize(
    "name", ["labels.csv", "timestamps.pcd", "half-floats.npy", "coloured.las"]
)
@pytest.mark.parametrize("disguise", ["cloud.dat", "cloud", "cloud.xyz"])
def test_pyvista_can_be_told_the_format(tmp_path, name, disguise):
    (tmp_path / disguise).write_bytes((CASES / name).read_bytes())
    cloud = pv.read(tmp_path / disguise, force_ext=Path(name).suffix)
    np.testing.assert_allclose(cloud.points, SPHERE, atol=1e-3)
