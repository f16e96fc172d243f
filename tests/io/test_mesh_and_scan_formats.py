"""OFF, GIFTI, FreeSurfer, E57, PWN and PLY strips, against what other libraries write."""

import sys

import igl
import nibabel
import numpy as np
import pye57
import pytest
import pyvista as pv
from nibabel.gifti import GiftiDataArray, GiftiImage
from pye57 import libe57

from pyvista_sdcpse import SurfaceError
from pyvista_sdcpse.io import read

SPHERE = pv.Icosphere(nsub=1)
POINTS, FACES = np.array(SPHERE.points, np.float32), np.array(SPHERE.regular_faces, np.int32)
HEIGHT = POINTS[:, 2].copy()


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meshes")
    igl.write_triangle_mesh(str(folder / "a.off"), POINTS.astype(float), FACES.astype(np.int64))
    values = GiftiDataArray(HEIGHT, "shape", meta={"Name": "height"})
    shape = [GiftiDataArray(POINTS, "pointset"), GiftiDataArray(FACES, "triangle")]
    for name in ("a.surf.gii", "a.GII.gz"):
        nibabel.save(GiftiImage(darrays=[*shape, values]), folder / name)
    nibabel.save(GiftiImage(darrays=[values]), folder / "a.shape.gii")
    for name in ("lh.pial", "rh.sphere.reg", "inner_skull.surf", "brain"):
        nibabel.freesurfer.write_geometry(folder / name, POINTS, FACES, create_stamp="test")
    nibabel.freesurfer.write_morph_data(folder / "lh.thickness", HEIGHT)
    with pye57.E57(str(folder / "a.e57"), "w") as image:
        scan = dict(zip(["cartesianX", "cartesianY", "cartesianZ"], POINTS.T, strict=True))
        scan |= {f"color{c}": np.full(42, v) for c, v in (("Red", 9), ("Green", 8), ("Blue", 7))}
        image.write_scan_raw(scan | {"cartesianInvalidState": np.zeros(42, int)})
        image.write_scan_raw(
            scan | {"cartesianInvalidState": 2 * (np.arange(42) < 2)},
            rotation=np.sqrt([0.5, 0, 0, 0.5]),
            translation=np.array([5e5, 5e6, 100]),
        )
    return folder


MESHES = [
    "a.off",
    "a.surf.gii",
    "a.GII.gz",
    "lh.pial",
    "rh.sphere.reg",
    "inner_skull.surf",
    "brain",
]


@pytest.mark.parametrize("name", MESHES)
def test_a_mesh_keeps_its_points_and_faces(samples, name):
    mesh = read(samples / name)
    assert mesh.points.dtype == np.float64
    np.testing.assert_allclose(mesh.points, POINTS, atol=1e-12)
    np.testing.assert_array_equal(mesh.regular_faces, FACES)


@pytest.mark.parametrize("name", ["a.surf.gii", "a.GII.gz"])
def test_gifti_keeps_its_arrays_also_through_pyvista(samples, name):
    np.testing.assert_array_equal(pv.read(samples / name)["height"], HEIGHT)


@pytest.mark.parametrize("name", ["a.shape.gii", "lh.thickness"])
def test_a_file_of_values_points_to_the_surface(samples, name):
    with pytest.raises(SurfaceError, match="values but no surface"):
        read(samples / name)


@pytest.mark.parametrize("name", [*MESHES[:4], "a.e57"])
@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_a_truncated_file_gets_one_line(samples, tmp_path, capfd, name, share):
    content = (samples / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(SurfaceError, match=rf"^.*{name}: .*truncated.*\Z"):
        read(tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.surf.gii", "nibabel.gifti", "neuro"),
        ("lh.pial", "nibabel.freesurfer", "neuro"),
        ("a.e57", "pye57", "e57"),
    ],
)
def test_a_missing_extra_gets_its_command(samples, monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SurfaceError, match=rf'pip install "pyvista-sdcpse\[{extra}\]"') as caught:
        read(samples / name)
    assert isinstance(caught.value, ImportError)


SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]


@pytest.mark.parametrize(
    ("header", "tail"),
    [
        ("OFF\n# note\n\n4 2 0", ""),
        ("OFF4 2 0", ""),
        ("4 2", ""),
        ("nOFF\n3\n4 2 0", ""),
        ("4OFF 4 2 0", " 1"),
        ("COFF\n4 2 0", " 200 100 50 255"),
        ("STCNOFF\n4 2 0", " 0 0 1 200 100 50 255 0.5 0.5 # note"),
    ],
)
def test_off_in_its_variants(tmp_path, header, tail):
    vertices = "".join(f"{x} {y} {z}{tail}\n" for x, y, z in SQUARE)
    (tmp_path / "a.off").write_text(f"{header}\n{vertices}4 0 1 2 3 0.5 0.5 0.5\n3 0 2 1\n")
    mesh = read(tmp_path / "a.off")
    assert (mesh.points.tolist(), mesh.faces.tolist()) == (SQUARE, [4, 0, 1, 2, 3, 3, 0, 2, 1])
    arrays = {name: mesh[name][0].tolist() for name in mesh.point_data}
    assert arrays.pop("RGB", None) == ([200, 100, 50] if "C" in header else None)
    assert arrays == ({"Normals": [0, 0, 1]} if "N" in header else {})


def test_ply_strips_become_triangles_that_face_one_way(tmp_path):
    header = "ply\nformat ascii 1.0\nelement vertex 4\n"
    header += "".join(f"property float {axis}\n" for axis in "xyz")
    header += "element tristrips 2\nproperty list int int vertex_indices\nend_header\n"
    vertices = "".join(f"{x} {y} {z}\n" for x, y, z in SQUARE)
    (tmp_path / "a.ply").write_text(header + vertices + "9 0 1 3 2 -1 0 1 2 2\n3 0 2 3\n")
    faces = read(tmp_path / "a.ply").regular_faces
    assert faces.tolist() == [[0, 1, 3], [3, 1, 2], [0, 1, 2], [0, 2, 3]]


def test_the_last_three_columns_of_pwn_are_normals_of_any_length(tmp_path):
    np.savetxt(tmp_path / "a.pwn", np.hstack([POINTS, 3 * POINTS]), header="42", comments="")
    np.testing.assert_array_equal(read(tmp_path / "a.pwn").point_data.active_normals, 3 * POINTS)


def test_e57_scans_are_placed_and_joined_without_invalid_points(samples):
    cloud = read(samples / "a.e57")
    x, y, z = POINTS[2:].T.astype(float)
    turned = np.column_stack([5e5 - y, 5e6 + x, 100 + z])
    np.testing.assert_allclose(cloud.points, np.vstack([POINTS, turned]), rtol=0, atol=1e-8)
    assert cloud["scan"].tolist() == [0] * 42 + [1] * 40
    assert cloud["RGB"].tolist() == [[9, 8, 7]] * 82


def test_e57_may_be_spherical_with_normals_and_16_bit_colours(tmp_path):
    x, y, z = POINTS.T.astype(float)
    floats = {"sphericalRange": np.full(42, 2.0), "sphericalAzimuth": np.arctan2(y, x)}
    floats |= {"sphericalElevation": np.arctan2(z, np.hypot(x, y))}
    floats |= {"nor:normalX": x.copy(), "nor:normalY": y.copy(), "nor:normalZ": z.copy()}
    colours = {f"color{c}": np.full(42, 60000.0) for c in ("Red", "Green", "Blue")}
    with pye57.E57(str(tmp_path / "a.e57"), "w") as image:
        file, buffers = image.image_file, libe57.VectorSourceDestBuffer()
        file.extensionsAdd("nor", "http://www.libe57.org/E57_NOR_surface_normals.txt")
        prototype, scan = libe57.StructureNode(file), libe57.StructureNode(file)
        for name, values in (floats | colours).items():
            is_float = name in floats
            node = (
                libe57.FloatNode(file, 0.0) if is_float else libe57.IntegerNode(file, 0, 0, 65535)
            )
            prototype.set(name, node)
            buffers.append(libe57.SourceDestBuffer(file, name, values, 42, True, True))
        points = libe57.CompressedVectorNode(file, prototype, libe57.VectorNode(file, True))
        scan.set("points", points)
        image.data3d.append(scan)
        writer = points.writer(buffers)
        writer.write(42)
        writer.close()
    cloud = read(tmp_path / "a.e57")
    np.testing.assert_allclose(cloud.points, 2 * POINTS, atol=1e-6)
    np.testing.assert_array_equal(cloud.point_data.active_normals, POINTS)
    assert cloud["RGB"][0].tolist() == [60000] * 3
