import numpy as np
import pytest
import shapes
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pyvista_sdcpse import SurfaceError, SurfaceWarning
from pyvista_sdcpse.io import read

POINTS = np.array([[0.5, -1.25, 3], [1234.5, 2, -0.125], [7, 8.75, 9.5]])
CLEAN = "0.5,-1.25,3\n1234.5,2,-0.125\n7,8.75,9.5\n"
SPACED = CLEAN.replace(",", " ")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def rows(template, text=CLEAN):
    return "".join(template.format(*row.split(","), k=k) for k, row in enumerate(text.split()))


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")

    def save_and_read(content, name="cloud.csv", encoding="utf-8", **keywords):
        (folder / name).write_bytes(content.encode(encoding))
        return read(folder / name, **keywords)

    return save_and_read


def table(*columns):
    return "\n".join(" ".join(map(repr, row)) for row in np.column_stack(columns).tolist())


VARIANTS = {
    "bars": CLEAN.replace(",", " | "),
    "aligned tabs": CLEAN.replace(",", "\t\t"),
    "tabs and blanks": rows("  {}\t{}   {} \n"),
    "decimal commas": "X;Y;Z\n" + EUROPEAN,
    "decimal commas and blanks": EUROPEAN.replace(";", " "),
    "decimal commas and commas": EUROPEAN.replace(";", ", "),
    "quoted decimal commas": rows('"{}";"{}";"{}"\n').replace(".", ",").replace(";", ","),
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "quoted rows": rows('"{},{},{}"\n'),
    "trailing separator": "x,y,z\n" + rows("{},{},{},\n"),
    "trailing comma after blanks": rows("{} {} {},\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "comments": "# scan 1 2 3\n" + rows("{} {} {} # point {k}\n\n// next\n"),
    "blank spreadsheet rows": rows("{},{},{}\n,,\n"),
    "title and count": "Scan of 3 parts\n3\n" + SPACED,
    "two scans with counts": "1\n" + SPACED.replace("\n", "\n2\n", 1),
    "spreadsheet title": "sep=,\nMy scan,,\n,,\nx,y,z\nmm,mm,mm\n" + CLEAN,
    "dashes for units": "x,y,z\n-,-,-\n" + CLEAN,
    "units in names": "Z (mm) X (mm) Y (mm)\n" + rows("{2} {0} {1}\n"),
    "NumPy header": "# z x y\n" + rows("{2},{0},{1}\n"),
    "CloudCompare header": "//Y,X,Z\n3\n" + rows("{1},{0},{2}\n"),
    "ParaView header": '"a","Points:0","Points:1","Points:2"\n' + rows("0.1,{},{},{}\n"),
    "survey header": "Point,Northing,Easting,Elevation\n" + rows("P{k},{1},{0},{2}\n"),
    "repeated header": rows("x,y,z\n{},{},{}\n"),
    "pandas index": ",0,1,2\n" + rows("{k},{},{},{}\n"),
    "R row names": '"x" "y" "z"\n' + rows('"{k}" {} {} {}\n'),
    "unnamed index": rows("{k} {} {} {}\n"),
    "unfamiliar names": "id,a,b,c\n" + rows("{k},{},{},{}\n"),
    "labels": "3\nwater\n" + rows("H {} {} {}\n"),
    "Fortran exponents": rows("{}D+00 {}D+00 {}D+00\n"),
    "typographic minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_files_points(load, variant):
    np.testing.assert_array_equal(load(VARIANTS[variant]).points, POINTS)


@given(
    points=arrays(float, st.tuples(st.integers(1, 8), st.just(3)), elements=st.floats(width=64)),
    dialect=st.sampled_from([",.", ";.", ";,", " .", " ,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    names=st.permutations("xYz"),
    above=st.sampled_from(["", "Café scan\n", "# 1 2 3\n"]),
    extension=st.sampled_from(["xyz", "TXT", "asc", "PTS", "csv"]),
)
@settings(max_examples=200)
def test_any_way_of_saving_keeps_every_bit(
    load, points, dialect, encoding, newline, names, above, extension
):
    shuffled = points[:, ["xYz".index(name) for name in names]]
    lines = [dialect[0].join(map(repr, row)).replace(".", dialect[1]) for row in shuffled.tolist()]
    text = above + newline.join([dialect[0].join(names), *lines])
    np.testing.assert_array_equal(load(text, f"cloud.{extension}", encoding).points, points)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("x,y,z\n", "no rows of numbers"),
        ("# nothing\n", "no points"),
        ("\0\1\2\0\0\7", "binary"),
        (CLEAN + "4,5", "line 4 has 2 values"),
        ("4,5\n" + CLEAN, "line 1 has 2 values"),
        (CLEAN + "4,5,6,7\n" + CLEAN, "line 4 has 4 values"),
        ("1.o,2,3\n" + CLEAN, "'1.o' on line 1"),
        (rows("{},{},{},0.5\n") + "oops,2,3,4", "'oops' on line 4"),
        ("999999999999\n" + SPACED, "promises 999,999,999,999 points"),
        (EUROPEAN + "1.5;2;3", "mixes decimal points"),
        ("x,y,z\n1,5,2,5,3,5\n", "line 1 names 3 columns"),
        ("a,b,c,d\n" + rows("{},{},{},0.{k}\n"), "0: a, 1: b, 2: c, 3: d.*--columns"),
        ("y,x,intensity\n" + CLEAN, "cannot tell"),
        ("lat,lon,height\n" + CLEAN, "cannot tell"),
        (rows("7,{},{},{}\n"), "cannot tell"),
        (rows("{},{}\n"), "cannot tell"),
    ],
)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(load, text, cause):
    with pytest.raises(SurfaceError, match=rf"^.*cloud\.csv: .*{cause}.*\Z"):
        load(text)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (CLEAN + "END\n", "left out 1 line"),
        ("2\n" + CLEAN, "count says 2"),
        ("0,1,2\n" + rows("{:s}e0,{}e0,{}e0\n"), "line 1 for column numbers"),
        ("index,t,a,b,c\n" + rows("{k},0,{},{},{}\n"), "took a, b, c"),
    ],
)
def test_a_guess_is_announced(load, text, doubt):
    with pytest.warns(SurfaceWarning, match=doubt):
        np.testing.assert_array_equal(load(text).points, POINTS)


@pytest.mark.parametrize("columns", [("d", "C", "b"), "d,c,b", [3, 2, 1], "-1,-2,1"])
def test_columns_settles_the_coordinates(load, columns):
    cloud = load("a,b,c,d\n" + rows("0.{k},{2},{1},{0}\n"), columns=columns)
    np.testing.assert_array_equal(cloud.points, POINTS)
    np.testing.assert_array_equal(cloud["a"], [0, 0.1, 0.2])


@pytest.mark.parametrize("columns", ["x,y,w", [0, 1, 3], "x", "x,x,y", 2])
def test_wrong_columns_are_answered_with_the_right_ones(load, columns):
    with pytest.raises(SurfaceError, match="The columns are 0: x, 1: y, 2: z"):
        load("x,y,z\n" + CLEAN, columns=columns)


def test_missing_values_keep_their_rows(load):
    cloud = load("x,y,z\n1,,3\nNA,nan,#N/A\n" + CLEAN)
    np.testing.assert_array_equal(cloud.points, [[1, np.nan, 3], [np.nan] * 3, *POINTS])


def test_other_columns_become_arrays_without_loss(load):
    cloud = load("x,y,z,name,stamp,v,v\n" + rows('{},{},{},"é, {k}",170000000000000000{k},1,2\n'))
    assert list(cloud["name"]) == ["é, 0", "é, 1", "é, 2"]
    assert cloud["stamp"].tolist() == [1700000000000000000 + k for k in range(3)]
    assert (cloud["v"][0], cloud["v_2"][0]) == (1, 2)
    assert cloud.active_scalars_name is None
    assert cloud.n_verts == 3


@pytest.mark.parametrize("names", ["nx ny nz", "Normal_X Normal_Y Normal_Z", "Nx Ny Nz"])
def test_named_normals_become_active(load, names):
    cloud = load(f"{names} x y z\n" + table(2 * POINTS, POINTS))
    np.testing.assert_array_equal(cloud.point_data.active_normals, 2 * POINTS)


@pytest.mark.parametrize("octant", [False, True])
def test_unnamed_normals_are_found_behind_colours(load, octant):
    points = np.abs(shapes.random_sphere(200)) if octant else shapes.random_sphere(200)
    colours = np.arange(600).reshape(200, 3) % 256
    cloud = load(table(5 * points, colours, points))
    np.testing.assert_array_equal(cloud.point_data.active_normals, points)
    np.testing.assert_array_equal(cloud["RGB"], colours)


@pytest.mark.parametrize("colour", [(255, 0, 0), (1, 0, 0), (0.6, 0.8, 0), (0.2, 0.3, 0.9)])
def test_colours_are_not_taken_for_normals(load, colour):
    cloud = load(table(shapes.random_sphere(200), np.tile(colour, (200, 1))))
    assert cloud.point_data.active_normals is None
