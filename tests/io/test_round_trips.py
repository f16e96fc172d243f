"""Whatever is written reads back the same, or a message names what the format cannot hold."""

import csv
import warnings

import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pyvista_sdcpse import SurfaceWarning
from pyvista_sdcpse.io import read, write
from pyvista_sdcpse.io.polydata import add_array

AWKWARD = [
    *["007", "2D2", "2E2", "Na", "NA", "nan", "1", "-5", "1,5", "1,234", "9" * 25, "#1", "# a"],
    *["=A1", "'=A1", "'-5", "@a", "a\nb", "a\r\n", " a ", '"', '"a"', "a,b", "1;2;3;4 5 6|7\t8"],
    *["<a> & b", "&amp;", "é−µ\xa0", "a/b", "a.b", "%20", "//", "\x1a", "\ufeff", "X", "x (mm)"],
    *["x", "r", "red", "intensity", "classification", "gps_time", "bit_fields", "long" * 9],
    *["{a}", "a:0", "é" * 50, "NULL_ARRAY"],
]
LETTERS = st.characters(codec="utf-8", exclude_characters="\0") | st.sampled_from(',;"\n 01.#')
TEXTS = st.sampled_from(AWKWARD) | st.text(LETTERS, max_size=6)
NUMBER_TYPES = st.sampled_from(["u1", "i1", "u2", "i2", "i4", "u4", "i8", "u8", "f4", "f8"])


@st.composite
def tables(draw):
    n = draw(st.integers(1, 5))
    points = draw(arrays(float, (n, 3), elements=st.floats(-1e6, 1e6)))
    labels = st.lists(TEXTS, min_size=n, max_size=n).map(lambda cells: np.array(cells, object))
    columns = draw(
        st.dictionaries(TEXTS.filter(bool), labels | arrays(NUMBER_TYPES, n), max_size=4)
    )
    if draw(st.booleans()):
        columns["RGB"] = draw(arrays(st.sampled_from(["u1", "u2"]), (n, 3)))
    return points, columns


def values_of(cloud, name):
    array = cloud.GetPointData().GetAbstractArray(name)
    assert array is not None, f"{name!r} is not among {cloud.point_data.keys()}"
    if array.IsA("vtkStringArray"):
        return [array.GetValue(k) for k in range(cloud.n_points)]
    return [v if v == v else None for v in pv.convert_array(array).tolist()]


def round_trip(points, columns, file):
    cloud = pv.PolyData(points)
    if file.suffix in (".stl", ".geo", ".obj", ".iv"):
        cloud = pv.PolyData(np.eye(3), [3, 0, 1, 2])
        columns = {name: np.resize(v, (3, *v.shape[1:])) for name, v in columns.items()}
    for name, values in columns.items():
        add_array(cloud, name, values)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SurfaceWarning)
        write(cloud, file)
    return cloud, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "extension", ["csv", "ply", "las", "laz", "vtp", "vtk", "vtu", "vtm", "vtmb", "vtkhdf"]
)
@given(table=tables())
@settings(max_examples=50)
def test_a_table_comes_back_or_its_loss_is_named(tmp_path_factory, extension, table):
    (points, columns), file = table, tmp_path_factory.getbasetemp() / f"table.{extension}"
    cloud, said = round_trip(points, columns, file)
    back = read(file)
    # LAS counts 32-bit steps, whose size is a power of ten.
    step = 1e-8 * np.abs(points).max() + 1e-300 if extension in ("las", "laz") else 0
    np.testing.assert_allclose(back.points, points, rtol=0, atol=step)
    for name, values in columns.items():
        if repr(name) in said:
            assert f".{extension} cannot hold" in said or "LAS's own" in said
        elif name == "RGB" and extension in ("ply", "las", "laz"):
            # These have a depth of their own, to which colours are scaled.
            wide = values if values.max() > 255 else values.astype(int) * 256
            np.testing.assert_array_equal(back[name], wide // 256 if extension == "ply" else wide)
        else:
            assert values_of(back, name) == values_of(cloud, name)
    if extension == "csv" and not said:
        with file.open(newline="", encoding="utf-8") as stream:
            widths = [len(row) for row in csv.reader(stream)]
        assert widths == [3 + len(columns) + 2 * ("RGB" in columns)] * (len(points) + 1)


@pytest.mark.parametrize("extension", ["obj", "stl", "geo", "iv"])
@given(table=tables())
@settings(max_examples=10)
def test_a_format_of_shapes_names_every_array(tmp_path_factory, extension, table):
    _, said = round_trip(*table, tmp_path_factory.getbasetemp() / f"shape.{extension}")
    assert all(name in said for name in table[1])


@pytest.mark.parametrize("extension", ["csv", "ply", "las", "vtp", "vtk", "vtkhdf"])
def test_every_awkward_name_comes_back_or_is_announced(tmp_path, extension):
    columns = {name: np.full(2, k + 0.5) for k, name in enumerate(AWKWARD)}
    _, said = round_trip(np.eye(2, 3), columns, tmp_path / f"a.{extension}")
    back = read(tmp_path / f"a.{extension}")
    assert all(repr(n) in said or values_of(back, n) == v.tolist() for n, v in columns.items())
    assert {back[name][0] for name in back.point_data} >= {v[0] for v in columns.values()}


@pytest.mark.parametrize("extension", ["csv", "vtp", "vtk", "vtu"])
def test_every_awkward_label_comes_back_unannounced(tmp_path, extension):
    columns = {f"c{k}": np.array([text] * 2, object) for k, text in enumerate(AWKWARD)}
    file = tmp_path / f"a.{extension}"
    cloud, said = round_trip(np.eye(2, 3), columns, file)
    back = read(file)
    assert not said
    assert all(values_of(back, name) == values_of(cloud, name) for name in columns)


@pytest.mark.parametrize("extension", ["vtp", "vtu", "vtm", "vtk", "ply", "obj"])
@pytest.mark.filterwarnings("ignore:.*holds only the shape")
def test_polygons_of_any_size_come_back_under_any_file_name(tmp_path, extension):
    faces = [[0, 1, 2], [3, 4, 5, 6], list(range(7, 307))]
    points = np.random.default_rng(0).random((308, 3))
    mesh, file = pv.PolyData.from_irregular_faces(points, faces), tmp_path / f"a & <b>.{extension}"
    write(mesh, file)
    assert [face.tolist() for face in read(file).irregular_faces] == faces
