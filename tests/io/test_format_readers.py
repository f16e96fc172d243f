import struct
import tracemalloc
import warnings
from importlib.metadata import EntryPoint

import laspy
import numpy as np
import plyfile
import pypcd4
import pytest
import pyvista as pv
import shapes
from hypothesis import given, settings
from hypothesis import strategies as st

from pyvista_sdcpse import SurfaceError, SurfaceWarning
from pyvista_sdcpse.io import entry_point, read

NORMALS = shapes.fibonacci_sphere(40)
POINTS = NORMALS + np.array([5e5, 5e6, 100])
TRIANGLES = [[k, k + 1, k + 2] for k in range(38)]


def save_ply(file, faces=TRIANGLES, **storage):
    vertices = np.rec.fromarrays(
        [*POINTS.T, *NORMALS.T, np.arange(40, dtype="i2")], names="x,y,z,nx,ny,nz,label"
    )
    polygons = np.empty(len(faces), dtype=[("vertex_indices", object)])
    for k, face in enumerate(faces):
        polygons["vertex_indices"][k] = np.array(face, "i4")
    elements = {"vertex": vertices, "face": polygons}
    plyfile.PlyData(
        [plyfile.PlyElement.describe(rows, name) for name, rows in elements.items()], **storage
    ).write(file)


def save_pcd(file, encoding):
    # Repeated values, so that the compressed form really is compressed.
    packed = np.full(40, 0x102030, "u4").view("f4")
    names = ("x", "y", "z", "normal_x", "normal_y", "normal_z", "rgb", "ring")
    types = (*[np.float64] * 6, np.float32, np.uint16)
    columns = [*POINTS.T, *NORMALS.T, packed, np.full(40, 7, "u2")]
    pypcd4.PointCloud.from_points(columns, names, types).save(file, pypcd4.Encoding(encoding))


def save_las(file):
    las = laspy.create(point_format=3)
    las.header.offsets, las.header.scales = POINTS.min(axis=0), [1e-6] * 3
    las.x, las.y, las.z = POINTS.T
    las.intensity, las.red = np.arange(40), np.full(40, 60000)
    las.write(file)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """Files written by other libraries."""
    folder = tmp_path_factory.mktemp("samples")
    save_ply(folder / "text.ply", text=True)
    save_ply(folder / "little.ply", byte_order="<")
    save_ply(folder / "mixed.ply", [*TRIANGLES, [0, 1, 2, 3]], byte_order="<")
    for encoding in ("ascii", "binary", "binary_compressed"):
        save_pcd(folder / f"{encoding}.pcd", encoding)
    save_las(folder / "a.las")
    save_las(folder / "a.laz")
    np.save(folder / "a.npy", POINTS)
    np.savetxt(folder / "a.xyz", POINTS, header="40", comments="")
    mesh = pv.PolyData.from_regular_faces(POINTS, TRIANGLES)
    for name in ("a.vtp", "a.vtk", "a.obj"):
        mesh.save(folder / name)
    mesh["height"] = POINTS[:, 2]
    mesh.save(folder / "text.vtk", binary=False)
    for binary in (False, True):
        pv.Icosphere(nsub=1).save(folder / f"{binary}.stl", binary=binary)
    return folder


@pytest.mark.parametrize("storage", [{"text": True}, {"byte_order": "<"}, {"byte_order": ">"}])
@pytest.mark.parametrize("faces", [[], TRIANGLES, [[0, 1, 2, 3], [4, 5, 6], [1, 3, 5, 7, 9]]])
def test_ply_keeps_doubles_normals_properties_and_faces(tmp_path, storage, faces):
    save_ply(tmp_path / "a.PLY", faces, **storage)
    cloud = read(tmp_path / "a.PLY")
    np.testing.assert_array_equal(cloud.points, POINTS)
    np.testing.assert_array_equal(cloud.point_data.active_normals, NORMALS)
    np.testing.assert_array_equal(cloud["label"], np.arange(40))
    assert cloud.faces.tolist() == [k for face in faces for k in (len(face), *face)]


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_pcd_matches_what_pypcd4_wrote(samples, encoding):
    assert f"DATA {encoding}\n".encode() in (samples / f"{encoding}.pcd").read_bytes()
    cloud = read(samples / f"{encoding}.pcd")
    np.testing.assert_allclose(cloud.points, POINTS, rtol=0, atol=1e-9)
    np.testing.assert_allclose(cloud.point_data.active_normals, NORMALS, atol=1e-9)
    assert cloud["ring"].tolist() == [7] * 40
    if encoding != "ascii":  # pypcd4 prints the packed colour as 0.0000000000.
        assert cloud["RGB"].tolist() == [[0x10, 0x20, 0x30]] * 40


@pytest.mark.parametrize(
    "data",
    [
        b"binary\n" + struct.pack("<3f4xI2h", 1, 2, 3, 0x102030, 4, 5) + bytes(100),
        b"ascii\n1 2 3 1056816 4 5\n",
        b"ascii\r\n1 2 3 1.480915e-39 4 5\r\n",
    ],
)
def test_pcd_skips_padding_and_unpacks_colours(tmp_path, data):
    header = b"FIELDS x y z _ rgb h\nSIZE 4 4 4 1 4 2\nTYPE F F F U F I\nCOUNT 1 1 1 4 1 2\n"
    (tmp_path / "a.pcd").write_bytes(header + b"WIDTH 1\nDATA " + data)
    cloud = read(tmp_path / "a.pcd")
    assert cloud.points.tolist() == [[1, 2, 3]]
    assert {name: cloud[name].tolist() for name in cloud.point_data} == {
        "RGB": [[0x10, 0x20, 0x30]],
        "h": [[4, 5]],
    }


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_las_is_scaled_and_keeps_its_dimensions(samples, name):
    cloud = read(samples / name)
    np.testing.assert_allclose(cloud.points, POINTS, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(cloud["intensity"], np.arange(40))
    assert cloud["RGB"][0].tolist() == [60000, 0, 0]


@pytest.mark.parametrize(
    "array",
    [
        POINTS.astype(">f8"),
        POINTS.T,
        POINTS.reshape(5, 8, 3),
        np.rec.fromarrays(POINTS.T[::-1], names="Z,Y,X"),
    ],
)
def test_npy_may_be_a_table_an_image_or_records(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    np.testing.assert_array_equal(read(tmp_path / "a.npy").points, POINTS)


@pytest.mark.parametrize("array", [POINTS.astype(object), POINTS + 1j, POINTS[0], POINTS[:0]])
def test_npy_that_holds_no_points_is_refused(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(SurfaceError, match=r"a\.npy"):
        read(tmp_path / "a.npy")


def test_pickles_are_not_opened(tmp_path):
    (tmp_path / "a.pkl").write_bytes(b"anything")
    with pytest.raises(SurfaceError, match="pickles"):
        read(tmp_path / "a.pkl")


def test_obj_keeps_its_vertices_in_order_with_those_in_no_face(tmp_path):
    (tmp_path / "a.obj").write_text(
        "v 9 9 9.000000001\nv 0 0 0\nv 1 0 \\\n0\nv 0 1 0 # note\nvt 0 0\nvt 1 1\nvn 0 0 1\n"
        "f 4/1/1 2/1/1 3/1/1\nf -1/2/1 -2/2/1 -3/2/1\n"
    )
    mesh = read(tmp_path / "a.obj")
    assert mesh.points.tolist() == [[9, 9, 9.000000001], [0, 0, 0], [1, 0, 0], [0, 1, 0]]
    assert mesh.regular_faces.tolist() == [[3, 1, 2], [3, 2, 1]]
    assert mesh.point_data.active_normals.tolist() == [[0, 0, 0]] + [[0, 0, 1]] * 3


def test_the_facet_normals_of_an_obj_are_not_point_normals(tmp_path):
    (tmp_path / "a.obj").write_text(
        "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nvn 0 0 1\nvn 0 1 0\n"
        "f 1//1 2//1 3//1\nf 1//2 4//2 2//2\n"
    )
    assert read(tmp_path / "a.obj").point_data.active_normals is None


@pytest.mark.parametrize("name", ["False.stl", "True.stl"])
def test_stl_matches_vtk(samples, name):
    ours, theirs = read(samples / name), pv.read(samples / name)
    np.testing.assert_allclose(ours.points, theirs.points, atol=1e-7)
    np.testing.assert_array_equal(ours.faces, theirs.faces)


@pytest.mark.parametrize(
    ("name", "dataset", "n_faces"),
    [
        ("a.vtp", pv.Icosphere(nsub=1), 80),
        ("a.vtu", pv.Icosphere(nsub=1).cast_to_unstructured_grid(), 80),
        ("a.vts", pv.ImageData(dimensions=(4, 3, 1)).cast_to_structured_grid(), 6),
        ("a.vti", pv.ImageData(dimensions=(3, 3, 3)), 24),
    ],
)
def test_any_dataset_keeps_its_points_arrays_and_outer_faces(tmp_path, name, dataset, n_faces):
    dataset.point_data["normals"] = np.array(dataset.points)
    dataset.save(tmp_path / name)
    cloud = read(tmp_path / name)
    assert (type(cloud), cloud.points.dtype, cloud.n_cells) == (pv.PolyData, np.float64, n_faces)
    np.testing.assert_array_equal(cloud.points, dataset.points)
    np.testing.assert_array_equal(cloud.point_data.active_normals, dataset.points)


@pytest.mark.parametrize("name", ["a.obj", "a.ply", "a.vtk"])
def test_a_face_beyond_the_points_is_refused(tmp_path, name):
    points = "0 0 0\n1 0 0\n0 1 0\n"
    (tmp_path / name).write_text(
        {
            "a.obj": "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 4\n",
            "a.ply": "ply\nformat ascii 1.0\nelement vertex 3\nproperty float x\n"
            "property float y\nproperty float z\nelement face 1\n"
            f"property list uchar int vertex_indices\nend_header\n{points}3 0 1 3\n",
            "a.vtk": "# vtk DataFile Version 3.0\nt\nASCII\nDATASET POLYDATA\nPOINTS 3 float\n"
            f"{points}POLYGONS 1 4\n3 0 1 3\n",
        }[name]
    )
    with pytest.raises(SurfaceError, match=r"uses (a )?point"):
        read(tmp_path / name)


def test_a_whole_ascii_vtk_file_is_read(samples):
    np.testing.assert_allclose(read(samples / "text.vtk")["height"], POINTS[:, 2])


def test_blocks_are_joined_in_order(tmp_path):
    first, second = pv.PolyData(POINTS), pv.Icosphere(nsub=1)
    first["only_here"] = np.arange(40)
    pv.MultiBlock([first, None, pv.MultiBlock([second])]).save(tmp_path / "a.vtm")
    with pytest.warns(SurfaceWarning, match="only_here"):
        cloud = read(tmp_path / "a.vtm")
    np.testing.assert_array_equal(cloud.points, np.vstack([POINTS, second.points]))


OWN = "text.ply little.ply mixed.ply ascii.pcd binary.pcd binary_compressed.pcd a.xyz a.npy"
OWN = [*OWN.split(), "False.stl", "True.stl"]


@pytest.mark.parametrize("name", [*OWN, "a.las", "a.laz", "a.vtp", "a.vtk", "text.vtk"])
@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.9])
def test_a_truncated_file_gets_one_line_and_nothing_else(samples, tmp_path, capfd, name, share):
    content = (samples / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(SurfaceError, match=rf"^.*{name}: .+\Z"):
        read(tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "count", "inflated"),
    [
        ("text.ply", b"vertex 40", b"vertex 4000000000"),
        ("little.ply", b"face 38", b"face 4000000000"),
        ("ascii.pcd", b"POINTS 40", b"POINTS 4000000000"),
        ("binary.pcd", b"POINTS 40", b"POINTS 4000000000"),
        ("binary_compressed.pcd", b"POINTS 40", b"POINTS 4000000000"),
        ("a.npy", b"(40, 3), }        ", b"(4000000000, 3), }"),
        ("a.vtk", b"POINTS 40", b"POINTS 4000000000"),
        ("a.vtp", b'Points="40"', b'Points="4000000000"'),
        ("a.las", struct.pack("<HI", 34, 40), struct.pack("<HI", 34, 4_000_000_000)),
        ("a.laz", struct.pack("<HI", 34, 40), struct.pack("<HI", 34, 4_000_000_000)),
        ("True.stl", struct.pack("<I", 80), struct.pack("<I", 4_000_000_000)),
    ],
)
def test_an_inflated_count_is_refused_without_allocating(samples, tmp_path, name, count, inflated):
    (tmp_path / name).write_bytes((samples / name).read_bytes().replace(count, inflated, 1))
    tracemalloc.start()
    try:
        with pytest.raises(SurfaceError, match=r"truncated"):
            read(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@given(
    name=st.sampled_from([*OWN, "a.obj"]),
    place=st.floats(0, 1),
    removed=st.integers(0, 4),
    inserted=st.binary(max_size=3) | st.text('0123456789-.,e \n"/', max_size=4).map(str.encode),
)
@settings(max_examples=400)
def test_a_damaged_file_gives_a_cloud_or_a_surface_error(samples, name, place, removed, inserted):
    content = (samples / name).read_bytes()
    at = int(place**3 * len(content))  # Headers have the most to go wrong.
    damaged = samples / f"damaged-{name}"
    damaged.write_bytes(content[:at] + inserted + content[at + removed :])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurfaceWarning)
        try:
            outcome = read(damaged).points.dtype.name
        except SurfaceError as error:
            outcome = str(error)
    assert outcome == "float64" or outcome.startswith(f"{damaged}: ")


@pytest.mark.parametrize(
    ("name", "n"),
    [("bun000.ply", 40256), ("lamppost.pcd", 1771), ("terrain-utm.pcd", 21786), ("oni.xyz", 1435)],
)
def test_real_clouds_have_their_documented_size(data, name, n):
    cloud = read(data / name)
    assert cloud.n_points == cloud.n_verts == n
    assert (cloud.point_data.active_normals is not None) == (name == "oni.xyz")


@pytest.mark.parametrize("name", ["spot.obj", "stanford-bunny.obj"])
def test_real_meshes_match_libigl(data, name):
    import igl

    points, faces = igl.read_triangle_mesh(str(data / name))
    mesh = read(data / name)
    np.testing.assert_array_equal(mesh.points, points)
    np.testing.assert_array_equal(mesh.regular_faces, faces)


def test_the_droplets_coordinates_are_its_last_three_columns(data):
    with pytest.warns(SurfaceWarning, match="axis-1, axis-2, axis-3"):
        cloud = read(data / "droplet.csv")
    expected = np.loadtxt(data / "droplet.csv", delimiter=",", skiprows=1)[:, 2:]
    np.testing.assert_array_equal(cloud.points, expected)


@pytest.mark.parametrize("name", ["a.xyz", "binary.pcd", "a.npy", "a.laz"])
def test_pyvista_reads_the_formats_that_it_lacks(samples, name):
    np.testing.assert_allclose(pv.read(samples / name).points, POINTS, rtol=0, atol=1e-6)


def test_the_entry_point_gives_way_to_another_package(samples, monkeypatch):
    theirs = EntryPoint(".xyz", "os.path:basename", "pyvista.readers")
    monkeypatch.setattr(entry_point, "entry_points", lambda group: [theirs])
    assert entry_point.read_for_pyvista(str(samples / "a.xyz")) == "a.xyz"
