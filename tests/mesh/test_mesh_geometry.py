import warnings

import numpy as np
import pytest
import pyvista as pv
from meshes import HARMLESS, arrays, cad_parts, contoured_ball, folded_sheet, icosphere
from shapes import rate, relative_rms, unit, wave

import pyvista_sdcpse as sd

SOURCES = """Arrow Circle Cone Cube CylinderStructured Disc Dodecahedron Ellipse Icosphere Plane
Polygon Rectangle Sphere Superquadric Tetrahedron Triangle Tube""".split()  # noqa: SIM905


def area_of(mesh):
    return mesh.extract_surface(algorithm=None).triangulate().area


@pytest.mark.parametrize("name", cad_parts())
def test_a_cad_part_is_one_closed_piece_with_its_area_and_total_curvature(name):
    part = cad_parts()[name]
    report, areas = part.sdcpse.report(), part.sdcpse.areas()
    assert (report.n_pieces, report.boundary.sum(), report.unusable.sum()) == (1, 0, 0)
    assert areas.sum() == pytest.approx(part.area, rel=0.01)
    total = areas @ part.sdcpse.curvature("gaussian")
    assert total == pytest.approx(0 if name == "washer" else 4 * np.pi, abs=0.2)
    if name != "washer":
        assert (np.sum(part.sdcpse.normals() * part.points, axis=1) > 0).all()


@pytest.mark.parametrize("name", [*SOURCES, "Text3D"])
def test_a_source_gives_finite_results_and_its_area(name):
    mesh = pv.Text3D("Pv8") if name == "Text3D" else getattr(pv, name)()
    surface, x = mesh.sdcpse.surface(), np.array(mesh.points[:, 0], float)
    # The default superquadric is a coarse sphere, whose flat faces lack 2% of its area.
    area = np.pi if name == "Superquadric" else area_of(mesh)
    assert surface.areas().sum() == pytest.approx(area, rel=0.01)
    results = surface.curvature(), surface.gradient() @ x, surface.diffuse(x, 0.01)
    assert all(np.isfinite(result).all() for result in results)


@pytest.mark.parametrize("name", [name for name in dir(pv) if name.startswith("Parametric")])
def test_a_parametric_surface_has_its_area(name):
    mesh = getattr(pv, name)(u_res=50, v_res=50)
    with warnings.catch_warnings():
        # VTK's normals are wrong on a few of them.
        warnings.filterwarnings("ignore", ".*not perpendicular")
        assert mesh.sdcpse.areas().sum() == pytest.approx(mesh.area, rel=0.01)
    assert np.isfinite(mesh.sdcpse.curvature("gaussian")).all()


def sphere_errors(levels, with_faces, **options):
    points, faces = icosphere(levels)
    surface = sd.Surface(points, faces=faces if with_faces else None, **options)
    field, gradient, laplacian = wave(points, points, 1.0)
    return np.array(
        [
            relative_rms(surface.laplace_beltrami() @ field, laplacian),
            relative_rms(surface.gradient() @ field, gradient),
            relative_rms(surface.curvature(), 1.0),
            abs(surface.areas().sum() / (4 * np.pi) - 1),
        ]
    )


@pytest.mark.parametrize("order", [2, 4])
def test_a_smooth_mesh_keeps_the_order_and_the_accuracy_of_its_points(order):
    coarse, fine = (sphere_errors(levels, True, order=order) for levels in (3, 4))
    assert (rate(coarse, fine) > order - 0.4).all()
    assert (fine <= 1.001 * sphere_errors(4, False, order=order)).all()


def test_normals_averaged_from_faces_give_way_and_exact_ones_are_kept():
    points, faces = icosphere(4)
    mesh = pv.PolyData.from_regular_faces(points, faces).compute_normals()
    assert relative_rms(mesh.sdcpse.curvature(order=4), 1.0) < 2e-5
    assert mesh.sdcpse.report(order=4).n_refitted == len(points)
    with pytest.warns(sd.SurfaceWarning, match="point into a closed surface"):
        np.testing.assert_allclose(mesh.sdcpse.normals(normals=-points), -points, atol=1e-14)


def test_normals_from_before_a_stretch_are_reported():
    points, faces = icosphere(4)
    axes = np.array([1.1, 1, 1])
    with pytest.warns(sd.SurfaceWarning, match="not perpendicular"):
        normals = sd.Surface(points * axes, faces=faces, normals=points).normals()
    np.testing.assert_allclose(normals, unit(points / axes), atol=1e-3)


@pytest.mark.parametrize("spoil", HARMLESS)
@pytest.mark.parametrize("shape", [pv.Icosphere(nsub=2), pv.Cone(resolution=9), pv.Box(level=7)])
def test_how_a_file_lists_the_faces_changes_nothing(shape, spoil):
    points, faces = arrays(shape)
    points = points + 1e-3 * np.sin(7 * points[:, [1, 2, 0]] + [1, 2, 3])  # no ties
    others, spoilt = spoil(points, faces, np.random.default_rng(0))
    same = np.argmin(np.linalg.norm(others[:, None] - points, axis=2), axis=1)

    def results(surface):
        field = np.sin(surface.points @ [1, 2, 3])
        return surface.curvature(), surface.laplace_beltrami() @ field, surface.gradient() @ field

    expected = results(sd.Surface(points, faces=faces))
    for found, wanted in zip(results(sd.Surface(others, faces=spoilt)), expected, strict=True):
        np.testing.assert_allclose(found, wanted[same], atol=1e-7)


def test_a_closed_mesh_faces_outward_and_an_open_one_as_it_is_wound():
    points, faces = icosphere(2)
    assert (sd.Surface(points, faces=faces[:, ::-1]).curvature() > 0).all()
    cap = pv.PolyData.from_regular_faces(points, faces[points[faces, 2].min(axis=1) > 0]).clean()
    assert (cap.sdcpse.curvature() > 0).all()
    assert (cap.flip_faces().sdcpse.curvature() < 0).all()
    assert (cap.sdcpse.curvature(viewpoint=(0, 0, 0)) < 0).all()


def test_a_moebius_strip_has_one_side_and_one_boundary():
    strip = pv.ParametricMobius(u_res=60, v_res=12)
    with pytest.warns(sd.SurfaceWarning, match="not orientable"):
        assert np.isnan(strip.sdcpse.curvature()).all()
    assert strip.sdcpse.boundary().sum() == 2 * 60


def test_the_faces_say_what_the_pieces_and_the_boundary_are():
    points, faces = icosphere(3)
    both = np.vstack([points, 1.001 * points])
    surface = sd.Surface(both, faces=np.vstack([faces[1:], faces + len(points)]))
    assert surface.report().n_pieces == 2
    assert set(np.flatnonzero(surface.boundary())) == set(faces[0])
    inner = 1.0 * (np.arange(len(both)) < len(points))
    np.testing.assert_allclose(surface.diffuse(inner, 1.0), inner, atol=1e-9)


def test_quads_polygons_and_strips_are_faces():
    dart = np.array([[0, 0, 0], [2, 1, 0], [0, 2, 0], [1.9, 1, 0]])
    for turn in range(4):
        quad = np.roll(np.arange(4), turn)[None]
        assert sd.Surface(dart, faces=quad).areas().sum() == pytest.approx(0.1)
    ell = np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]) @ np.eye(2, 3)
    assert sd.Surface(ell, faces=[np.roll(np.arange(6), 4)]).areas().sum() == pytest.approx(3)
    box = pv.Box(level=2).triangulate()
    np.testing.assert_allclose(box.strip().sdcpse.areas(), box.sdcpse.areas())


def test_a_fin_and_a_flat_triangle_do_no_harm():
    points, faces = arrays(pv.Plane(i_resolution=12, j_resolution=12))
    a, b, c = faces[150]
    n = len(points)
    points = np.vstack([points, (points[a] + points[b]) / 2, points[faces[40, 0]] + [0, 0, 0.1]])
    split = [[a, n, c], [n, b, c], [a, b, n], [*faces[40, :2], n + 1]]
    surface = sd.Surface(points, faces=np.vstack([np.delete(faces, 150, axis=0), split]))
    fin = np.linalg.norm(points[faces[40, 0]] - points[faces[40, 1]]) * 0.1 / 2
    assert surface.areas().sum() == pytest.approx(1 + fin, rel=1e-6)
    assert not surface.boundary()[n]
    x = points[:, 0]
    np.testing.assert_allclose(
        surface.solve_poisson(0.0, dirichlet=(surface.boundary(), x)), x, atol=2e-3
    )


def test_points_in_no_face_or_not_finite_are_unusable():
    points, faces = icosphere(3)
    points = np.vstack([points, [[5, 5, 5]], points[:1]])
    points[7] = np.nan
    with pytest.warns(sd.SurfaceWarning, match="2 of 644 points are unusable.*in no face"):
        curvature = sd.Surface(points, faces=faces).curvature()
    assert np.flatnonzero(np.isnan(curvature)).tolist() == [7, 642]
    assert curvature[643] == curvature[0]


@pytest.mark.parametrize(
    ("volume", "area"),
    [
        (pv.SolidSphere(), np.pi),
        (pv.ImageData(dimensions=(4, 5, 6)), 94),
        (pv.ImageData(dimensions=(4, 5, 6)).to_tetrahedra(), 94),
        (pv.RectilinearGrid([0, 1, 3.0], [0, 1, 2.0], [0, 0.5, 1]), 22),
    ],
)
def test_a_volume_is_taken_by_its_outer_surface(volume, area):
    with pytest.warns(sd.SurfaceWarning, match="outer surface"):
        areas = volume.sdcpse.areas()
    assert np.nansum(areas) == pytest.approx(area, rel=0.01)
    outside = volume.extract_surface(algorithm=None)["vtkOriginalPointIds"]
    assert set(np.flatnonzero(np.isfinite(areas))) == set(outside)


def test_a_multiblock_says_what_to_call():
    with pytest.raises(sd.SurfaceError, match=r"combine\(\).sdcpse.curvature"):
        pv.MultiBlock([pv.Sphere(), pv.Cube()]).sdcpse.curvature()


def test_without_its_faces_a_mesh_is_its_bare_points():
    sphere = pv.Icosphere(nsub=3)
    sphere.clear_data()
    bare = sd.Surface(sphere.points).areas()
    np.testing.assert_array_equal(sphere.sdcpse.areas(use_faces=False), bare)
    assert sphere.sdcpse.report(use_faces=False).n_faces == 0


def test_the_accessor_notices_new_faces():
    sphere = pv.Icosphere(nsub=2)
    kept = sphere.sdcpse.surface()
    assert sphere.sdcpse.surface() is kept
    sphere.regular_faces = sphere.regular_faces[1:]
    assert sphere.sdcpse.boundary().sum() == 3


@pytest.mark.parametrize(
    ("faces", "message"),
    [
        ([3, 0, 1, 2], "regular_faces"),
        ([[0, 1, 4]], "uses point 4"),
        ([[0, 1, -1]], "uses point -1"),
        ([[0, 1, 2.5]], "whole numbers"),
        ([[0, 1, 2], [0, 1, 2, 3]], "differ in size"),
        ([[0, 1, 1]], "No face has an area"),
    ],
)
def test_bad_faces_are_refused_by_name(faces, message):
    with pytest.raises(sd.SurfaceError, match=message):
        sd.Surface(np.eye(4, 3), faces=faces).areas()


def test_gradients_keep_their_length_over_folds():
    sheet = folded_sheet()
    slope = sheet.sdcpse.gradient() @ (sheet["flat"] @ [0.6, 0.8])
    np.testing.assert_allclose(np.linalg.norm(slope, axis=1), 1, atol=1e-6)


def test_a_tube_of_long_faces_has_its_curvatures_and_their_directions():
    tube = pv.Cylinder(radius=0.25, capping=False)
    np.testing.assert_allclose(tube.sdcpse.curvature("maximum"), 4, rtol=1e-2)
    np.testing.assert_allclose(tube.sdcpse.curvature("minimum"), 0, atol=1e-2)
    np.testing.assert_allclose(abs(tube.sdcpse.principal_directions()[:, 1, 0]), 1, atol=1e-3)


def test_marching_cubes_give_curvature_at_once_or_with_a_length():
    assert relative_rms(contoured_ball(12, binary=False).sdcpse.curvature(), 1 / 12) < 0.05
    stepped = contoured_ball(12, binary=True)
    with pytest.warns(sd.SurfaceWarning, match='Noise dominates.*smoothing="auto"'):
        stepped.sdcpse.curvature(smoothing=None)
    assert relative_rms(stepped.sdcpse.curvature(smoothing=6.0), 1 / 12) < 0.07
    assert stepped.sdcpse.areas(smoothing=6.0).sum() == pytest.approx(576 * np.pi, rel=0.02)


def test_smoothing_keeps_to_each_layer():
    points, faces = icosphere(4)
    radii = np.repeat([1.0, 1.01], len(points)) + 1e-3 * np.random.default_rng(0).normal(size=5124)
    both = np.tile(points, (2, 1)) * radii[:, None], np.vstack([faces, faces + len(points)])
    assert relative_rms(sd.Surface(both[0], faces=both[1], smoothing=0.3).curvature(), 1) < 0.05


def test_interpolation_stays_on_the_closest_face():
    sheet = folded_sheet()
    centres = sheet.cell_centers().points + np.array([0, 0, 1e-9])
    expected = sheet["flat"][sheet.regular_faces].mean(axis=1)
    np.testing.assert_allclose(sheet.sdcpse.interpolate("flat", centres), expected, atol=1e-6)
    box = pv.Box()
    with pytest.warns(sd.SurfaceWarning, match="1 of 2 points are not near"):
        found = box.sdcpse.interpolate(box.points, [[0.3, -0.2, 1.1], [0, 0, 1e3]])
    np.testing.assert_allclose(found, [[0.3, -0.2, 1], [np.nan] * 3], atol=1e-6)
