import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import plyfile
import pytest
import pyvista as pv

from pyvista_sdcpse import SurfaceError, SurfaceWarning, vtk_files
from pyvista_sdcpse.io import read, write, writing


@pytest.fixture
def mesh():
    sphere = pv.Icosphere(nsub=1)
    mesh = pv.PolyData(sphere.points.astype(float) / 3 + 5e6, sphere.faces)
    mesh["H"] = np.r_[np.nan, np.arange(1, 42) / 7]
    mesh["count"] = np.arange(42)
    mesh["RGB"] = np.arange(126, dtype=np.uint8).reshape(42, 3)
    mesh.point_data.active_normals = sphere.points.astype(float)
    return mesh


@pytest.mark.parametrize("extension", ["csv", "ply", "vtp", "VTP", "vtk", "vtu", "vtkhdf", "vtm"])
def test_points_and_arrays_come_back_exactly(mesh, tmp_path, extension):
    before = mesh.copy()
    write(mesh, tmp_path / f"out.{extension}")
    back = read(tmp_path / f"out.{extension}")
    np.testing.assert_array_equal(back.points, before.points)
    np.testing.assert_array_equal(back.point_data.active_normals, before["Normals"])
    for name in before.point_data:
        np.testing.assert_array_equal(back[name], before[name])
    assert back.faces.tolist() == ([] if extension == "csv" else before.faces.tolist())
    assert mesh.array_names == before.array_names


def test_other_libraries_read_our_ply(mesh, tmp_path):
    write(mesh, tmp_path / "out.ply")
    np.testing.assert_array_equal(pv.read(tmp_path / "out.ply").faces, mesh.faces)
    vertices = plyfile.PlyData.read(tmp_path / "out.ply", mmap=False)["vertex"]
    np.testing.assert_array_equal(vertices["H"], mesh["H"])


@pytest.mark.parametrize("extension", ["obj", "stl"])
def test_a_format_without_arrays_says_what_it_loses(mesh, tmp_path, extension):
    with pytest.warns(SurfaceWarning, match="leaves out H, count, RGB"):
        write(mesh, tmp_path / f"out.{extension}")


@pytest.mark.parametrize("extension", ["ply", "vtkhdf"])
def test_a_format_without_text_says_so(mesh, tmp_path, extension):
    mesh["label"] = ["a"] * 42
    with pytest.warns(SurfaceWarning, match="'label'"):
        write(mesh, tmp_path / f"out.{extension}")
    assert "H" in read(tmp_path / f"out.{extension}").point_data


@pytest.mark.parametrize("extension", ["csv", "vtp", "vtu"])
@pytest.mark.parametrize("name", ['<a> & "b"', "=1+1", "größe, mm"])
def test_awkward_names_survive(mesh, tmp_path, name, extension):
    mesh[name] = np.arange(42.0)
    write(mesh, tmp_path / f"out.{extension}")
    np.testing.assert_array_equal(read(tmp_path / f"out.{extension}")[name], np.arange(42))


def test_formulas_stay_text_in_a_csv(tmp_path):
    cloud = pv.PolyData([[-1.0, 2, 3]])
    for name in ("=A1", "+A1", "-A1", "@A1", "\t=A1"):
        cloud[name] = ["=B2"]
    write(cloud, tmp_path / "out.csv")
    header, row = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["x", "y", "z", "'=A1", "'+A1", "'-A1", "'@A1", "'\t=A1"]
    assert row == ["-1.0", "2.0", "3.0", *["'=B2"] * 5]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(mesh, tmp_path, monkeypatch):
    def fill_the_disk(cloud, file):
        file.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setitem(writing._COLUMN_WRITERS, ".csv", fill_the_disk)
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(OSError, match="No space"):
        write(mesh, tmp_path / "out.csv")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_no_format_loses_the_old_file_to_a_full_disk(tmp_path):
    """In a process of its own, because the limit holds for a whole process, which may crash."""
    script = Path(__file__).with_name("write_under_a_limit.py")
    done = subprocess.run([sys.executable, script, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "HDF5" not in done.stderr
    assert {".obj", ".vtkhdf", ".geo", ".vtm", ".pvtp", ".laz", ".jpg"} <= set(done.stdout.split())


@pytest.mark.parametrize("extension", [".iv", ".vtkhdf"])
@pytest.mark.parametrize("kind", ["point", "cloud", "faces"])
def test_the_room_asked_for_in_advance_holds_the_file(tmp_path, extension, kind):
    random = np.random.default_rng(0)
    points = -1e-7 * random.random(({"point": 1, "cloud": 60_000, "faces": 50}[kind], 3), "f4")
    faces = random.integers(0, 50, (150_000, 3), np.int32)
    mesh = pv.PolyData.from_regular_faces(points, faces) if kind == "faces" else pv.PolyData(points)
    mesh["shade"] = np.ones(mesh.n_points, np.uint8)
    vtk_files.save_dataset(mesh, file := tmp_path / f"out{extension}")
    assert 0 < file.stat().st_size <= vtk_files._most_bytes(mesh, extension)


@pytest.mark.parametrize("extension", ["vtp", "vtu"])
def test_booleans_and_field_data_come_back(mesh, tmp_path, extension):
    mesh["mask"], mesh.field_data["time"] = np.arange(42) > 5, [1.5]
    write(mesh, tmp_path / f"out.{extension}")
    back = pv.read(tmp_path / f"out.{extension}")
    assert (back["mask"].dtype, back["time"].tolist()) == (bool, [1.5])


@pytest.mark.parametrize("extension", ["vtm", "vtmb", "pvtp", "pvtu"])
def test_pieces_replace_their_own_forerunners_and_no_other_file(mesh, tmp_path, extension):
    (tmp_path / "cell").mkdir()
    others = [tmp_path / name for name in ("cell/cell_0.vtp", "cell/cell_0.vtu", "cell_2")]
    for file in others:
        file.write_text("mine")
    for value in (1, 2):
        mesh["H"][:] = value
        write(mesh, tmp_path / f"cell.{extension}")
        assert set(read(tmp_path / f"cell.{extension}")["H"]) == {value}
    assert [file.read_text() for file in others] == ["mine"] * 3
    assert len(list(tmp_path.glob("*/*"))) == 3


def test_the_companion_of_a_plugins_format_replaces_only_a_listed_file(mesh, tmp_path, monkeypatch):
    def write_with_companion(cloud, file):
        file.write_text("data: out.bin")
        file.with_suffix(".bin").write_text(str(cloud.n_points))

    monkeypatch.setitem(writing._COLUMN_WRITERS, ".csv", write_with_companion)
    write(pv.Icosphere(nsub=0), tmp_path / "out.csv")
    write(mesh, tmp_path / "out.csv")
    (tmp_path / "out.csv").unlink()
    with pytest.raises(FileExistsError, match=r"would replace .*out\.bin"):
        write(pv.Icosphere(nsub=0), tmp_path / "out.csv")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["42"]


@pytest.mark.parametrize(("name", "cause"), [("out.doc", r"\.vtp"), ("out.stl", "needs faces")])
def test_an_impossible_output_is_refused(tmp_path, name, cause):
    with pytest.raises(SurfaceError, match=cause):
        write(pv.PolyData(np.eye(3)), tmp_path / name)


@pytest.mark.parametrize("extension", ["csv", "ply", "vtp", "vtu"])
@pytest.mark.parametrize("cast", ["cast_to_unstructured_grid", "cast_to_pointset"])
def test_any_kind_of_dataset_is_written(mesh, tmp_path, cast, extension):
    write(getattr(mesh, cast)(), tmp_path / f"out.{extension}")
    back = read(tmp_path / f"out.{extension}")
    np.testing.assert_array_equal(back.points, mesh.points)
    np.testing.assert_array_equal(back["H"], mesh["H"])


def test_bare_points_are_refused_with_the_remedy(mesh, tmp_path):
    with pytest.raises(SurfaceError, match="PolyData"):
        write(mesh.points, tmp_path / "out.vtp")
