from pathlib import Path

import laspy
import numpy as np
import plyfile
import pytest
import pyvista as pv
import shapes
from laspy.vlrs.known import WktCoordinateSystemVlr
from laspy.vlrs.vlrlist import VLRList

from pyvista_sdcpse import SurfaceError, SurfaceWarning
from pyvista_sdcpse.cli import main
from pyvista_sdcpse.io import read, write

WKT = 'PROJCS["WGS 84 / UTM zone 33N",AUTHORITY["EPSG","32633"]]'
POINTS = 10 * shapes.fibonacci_sphere(400) + [5e5, 5e6, 100]


def survey(file, point_format=7, top_colour=65535, in_extended_record=False):
    """A file in which every dimension varies, with scaled and vector extra dimensions."""
    rng = np.random.default_rng(point_format)
    header = laspy.LasHeader(point_format=point_format)
    header.scales, header.offsets = [1e-4, 1e-4, 1e-5], [5e5, 5e6, 0]
    header.file_source_id = 17
    header.global_encoding.gps_time_type = laspy.header.GpsTimeType.STANDARD
    header.add_extra_dims(
        [
            laspy.ExtraBytesParams("Echo width", "u2", "in ns", offsets=[1], scales=[0.1]),
            laspy.ExtraBytesParams("beam", "3i2"),
            *(laspy.ExtraBytesParams(f"Normal{axis}", "f4") for axis in "XYZ"),
        ]
    )
    las = laspy.LasData(header)
    las.x, las.y, las.z = POINTS.T
    for dimension in list(header.point_format.standard_dimensions)[3:]:
        top = top_colour if dimension.name in ("red", "green", "blue") else min(dimension.max, 7)
        las[dimension.name] = rng.integers(top + 1, size=400)
    las.points.array["Echo width"] = rng.integers(1000, size=400)
    las["beam"] = rng.integers(-9, 9, size=(400, 3))
    las["NormalX"], las["NormalY"], las["NormalZ"] = shapes.fibonacci_sphere(400).T
    if in_extended_record:
        las.evlrs = VLRList([WktCoordinateSystemVlr(WKT)])
    else:
        las.vlrs.append(WktCoordinateSystemVlr(WKT))
    las.write(file)
    return laspy.read(file)


def assert_keeps(before, after):
    assert after.header.version == before.header.version
    assert after.point_format.id == before.point_format.id
    assert after.header.file_source_id == 17
    assert after.header.global_encoding.value == before.header.global_encoding.value
    np.testing.assert_array_equal(after.header.scales, before.header.scales)
    np.testing.assert_array_equal(after.header.offsets, before.header.offsets)
    np.testing.assert_array_equal(after.header.maxs, before.header.maxs)
    for name in before.points.array.dtype.names:
        np.testing.assert_array_equal(
            after.points.array[name], before.points.array[name], strict=True
        )
    np.testing.assert_array_equal(after["Echo width"], before["Echo width"])
    records = [*after.vlrs, *(after.evlrs or [])]
    assert [r.string for r in records if isinstance(r, WktCoordinateSystemVlr)] == [WKT]


@pytest.mark.parametrize("point_format", range(11))
def test_every_point_format_comes_back_bit_for_bit(tmp_path, point_format):
    before = survey(tmp_path / "in.las", point_format)
    write(read(tmp_path / "in.las"), tmp_path / "out.las")
    assert_keeps(before, laspy.read(tmp_path / "out.las"))


@pytest.mark.parametrize("top_colour", [255, 65535])
@pytest.mark.parametrize(("source", "target"), [("las", "laz"), ("laz", "las"), ("laz", "LAZ")])
def test_the_header_survives_compression_and_a_stop_in_vtp(tmp_path, source, target, top_colour):
    before = survey(tmp_path / f"in.{source}", 7, top_colour, in_extended_record=True)
    write(read(tmp_path / f"in.{source}"), tmp_path / "between.vtp")
    write(read(tmp_path / "between.vtp"), tmp_path / f"out.{target}")
    with laspy.open(tmp_path / f"out.{target}") as reader:
        assert reader.header.are_points_compressed == (target != "las")
        assert_keeps(before, reader.read())


def test_the_command_line_adds_its_results_as_extra_dimensions(tmp_path):
    before = survey(tmp_path / "in.laz")
    assert main(["curvature", str(tmp_path / "in.laz"), "-o", str(tmp_path / "out.laz")]) == 0
    after = laspy.read(tmp_path / "out.laz")
    assert_keeps(before, after)
    np.testing.assert_allclose(np.abs(after["mean_curvature"]), 0.1, rtol=0.05)


@pytest.mark.parametrize("factor", [1e-9, 1.0001, 1e6])
def test_moved_points_get_a_grid_that_holds_them(tmp_path, factor):
    survey(tmp_path / "in.las")
    cloud = read(tmp_path / "in.las")
    cloud.points *= factor
    write(cloud, tmp_path / "out.las")
    written = laspy.read(tmp_path / "out.las").xyz
    np.testing.assert_allclose(written, cloud.points, rtol=0, atol=1e-7 * factor)


def test_a_new_file_has_16_bit_colours_and_its_own_dimensions(tmp_path):
    cloud = pv.PolyData(POINTS)
    cloud["RGB"] = np.tile(np.uint8([200, 100, 50]), (400, 1))
    cloud["classification"], cloud["intensity"] = np.full(400, 2.0), np.full(400, 0.5)
    with pytest.warns(SurfaceWarning, match="'intensity' cannot hold.*'intensity_2'"):
        write(cloud, tmp_path / "out.las")
    las = laspy.read(tmp_path / "out.las")
    assert list(las.point_format.extra_dimension_names) == ["intensity_2"]
    assert (las.red[0], las.classification[0], las["intensity_2"][0]) == (51200, 2, 0.5)


def test_coordinates_that_las_cannot_hold_are_named(tmp_path):
    with pytest.raises(SurfaceError, match="NaN or infinite coordinates of 1 "):
        write(pv.PolyData(np.vstack([POINTS, [np.nan, 0, 0]])), tmp_path / "out.las")
    with pytest.warns(SurfaceWarning, match="rounded them to 1"):
        write(pv.PolyData(np.vstack([POINTS, [1e9, 0, 0]])), tmp_path / "out.las")


def test_an_index_of_the_old_file_is_dropped_and_other_records_are_kept(tmp_path):
    las = survey(tmp_path / "in.las")
    las.vlrs.append(laspy.VLR("copX", 1, "", bytes(160)))
    las.evlrs = VLRList(
        [laspy.VLR("copX", 1000, "", bytes(32)), laspy.VLR("own", 1, "Gr??e", b"a")]
    )
    las.write(tmp_path / "in.laz")
    content = (tmp_path / "in.laz").read_bytes().replace(b"copX", b"copc")
    (tmp_path / "in.laz").write_bytes(content.replace(b"Gr??e", "Größe".encode("cp1252")))
    write(read(tmp_path / "in.laz"), tmp_path / "out.las")
    after = laspy.read(tmp_path / "out.las")
    assert "copc" not in [record.user_id for record in after.vlrs]
    assert [(record.user_id, record.record_data) for record in after.evlrs] == [("own", b"a")]


def test_a_cut_coordinate_system_is_announced(tmp_path):
    survey(tmp_path / "in.las", in_extended_record=True)
    (tmp_path / "cut.las").write_bytes((tmp_path / "in.las").read_bytes()[:-10])
    with pytest.warns(SurfaceWarning, match="coordinate system"):
        assert read(tmp_path / "cut.las").n_points == 400


def test_16_bit_colours_are_scaled_for_ply(tmp_path):
    write(read(Path(__file__).parent / "cases" / "coloured.las"), tmp_path / "out.ply")
    vertex = plyfile.PlyData.read(tmp_path / "out.ply", mmap=False)["vertex"]
    assert vertex["red"].dtype == np.uint8
    assert pv.read(tmp_path / "out.ply")["RGB"][0].tolist() == [200, 100, 50]


def test_fractional_colours_are_scaled_for_ply(tmp_path):
    cloud = pv.PolyData(np.eye(3))
    cloud["RGB"] = np.tile([0.784, 1, 0.196], (3, 1))
    write(cloud, tmp_path / "out.ply")
    assert pv.read(tmp_path / "out.ply")["RGB"][0].tolist() == [200, 255, 50]
