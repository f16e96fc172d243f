import measured
import numpy as np
import pytest
import pyvista as pv
import shapes

import pyvista_sdcpse as sd

POINTS, NORMALS, MEAN, _ = shapes.ellipsoid(4000)
RNG = np.random.default_rng(0)


def test_supplied_normals_of_any_length_are_used_as_given():
    surface = sd.Surface(POINTS, normals=NORMALS * RNG.uniform(1e-3, 1e3, (4000, 1)))
    np.testing.assert_allclose(surface.normals(), NORMALS, atol=1e-14)


def test_inward_normals_keep_their_side_with_a_warning():
    with pytest.warns(sd.SurfaceWarning, match="point into a closed surface at 4000 points"):
        curvature = sd.Surface(POINTS, normals=-NORMALS).curvature()
    np.testing.assert_allclose(curvature, -MEAN, rtol=0.01)


@pytest.mark.parametrize("ball", [shapes.fibonacci_sphere(1500), shapes.circle(200)])
def test_inward_normals_are_right_for_a_cavity_but_not_for_a_neighbour(ball):
    normals = np.vstack([ball, -ball])
    hollow = sd.Surface(np.vstack([2 * ball, ball]), normals=normals)
    np.testing.assert_allclose(hollow.normals(), normals, atol=1e-14)
    with pytest.warns(sd.SurfaceWarning, match=f"closed surface at {len(ball)} points"):
        sd.Surface(np.vstack([2 * ball, ball + 4]), normals=normals).normals()


def test_inward_normals_need_no_warning_on_an_open_piece_or_with_a_viewpoint():
    bowl = shapes.hemisphere(1000)[0]
    np.testing.assert_allclose(sd.Surface(bowl, normals=-bowl).normals(), -bowl, atol=1e-14)
    room = sd.Surface(POINTS, normals=-NORMALS, viewpoint=(0, 0, 0))
    np.testing.assert_allclose(room.normals(), -NORMALS, atol=1e-14)


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_missing_normals_are_estimated_on_the_side_of_the_rest(filler):
    normals = np.where(POINTS[:, :1] > 0.5, filler, -NORMALS)
    surface = sd.Surface(POINTS, normals=normals)
    with pytest.warns(sd.SurfaceWarning, match="point into"):
        np.testing.assert_allclose(surface.curvature(), -MEAN, rtol=0.01)
    assert surface.report().n_estimated == (POINTS[:, 0] > 0.5).sum()


@pytest.mark.parametrize(
    "flipped", [RNG.random(4000) < 0.5, RNG.random(4000) < 0.01, POINTS[:, 2] > 0.3]
)
def test_mixed_signs_are_mended(flipped):
    surface = sd.Surface(POINTS, normals=np.where(flipped[:, None], -NORMALS, NORMALS))
    np.testing.assert_allclose(surface.normals(), NORMALS, atol=1e-14)
    assert surface.report().n_flipped == flipped.sum()


@pytest.mark.parametrize("edit", ["stretch", "turn"])
def test_stale_normals_are_replaced_with_a_warning(edit):
    sphere = shapes.fibonacci_sphere(4000)
    points, exact = (POINTS, MEAN) if edit == "stretch" else (sphere[:, [1, 2, 0]], 1.0)
    with pytest.warns(sd.SurfaceWarning, match="not perpendicular"):
        curvature = sd.Surface(points, normals=sphere).curvature()
    np.testing.assert_allclose(curvature, exact, rtol=0.01)


@pytest.mark.parametrize(("stretch", "subdivisions"), [(1.1, 4), (1.05, 4), (0.9, 3)])
def test_normals_stored_before_a_slight_stretch_are_replaced(stretch, subdivisions):
    sphere, axes = pv.Icosphere(nsub=subdivisions).points.astype(float), np.array([stretch, 1, 1])
    points = sphere * axes
    size = np.linalg.norm(points / axes**2, axis=1)
    mean = (axes @ axes - (points**2).sum(1)) / (2 * axes.prod() ** 2 * size**3)
    with pytest.warns(sd.SurfaceWarning, match="not perpendicular"):
        curvature = sd.Surface(points, normals=sphere).curvature()
    assert np.sqrt(np.mean((curvature / mean - 1) ** 2)) < (0.003 if subdivisions == 4 else 0.012)


@pytest.mark.parametrize("name", ["spot", "rocker-arm", "stanford-bunny"])
def test_normals_from_the_faces_of_real_meshes_are_kept(data, name):
    mesh = pv.read(data / f"{name}.obj").clean().compute_normals(cell_normals=False)
    normals = sd.Surface(mesh.points, normals=mesh["Normals"]).normals()
    np.testing.assert_allclose(normals, mesh["Normals"], atol=1e-6)


def test_normals_gone_stale_in_one_place_are_replaced_there():
    sphere = shapes.fibonacci_sphere(20_000)
    points = sphere * (1 + 0.05 * np.exp(-200 * (1 - sphere[:, 2:])))
    with pytest.warns(sd.SurfaceWarning, match="not perpendicular"):
        curvature = sd.Surface(points, normals=sphere).curvature()
    np.testing.assert_allclose(curvature, sd.Surface(points).curvature(), atol=0.02)


@pytest.mark.parametrize("mesh", [pv.Sphere(), pv.ParametricTorus(), pv.Plane(), pv.Icosphere()])
def test_the_normals_of_a_mesh_are_not_taken_for_stale(mesh):
    mesh = mesh.compute_normals(cell_normals=False)
    assert mesh.sdcpse.report().n_estimated == 0


@pytest.mark.parametrize("side", [1, -1])
def test_a_viewpoint_turns_a_scan_towards_it(side):
    points = shapes.hemisphere(2000)[0]
    normals = sd.Surface(points, viewpoint=(0, 0, 10 * side)).normals()
    np.testing.assert_allclose(normals, side * points, atol=0.01)


def test_a_viewpoint_inside_a_room_turns_the_walls_inward():
    np.testing.assert_allclose(
        sd.Surface(POINTS, viewpoint=(0.3, 0, 0)).normals(), -NORMALS, atol=1e-3
    )


@pytest.mark.parametrize("bend", [1, -1, 0])
def test_terrain_faces_up(bend):
    points = shapes.disc(2000)[0]
    points[:, 2] = bend * np.sum(points**2, axis=1)
    assert (sd.Surface(points).normals()[:, 2] > 0).all()


@pytest.mark.parametrize("seed", range(2))
def test_normals_from_the_slivers_of_marching_cubes_are_not_stale(seed):
    mesh = measured.lumpy_cell(seed).compute_normals(cell_normals=False, auto_orient_normals=True)
    assert mesh.sdcpse.report().n_estimated == mesh.sdcpse.report(use_faces=False).n_estimated == 0
