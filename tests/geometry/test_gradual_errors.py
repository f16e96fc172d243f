"""A small change of the input makes a small change of the answer, or gets a warning."""

import measured
import numpy as np
import pytest
import pyvista as pv
import shapes
from hypothesis import given, settings
from hypothesis import strategies as st
from pyvista import examples
from shapes import relative_rms

import pyvista_sdcpse as sd


def error_of(dataset):
    return relative_rms(dataset.sdcpse.curvature(), dataset["true_mean"])


@pytest.mark.parametrize(("count", "seed"), [(4000, 1), (10_000, 2)])
def test_less_noise_never_gives_much_more_error(count, seed):
    noises = 10.0 ** np.arange(-5, 0.1, 0.5)
    errors = np.array([error_of(measured.noisy_sphere(count, each, seed)) for each in noises])
    assert (np.maximum.accumulate(errors) < 1.5 * errors).all()
    assert errors[noises < 0.002].max() < 0.003


@pytest.mark.parametrize(("gap", "noise"), [(1, 0.03), (2, 0.003), (2, 0.03), (4, 0.1)])
def test_close_noisy_sheets_are_two_pieces_with_their_own_curvature(gap, noise):
    sheets = measured.two_sheets(5000, gap, noise, seed=1)
    assert error_of(sheets) < 0.03
    assert sheets.sdcpse.report().n_pieces == 2


@pytest.mark.filterwarnings("ignore:.* points are unusable")
@pytest.mark.parametrize("gap", [0.35, 0.5])
def test_sheets_too_close_for_their_noise_get_a_warning(gap):
    with pytest.warns(sd.SurfaceWarning, match="two layers.*supply faces"):
        measured.two_sheets(5000, gap, 0.03).sdcpse.normals()


@pytest.mark.parametrize(("shift", "noise"), [(0.01, 0), (0.1, 0), (0.1, 0.05), (0.2, 0)])
def test_slightly_misaligned_scans_are_one_surface(shift, noise):
    assert error_of(measured.misregistered_scans(6000, shift, noise, seed=3)) < 0.05


@pytest.mark.filterwarnings("ignore:.* points are unusable")
@pytest.mark.parametrize(("shift", "noise"), [(0.7, 0), (1, 0.05), (2, 0), (2, 0.05), (3, 0)])
def test_badly_misaligned_scans_get_a_warning(shift, noise):
    with pytest.warns(sd.SurfaceWarning, match="misaligned"):
        measured.misregistered_scans(6000, shift, noise, seed=3).sdcpse.normals()


@pytest.mark.parametrize(
    ("count", "noise", "seed"), [(1000, 0.3, 0), (700, 0.2, 1), (1500, 0.4, 2)]
)
def test_a_coarse_noisy_torus_has_its_area(count, noise, seed):
    area = measured.coarse_noisy_torus(count, noise, seed).sdcpse.areas().sum()
    assert area == pytest.approx(1.6 * np.pi**2, rel=0.03)


@pytest.mark.parametrize(("voxel", "shift"), [(0.25, 0.013), (0.3, 0.02), (0.4, 0.05)])
def test_the_contour_of_a_mask_has_its_curvature(voxel, shift):
    assert error_of(measured.torus_mesh(voxel=voxel, shift=shift)) < 0.06


@pytest.mark.parametrize("voxel", [0.2, 0.3, 0.4])
@pytest.mark.parametrize("how", ["blurred", "contour_labels"])
def test_a_mesh_of_a_smoothed_mask_points_to_from_labels(how, voxel):
    mesh = measured.torus_mesh(how, voxel=voxel, shift=0.03)
    with pytest.warns(sd.SurfaceWarning, match="from_labels"):
        mesh.sdcpse.curvature()
    assert "from_labels" in str(mesh.sdcpse.report())


def rippled(places, across):
    x, y = np.pi / 2 * places.T
    return np.column_stack([places, 0.2 * np.sin(x + 0.3) * np.cos(across * y + 0.4)])


@pytest.mark.parametrize(("jitter", "across"), [(0, 0), (0.3, 0), (0.3, 0.5)])
def test_exact_ripples_four_spacings_long_stay(jitter, across):
    places = np.mgrid[:60, :60].reshape(2, -1).T
    points = rippled(places + np.random.default_rng(0).uniform(-jitter, jitter, (3600, 2)), across)
    np.testing.assert_array_equal(sd.Surface(points).fitted_points(), points)


@pytest.mark.parametrize("jitter", [0, 0.1, 0.2])
def test_ripples_that_pass_for_noise_get_a_warning(jitter):
    places = np.mgrid[:60, :60].reshape(2, -1).T
    places = places + np.random.default_rng(0).uniform(-jitter, jitter, places.shape)
    with pytest.warns(sd.SurfaceWarning, match="Regular ripples.*smoothing=None"):
        sd.Surface(rippled(places, 1)).normals()


@pytest.mark.parametrize("noise", [0.003, 0.05, 0.3])
def test_noisy_heights_on_a_grid_are_no_ripples(noise):
    places = np.mgrid[:60, :60].reshape(2, -1).T
    heights = np.sin(places[:, 0] / 10) + noise * np.random.default_rng(0).normal(size=3600)
    fitted = sd.Surface(np.column_stack([places, heights])).fitted_points()
    assert np.std(fitted[:, 2] - np.sin(fitted[:, 0] / 10)) < noise / 2


@pytest.mark.parametrize("use_faces", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_gaussian_curvature_of_a_lumpy_cell_integrates_to_four_pi(seed, use_faces):
    cell = measured.lumpy_cell(seed).sdcpse.surface(use_faces=use_faces)
    assert cell.integrate(cell.curvature("gaussian")) == pytest.approx(4 * np.pi, rel=1e-6)


@pytest.mark.parametrize("level", [0, 3, 12])
def test_the_mean_curvature_of_a_box_lies_in_its_edges(level):
    box = pv.Box(level=level).sdcpse
    assert box.integrate(box.curvature()) == pytest.approx(6 * np.pi, rel=1e-3)


@pytest.mark.parametrize(("normal", "height"), [("z", 0.3), ((1, 2, 3), 0.1), ("x", 0.0)])
@pytest.mark.parametrize("subdivisions", [3, 4])
def test_a_clipped_sphere_has_its_curvature_at_the_cut(subdivisions, normal, height):
    cap = pv.Icosphere(nsub=subdivisions).clip(normal, origin=(0.01, 0, height))
    cap.clear_data()
    assert relative_rms(cap.sdcpse.curvature()[cap.sdcpse.boundary()], 1.0) < 0.05


def test_a_mesh_that_is_wound_inward_or_down_gets_a_warning_where_that_matters():
    ball = pv.Icosphere(nsub=3)
    holed = pv.PolyData.from_regular_faces(ball.points, ball.regular_faces[1:, ::-1])
    terrain = pv.PolyData(rippled(shapes.disc(500)[0][:, :2], 1)).delaunay_2d()
    if terrain.face_normals[:, 2].mean() > 0:
        terrain = terrain.flip_faces()
    for mesh, side in (holed, "into a closed surface"), (terrain, "down"):
        mesh.sdcpse.areas()
        with pytest.warns(sd.SurfaceWarning, match=f"point {side}.*flip_faces"):
            curvature = mesh.sdcpse.curvature()
        np.testing.assert_allclose(mesh.flip_faces().sdcpse.curvature(), -curvature, atol=1e-6)


def test_a_precise_lidar_sweep_has_hardly_any_normal_edge_on():
    room = measured.lidar_room(16, 1800, 0.005)
    facing = -np.vecdot(room.sdcpse.normals(viewpoint=(0, 0, 0)), shapes.unit(room.points))
    assert np.mean(facing < 0.05) < 0.01


CLOUDS = {
    "exact": lambda seed: shapes.box(3000, seed=seed)[0],
    "faint": lambda seed: measured.noisy_sphere(3000, 0.001, seed).points,
    "noisy": lambda seed: measured.coarse_noisy_torus(4000, 0.2, seed).points,
    "sheets": lambda seed: measured.two_sheets(3000, 2, 0.02, seed).points,
    "voxels": lambda seed: measured.voxel_membrane(10 + seed % 3, 2).points,
}


@pytest.mark.filterwarnings("ignore:Noise dominates")
@pytest.mark.parametrize("name", CLOUDS)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000), other=st.sampled_from(list(CLOUDS)), size=st.floats(0.1, 10))
def test_shuffling_and_a_distant_piece_change_no_curvature(name, seed, other, size):
    points, distant = np.array(CLOUDS[name](seed)), size * np.array(CLOUDS[other](seed + 1))
    both = np.vstack([points, distant + 3 * (np.ptp(points) + np.ptp(distant))])
    order = np.random.default_rng(seed).permutation(len(both))
    found = sd.Surface(both[order]).curvature()[np.argsort(order)[: len(points)]]
    alone = sd.Surface(points).curvature()
    assert np.mean(np.abs(found - alone) <= 0.01 * np.abs(alone) + 1e-9) > 0.999


@pytest.mark.parametrize("how", ["smooth", "smooth_taubin"])
def test_a_noisy_mesh_that_was_smoothed_before_gets_a_warning(how):
    ball = measured.with_noise(pv.Icosphere(nsub=5), 0.003)
    ball.clear_data()
    options = {"relaxation_factor": 0.1} if how == "smooth" else {}
    with pytest.warns(sd.SurfaceWarning, match="faint terraces or bumps"):
        getattr(ball, how)(**options).sdcpse.curvature()


@pytest.mark.parametrize("side", [1, -1])
def test_a_labyrinth_or_the_bottom_of_a_ball_faces_no_wrong_way(side):
    image = pv.ImageData(dimensions=(30,) * 3, spacing=(0.3,) * 3, origin=(0.01, 0.02, 0.03))
    level = side * (np.sin(image.points) * np.cos(image.points[:, [1, 2, 0]])).sum(axis=1)
    gyroid = image.contour([0], level).extract_largest()
    assert np.median(np.abs(gyroid.sdcpse.curvature())) < 0.02
    cap = pv.Icosphere(nsub=3).clip("z", origin=(0, 0, -0.53))
    assert np.median(cap.sdcpse.curvature()) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("label", [2, 6, 10])
def test_the_bare_vertices_of_a_segmented_organ_have_the_area_of_its_mesh(label):
    tissues = examples.load_frog_tissues()
    tissues = tissues.extract_subset(tissues.extent, rate=(2, 2, 2))
    organ = (
        tissues.contour([0.5], 1.0 * (tissues.active_scalars == label)).extract_largest().clean()
    )
    with_faces = sd.Surface(organ.points, faces=organ.regular_faces).areas().sum()
    assert with_faces < 0.95 * organ.area
    assert sd.Surface(organ.points).areas().sum() == pytest.approx(with_faces, rel=0.05)
