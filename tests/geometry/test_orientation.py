import warnings

import numpy as np
import pytest
import pyvista as pv
import shapes

import pyvista_sdcpse as sd
from pyvista_sdcpse.geometry.potentials import sum_fields
from pyvista_sdcpse.neighbors.tree import build_tree


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("rise", [1.0, 2.0, 5.0])
def test_terraces_with_no_risers_all_face_up(rise, seed):
    flat = np.random.default_rng(seed).uniform(0, 60, (3600, 2))
    points = np.column_stack([flat, rise * np.floor(flat @ (0.06, 0.02))])
    assert np.mean(sd.Surface(points).normals()[:, 2] > 0) > 0.99


def test_real_terrain_faces_up(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.SurfaceWarning)
        normals = sd.read(data / "terrain-utm.pcd").sdcpse.normals()
    assert np.mean(normals[:, 2] > 0) > 0.99


def test_noise_flips_no_normals():
    sphere = shapes.random_sphere(10_000)
    noise = 0.3 * np.sqrt(4 * np.pi / 10_000) * np.random.default_rng(1).normal(size=sphere.shape)
    assert np.mean(np.sum(sd.Surface(sphere + noise).normals() * sphere, axis=1) > 0) > 0.999


def test_a_grid_of_crowded_rings_is_one_piece():
    angle, height = np.mgrid[:70, :11].reshape(2, -1) * [[2 * np.pi / 70], [np.pi / 5]]
    surface = sd.Surface(np.column_stack([np.cos(angle), np.sin(angle), height]))
    assert surface.report().n_pieces == 1
    np.testing.assert_allclose(surface.eigenmodes(2)[0], [0, 0.25], atol=0.02)


def test_a_fine_cap_on_a_coarse_tube_is_one_piece():
    rings = [(np.sin(a), -np.cos(a)) for a in [*np.linspace(0.05, 0.5, 8), 1.0, 1.5]]
    rings += [(1.0, height) for height in np.arange(0.2, 6, 0.5)]
    points = np.vstack([np.c_[radius * shapes.circle(20), np.full(20, z)] for radius, z in rings])
    assert sd.Surface(points).report().n_pieces == 1


def inward_share(points, outward):
    normals = sd.Surface(points, smoothing=None).normals()
    return np.mean(~(np.sum(normals * outward, axis=1) > 0))


def vertices_and_normals(mesh):
    mesh = mesh.clean().compute_normals(cell_normals=False, auto_orient_normals=True)
    return np.array(mesh.points, float), mesh["Normals"]


def wing(sections=15, around=160, thickness=0.12):
    """Cuts through a wing with a cusp for a tail, far apart beside the points along each."""
    angle = np.tile(2 * np.pi * (np.arange(around) + 0.5) / around, sections)
    sin, cos, half = np.sin(angle), np.cos(angle), 0.385 * thickness
    span = np.repeat(np.linspace(0, 1.5, sections), around)
    outward = np.c_[half * (cos - np.cos(2 * angle)), sin / 2, 0 * span]
    return np.c_[(1 + cos) / 2, half * sin * (1 - cos), span], outward


def head_with_ears(thickness, count):
    """The vertices of a simplified mesh with cupped ears."""
    grid = pv.ImageData(
        dimensions=(110, 90, 150), spacing=(0.025,) * 3, origin=(-1.36, -1.11, -1.1)
    )
    x, y, z = grid.points.T
    across = (abs(x) - 0.6) * np.cos(0.35) - (z - 1.45) * np.sin(0.35)
    along = (abs(x) - 0.6) * np.sin(0.35) + (z - 1.45) * np.cos(0.35)
    ears = (across / 0.45) ** 2 + ((y - 0.8 * across**2) / thickness * 2) ** 2 + (along / 0.95) ** 2
    head = (x**2 + z**2) / 0.81 + y**2 / 0.64
    mesh = grid.contour([1], np.sqrt(np.minimum(head, ears)))
    return vertices_and_normals(mesh.decimate(1 - count / mesh.n_points))


@pytest.mark.parametrize("shape", [(), (30, 100), (25, 160, 0.06)])
def test_both_faces_of_a_wing_point_outward(shape):
    points, outward = wing(*shape)
    assert np.mean(np.sum(sd.Surface(points).normals() * outward, axis=1) > 0) > 0.98


def test_the_sides_of_supplied_normals_are_kept_at_a_sharp_tail():
    points, outward = wing(30, 100)
    assert (np.sum(sd.Surface(points, normals=outward).normals() * outward, axis=1) > 0).all()


@pytest.mark.parametrize(("thickness", "count"), [(0.16, 1500), (0.1, 3000)])
def test_thin_ears_point_outward(thickness, count):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* points are unusable")
        assert inward_share(*head_with_ears(thickness, count)) < 0.015


def test_ears_far_thinner_than_the_spacing_get_a_warning():
    with pytest.warns(sd.SurfaceWarning, match="side of about .* normals is in doubt"):
        assert inward_share(*head_with_ears(0.1, 800)) < 0.08


@pytest.mark.parametrize("name", ["spot", "rocker-arm", "stanford-bunny"])
def test_the_vertices_of_real_meshes_point_outward(data, name):
    assert inward_share(*vertices_and_normals(pv.read(data / f"{name}.obj"))) < 0.001


def test_a_horned_figure_points_outward(data):
    assert inward_share(*np.hsplit(np.loadtxt(data / "oni.xyz"), 2)) < 0.02


def test_a_single_sheet_on_a_closed_body_is_not_split_into_two_faces():
    u, v = np.random.default_rng(0).uniform(0, 1, (2, 400))
    fin = np.c_[1 + u, v - 0.5, 0.1 * np.sin(5 * u)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.SurfaceWarning)
        normals = sd.Surface(np.vstack([fin, shapes.random_sphere(3000)])).normals()
    assert abs(np.sign(normals[:400][u > 0.2, 2]).mean()) == 1


def test_the_tree_sums_the_winding_number_and_fields_of_a_sphere():
    tree = build_tree(shapes.fibonacci_sphere(5000))[0]
    areas = np.full(5000, 4 * np.pi / 5000)
    fields = sum_fields(tree, tree.points, areas, np.arange(0, 5000, 7), 0.5)
    np.testing.assert_allclose(fields.winding, 0.5, atol=0.04)
    np.testing.assert_allclose(fields.repulsion, tree.points[::7] / 2, atol=0.06)
    assert (np.sum(fields.descent * tree.points[::7], axis=1) > 0).all()


@pytest.mark.parametrize(("around", "rings"), [(20, 11), (40, 11), (140, 11), (200, 21)])
def test_a_tube_of_crowded_rings_keeps_its_open_ends(around, rings):
    angle, height = np.mgrid[:around, :rings].reshape(2, -1) / [[around], [rings - 1]] * 2 * np.pi
    surface = sd.Surface(np.column_stack([np.cos(angle), np.sin(angle), height]))
    assert len(surface.triangles()) == 2 * around * (rings - 1)
    assert surface.boundary().sum() == 2 * around
    assert surface.areas().sum() == pytest.approx(4 * np.pi**2, rel=5e-3)
