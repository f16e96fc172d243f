import csv
import zlib

import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import pyvista as pv
import tifffile

import pyvista_sdcpse as sd
from pyvista_sdcpse.cli import main

SPACING = np.array([0.3, 0.4, 0.9])
X, Y, Z = np.indices((44, 22, 12)).transpose(0, 3, 2, 1) * SPACING[:, None, None, None]
# A ball of radius 3, a ring, a cell that the image cuts, and a speck.
VOXELS = np.select(
    [
        np.hypot(np.hypot(X - 3.5, Y - 4.1), Z - 4.3) < 3,
        np.hypot(np.hypot(Y - 4.3, Z - 5.1) - 2.7, X - 8.6) < 1.2,
        np.hypot(np.hypot(X - 12.8, Y - 4.1), Z - 3.3) < 2,
    ],
    [1, 2, 5],
).astype(np.uint16)
VOXELS[10, 2, 2] = 9


def imagej(file, voxels, steps, origin):
    x, y, z = np.linalg.norm(steps, axis=0)
    metadata = {"axes": "ZYX", "spacing": z, "unit": "um"}
    tifffile.imwrite(file, voxels, imagej=True, resolution=(1 / x, 1 / y), metadata=metadata)


def ome(file, voxels, steps, origin):
    x, y, z = np.linalg.norm(steps, axis=0)
    sizes = {"PhysicalSizeX": x, "PhysicalSizeY": y, "PhysicalSizeZ": 1000 * z}
    metadata = {"axes": "ZYX", "PhysicalSizeZUnit": "nm"} | sizes
    tifffile.imwrite(file, voxels, metadata=metadata, compression="lzw")


def mrc(file, voxels, steps, origin):
    with mrcfile.new(file, np.ascontiguousarray(voxels)) as stream:
        header = stream.header
        header.mapc, header.mapr, header.maps = abs(steps).argmax(axis=0) + 1
        stream.voxel_size, header.origin = tuple(abs(steps).max(axis=1)), tuple(origin)


def nifti(file, voxels, steps, origin):
    nibabel.save(nibabel.Nifti1Image(voxels.T, nibabel.affines.from_matvec(steps, origin)), file)


def nrrd_file(file, voxels, steps, origin):
    header = {"space": "LPS", "space directions": steps.T, "space origin": origin}
    nrrd.write(str(file), voxels.T, header)


def meta_image(file, voxels, steps, origin):
    sizes, is_local = np.linalg.norm(steps, axis=0), file.suffix == ".mha"
    fields = {
        "DimSize": voxels.shape[::-1],
        "TransformMatrix": (steps / sizes).T.ravel(),
        "Offset": origin,
        "ElementSpacing": sizes,
        "BinaryDataByteOrderMSB": [True],
        "CompressedData": [is_local],
        "ElementType": ["MET_USHORT"],
        "ElementDataFile": ["LOCAL" if is_local else "voxels.raw"],
    }
    header = "".join(f"{key} = {' '.join(map(str, v))}\r\n" for key, v in fields.items()).encode()
    data = voxels.astype(">u2").tobytes()
    file.write_bytes(header + zlib.compress(data) * is_local)
    file.with_name("voxels.raw").write_bytes(data)


PLACED = {"a.nii": nifti, "a.nii.gz": nifti, "a.nrrd": nrrd_file, "a.nhdr": nrrd_file}
PLACED |= {"a.mha": meta_image, "a.mhd": meta_image}
WRITERS = {"a.TIF": imagej, "a.ome.tif": ome, "a.mrc": mrc} | PLACED


def turned(order=(0, 1, 2), flips=()):
    """The same scene, with the file's axes in another order, and some of them reversed."""
    signs = np.where(np.isin(range(3), flips), -1, 1)
    origin = [5, -7, 11] + (signs < 0) * SPACING * (np.array(VOXELS.shape[::-1]) - 1)
    return np.flip(VOXELS.T, flips).transpose(order).T, np.diag(SPACING * signs)[:, order], origin


def table_of(file, *flags, output="cells.vtm"):
    table = file.with_name("cells.csv")
    words = "cells", file, file.with_name(output), "--table", table, *flags
    assert main(list(map(str, words))) == 0
    with table.open() as stream:
        return [{name: float(text) for name, text in row.items()} for row in csv.DictReader(stream)]


@pytest.fixture(scope="module")
def tiff(tmp_path_factory):
    imagej(file := tmp_path_factory.mktemp("image") / "labels.tif", *turned())
    return file


@pytest.fixture(scope="module")
def table(tiff):
    return table_of(tiff)


def test_the_table_has_the_measures_of_each_solid(table):
    ball, ring, cut, speck = table
    exact = {"label": 1, "area": 36 * np.pi, "volume": 36 * np.pi, "sphericity": 1, "genus": 0}
    exact |= {"mean_curvature": 1 / 3, "bending_energy": 4 * np.pi, "cut": 0, "resolved": 1}
    assert {name: ball[name] for name in exact} == pytest.approx(exact, rel=0.02)
    assert ball["curvature_spread"] < 0.01
    assert ring["genus"] == 1
    assert ring["mean_curvature"] == pytest.approx(1 / 2.4, rel=0.05)
    assert cut["cut"] == 1
    assert np.isnan([cut["volume"], cut["sphericity"], cut["genus"]]).all()
    assert (speck["label"], speck["resolved"]) == (9, 0)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_and_order_of_axes_gives_the_same_table(name, table, tmp_path):
    rng = np.random.default_rng(list(WRITERS).index(name))
    WRITERS[name](tmp_path / name, *turned(tuple(rng.permutation(3)), (rng.integers(3),)))
    for row, expected in zip(table_of(tmp_path / name), table, strict=True):
        assert row == pytest.approx(expected, rel=1e-4, nan_ok=True)


@pytest.mark.parametrize("name", [*PLACED, "a.mrc"])
def test_the_header_places_the_surface(name, tmp_path):
    WRITERS[name](tmp_path / name, *turned((1, 2, 0), (0,) if name in PLACED else ()))
    (ball,) = sd.from_labels(tmp_path / name, labels=1)
    assert np.linalg.norm(ball.points - [8.5, -2.9, 15.3], axis=1) == pytest.approx(3, abs=0.05)
    assert (ball.sdcpse.curvature() > 0).all()


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.tif", tifffile.imwrite),
        ("a.mrc", mrcfile.write),
        ("a.nrrd", lambda file, voxels: nrrd.write(str(file), voxels.T)),
        ("a.nii", lambda file, voxels: nibabel.save(nibabel.Nifti1Image(voxels.T, None), file)),
    ],
)
def test_a_file_without_spacing_warns_unless_one_is_given(name, write, table, tmp_path):
    write(tmp_path / name, VOXELS)
    with pytest.warns(sd.SurfaceWarning, match="no spacing along x, y, z"):
        sd.from_labels(tmp_path / name, labels=9)
    (ball,) = sd.from_labels(tmp_path / name, spacing=SPACING, labels=1)
    assert ball.area == pytest.approx(table[0]["area"])


@pytest.mark.parametrize("name", ["a.TIF", "a.mrc", "a.nii.gz", "a.nrrd", "a.mha"])
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    WRITERS[name](file := tmp_path / name, *turned())
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    with pytest.raises(sd.SurfaceError, match="truncated"):
        sd.from_labels(file)


def test_a_header_that_claims_more_than_memory_is_refused(tmp_path):
    sizes = "90000 90000 90000"
    (tmp_path / "a.mha").write_text(
        f"DimSize = {sizes}\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    )
    (tmp_path / "a.nrrd").write_text(f"NRRD0004\ntype: uchar\ndimension: 3\nsizes: {sizes}\n\n")
    for name, start, claim in (
        ("a.mrc", 0, np.int32([90000] * 3)),
        ("a.nii", 42, np.int16([32000] * 3)),
    ):
        WRITERS[name](tmp_path / name, *turned())
        with (tmp_path / name).open("r+b") as stream:
            stream.seek(start)
            stream.write(claim.tobytes())
    for file in tmp_path.iterdir():
        with pytest.raises(sd.SurfaceError, match="more than memory"):
            sd.from_labels(file)


def test_read_points_to_from_labels(tiff):
    with pytest.warns(sd.SurfaceWarning, match="from_labels"):
        assert sd.read(tiff).n_points == VOXELS.size


def test_the_command_writes_named_blocks_with_curvatures(tiff, table):
    cells = pv.read(tiff.with_name("cells.vtm"))
    assert cells.keys() == ["1", "2", "5", "9"]
    assert np.asarray(cells["1"]["gaussian_curvature"]) == pytest.approx(1 / 9, rel=0.1)
    assert cells["5"].field_data["cut"] == 1


def test_the_command_joins_chosen_labels_and_draws_them(tiff, table, capsys):
    flags = "--labels", 1, 9, "--spacing", *2 * SPACING, "--png", tiff.with_name("cells.png")
    ball, _ = table_of(tiff, *flags, output="joined.vtp")
    assert ball["volume"] == pytest.approx(8 * table[0]["volume"])
    assert set(sd.read(tiff.with_name("joined.vtp"))["label"]) == {1, 9}
    assert tiff.with_name("cells.png").read_bytes().startswith(b"\x89PNG")
    assert "Fitting surfaces: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["labels.tif", "out.csv", "absent/table.csv"])
def test_the_table_replaces_no_other_file(name, tiff, capsys, monkeypatch):
    monkeypatch.chdir(tiff.parent)
    assert main(["cells", "labels.tif", "out.csv", "--table", name]) == 1
    assert f"Cannot write {name}" in capsys.readouterr().err
