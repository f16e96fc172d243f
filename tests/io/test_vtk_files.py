"""VTK's XML files that are cut short, and the way to VTK's classes."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv

import pyvista_sdcpse
from pyvista_sdcpse import SurfaceError
from pyvista_sdcpse.io import read, write

CLOSING = b"\n  </AppendedData>\n</VTKFile>\n"
DATASETS = {
    ".vtp": (pv.XMLPolyDataWriter, pv.Icosphere(nsub=0)),
    ".vtu": (pv.XMLUnstructuredGridWriter, pv.Icosphere(nsub=0).cast_to_unstructured_grid()),
    ".vti": (pv.XMLImageDataWriter, pv.ImageData(dimensions=(3, 3, 2))),
}


def save_appended(file, is_base64=False, is_compressed=False, is_wide=False):
    kind, dataset = DATASETS[file.suffix]
    dataset.point_data["height"] = dataset.points[:, 2]
    writer = kind(file, dataset).writer
    writer.SetDataModeToAppended()
    writer.SetEncodeAppendedData(is_base64)
    writer.SetCompressorType(is_compressed)
    if is_wide:
        writer.SetHeaderTypeToUInt64()
        writer.SetByteOrderToBigEndian()
    writer.Write()
    return file.read_bytes().removesuffix(CLOSING)


@pytest.mark.parametrize("extension", DATASETS)
def test_appended_data_that_is_cut_anywhere_is_refused_before_vtk_sees_it(tmp_path, extension):
    file = tmp_path / f"a{extension}"
    for storage in product([False, True], repeat=3):
        content = save_appended(file, *storage)
        np.testing.assert_array_equal(read(file)["height"], DATASETS[extension][1]["height"])
        length = len(content) - content.index(b"_", content.index(b"<AppendedData"))
        for lost, ending in product([1, 2, 3, *range(10, length, 37)], [b"", CLOSING]):
            file.write_bytes(content[:-lost] + ending)
            with pytest.raises(SurfaceError, match=r"bytes in an array.*truncated"):
                read(file)


@pytest.mark.parametrize("name", ["a.vtm", "a.pvtp", "a.pvtu"])
def test_a_piece_that_is_cut_or_missing_is_named(tmp_path, name):
    write(pv.Icosphere(nsub=0), tmp_path / name)
    (piece,) = (tmp_path / "a").iterdir()
    piece.write_bytes(save_appended(piece)[:-10])
    with pytest.raises(SurfaceError, match=f"{piece.name}: .*truncated"):
        read(tmp_path / name)
    piece.unlink()
    with pytest.raises(SurfaceError, match=f"{piece.name}|piece 0"):
        read(tmp_path / name)


@pytest.mark.parametrize("name", ["run.pvd", "run.vtp.series"])
def test_a_time_series_needs_only_its_first_frame_whole(tmp_path, name):
    frames = [tmp_path / f"{time}.vtp" for time in (0, 1)]
    (tmp_path / "run.pvd").write_text(
        '<VTKFile type="Collection"><Collection><DataSet timestep="0" file="0.vtp"/>'
        '<DataSet timestep="1" file="1.vtp"/></Collection></VTKFile>'
    )
    (tmp_path / "run.vtp.series").write_text(
        '{"files": [{"name": "0.vtp", "time": 0}, {"name": "1.vtp", "time": 1}]}'
    )
    cut = save_appended(frames[0])[:-10]
    frames[1].write_bytes(cut)
    assert read(tmp_path / name).n_cells == 20
    frames[0].write_bytes(cut)
    with pytest.raises(SurfaceError, match=r"0\.vtp: .*truncated"):
        read(tmp_path / name)


def test_vtk_is_reached_only_through_pyvista():
    """PyVista may run on another build of VTK, whose objects do not mix with the usual ones."""
    direct = re.compile(r"^\s*(from|import) vtk", re.M)
    sources = Path(pyvista_sdcpse.__file__).parent.rglob("*.py")
    assert [file.name for file in sources if direct.search(file.read_text(encoding="utf-8"))] == []
