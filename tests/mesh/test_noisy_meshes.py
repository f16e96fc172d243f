import numpy as np
import pytest
import pyvista as pv
from meshes import arrays, cad_parts, contoured_ball, folded_sheet, icosphere
from scipy.spatial import ConvexHull
from shapes import obj_mesh, random_sphere, relative_rms

import pyvista_sdcpse as sd


def noisy(points, sigma):
    scatter = np.random.default_rng(41).normal(size=points.shape)
    return points + np.reshape(sigma, (-1, 1)) * scatter


def noisy_sphere(sigma, share=1.0):
    points = random_sphere(5000)
    return noisy(points, sigma * (points[:, 0] < 2 * share - 1)), ConvexHull(points).simplices, 1


def contoured(distance, spacing=(1, 1, 1)):
    counts = np.ceil(40 / np.array(spacing)).astype(int)
    image = pv.ImageData(dimensions=counts, spacing=spacing, origin=(-19.3, -19.1, -19.2))
    return arrays(image.contour([0.0], np.sign(distance(*image.points.T))))


def pleats():
    x, y = np.meshgrid(np.arange(41.0), np.arange(41.0))
    return pv.StructuredGrid(x, y, 0.3 * np.abs(x % 4 - 2))


CLEAN = {
    "capsule": lambda: cad_parts()["capsule"],
    "folded sheet": folded_sheet,
    "pleats": pleats,
    "box": lambda: pv.Box(level=15),
    "facets": lambda: pv.Icosphere(nsub=2).subdivide(2),
    "decimated": lambda: pv.Sphere(theta_resolution=90, phi_resolution=90).decimate(0.95),
    "crossing sheets": pv.ParametricBoy,
}
NOISY = {
    "slight": lambda: noisy_sphere(0.003),
    "folding the faces": lambda: noisy_sphere(0.02),
    "on one half": lambda: noisy_sphere(0.005, 0.5),
    "level set": lambda: (*arrays(contoured_ball(12, binary=False)), 12),
    "mask": lambda: (*arrays(contoured_ball(12, binary=True)), 12),
    "small mask": lambda: (*arrays(contoured_ball(6, binary=True)), 6),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_mesh_is_not_moved(name):
    points, faces = arrays(CLEAN[name]())
    default, off = sd.Surface(points, faces=faces), sd.Surface(points, faces=faces, smoothing=None)
    np.testing.assert_array_equal(default.areas(), off.areas())


@pytest.mark.parametrize("name", ["spot.obj", "rocker-arm.obj"])
def test_a_coarse_model_is_not_moved_nor_is_its_subdivision(data, name):
    model = pv.PolyData.from_regular_faces(*obj_mesh(data / name))
    for mesh in model, model.subdivide(1):
        np.testing.assert_array_equal(mesh.sdcpse.areas(), mesh.sdcpse.areas(smoothing=None))


@pytest.mark.parametrize("name", NOISY)
def test_a_noisy_mesh_is_as_good_as_its_bare_points(name):
    points, faces, radius = NOISY[name]()
    mesh, bare = sd.Surface(points, faces=faces), sd.Surface(points)
    ours, theirs = (relative_rms(each.curvature(), 1 / radius) for each in (mesh, bare))
    assert ours < min(1.1 * theirs, 0.3)
    assert mesh.areas().sum() == pytest.approx(4 * np.pi * radius**2, rel=0.015)


def test_the_true_normals_of_a_noisy_mesh_are_kept_and_those_of_its_faces_are_not():
    points, faces, _ = noisy_sphere(0.005)
    true = random_sphere(5000)
    np.testing.assert_allclose(sd.Surface(points, faces=faces, normals=true).normals(), true)
    mesh = pv.PolyData.from_regular_faces(points, faces).compute_normals(auto_orient_normals=True)
    assert relative_rms(np.abs(mesh.sdcpse.curvature()), 1) < 0.05


def test_close_noisy_layers_stay_apart():
    points, faces = icosphere(4)
    both = noisy(np.vstack([points, 1.01 * points]), 0.005), np.vstack([faces, faces + len(points)])
    surface = sd.Surface(both[0], faces=both[1])
    assert relative_rms(surface.curvature(), np.repeat([1, 1 / 1.01], len(points))) < 0.04
    inner, outer = surface.areas().reshape(2, -1).sum(axis=1)
    assert outer / inner == pytest.approx(1.01**2, abs=0.002)


def test_a_mask_of_a_thin_tube_or_of_thick_slices_has_its_area():
    points, faces = contoured(lambda x, y, z: np.hypot(np.hypot(x, y) - 14, z) - 2)
    assert sd.Surface(points, faces=faces).areas().sum() == pytest.approx(112 * np.pi**2, rel=0.03)
    points, faces = contoured(lambda x, y, z: x * x + y * y + z * z - 15**2, (0.5, 0.5, 2.5))
    assert sd.Surface(points, faces=faces).areas().sum() == pytest.approx(900 * np.pi, rel=0.03)


def test_noise_that_is_left_in_is_averaged_and_keeps_the_total_curvature():
    points, faces = icosphere(4)
    points = noisy(points, 0.015)
    mesh = sd.Surface(points, faces=faces, smoothing=None)
    with pytest.warns(sd.SurfaceWarning, match="Noise dominates"):
        mean, gaussian = mesh.curvature(), mesh.curvature("gaussian")
    with pytest.warns(sd.SurfaceWarning, match="Noise dominates"):
        bare = sd.Surface(points, smoothing=None).curvature()
    assert relative_rms(mean, 1) < 1.2 * relative_rms(bare, 1)
    assert mesh.integrate(gaussian) == pytest.approx(4 * np.pi, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["noisy", "voxels"])
def test_crumbs_around_a_mesh_do_not_change_its_curvature(kind, seed):
    rng = np.random.default_rng(seed)
    if kind == "noisy":
        (points, faces), crumb = icosphere(3), pv.Tetrahedron(radius=0.06)
        points = points + 0.01 * rng.normal(size=points.shape)
    else:
        image = pv.ImageData(dimensions=(31, 31, 31), origin=rng.random(3) - 15.5)
        image["mask"] = (np.linalg.norm(image.points, axis=1) < 12).astype(np.uint8)
        (points, faces), crumb = arrays(image.contour_labels(smoothing=False)), pv.Cube()
    alone, (corners, sides) = sd.Surface(points, faces=faces).curvature(), arrays(crumb)
    for place in random_sphere(100, seed) * rng.uniform(1.3, 2, (100, 1)) * points.max():
        points, faces = np.r_[points, corners + place], np.r_[faces, sides + len(points)]
    found = sd.Surface(points, faces=faces).curvature()
    assert relative_rms(found[: len(alone)], alone) < 0.01


@pytest.mark.parametrize(("seed", "gap"), [(0, 1e-5), (1, 1e-4), (2, 1e-3)])
def test_loose_triangles_with_cracks_get_a_warning_that_says_how_to_merge_them(seed, gap):
    points, faces = icosphere(3)
    points = points[faces.ravel()] + gap * np.random.default_rng(seed).normal(size=(faces.size, 3))
    soup = pv.PolyData.from_regular_faces(points, np.arange(faces.size).reshape(-1, 3))
    with pytest.warns(sd.SurfaceWarning, match=r"fall into \d+ pieces.*clean\(tolerance"):
        soup.sdcpse.normals()
    assert soup.clean(tolerance=10 * gap).sdcpse.report().n_pieces == 1


def contour_in_slices(thickness):
    """The unit sphere, from its distance in an image with pixels of 0.1."""
    spacing = np.array([0.1, 0.1, 0.1 * thickness])
    image = pv.ImageData(dimensions=(3 / spacing).astype(int) + 1, spacing=spacing)
    image.origin = -1.513, -1.537, -1.471
    return image.contour([0.0], 1 - np.linalg.norm(image.points, axis=1), compute_normals=False)


@pytest.mark.parametrize("use_faces", [True, False])
@pytest.mark.parametrize("thickness", [2, 2.5, 3])
def test_a_contour_in_thick_slices_gets_a_warning_whose_remedy_works(thickness, use_faces):
    ball = contour_in_slices(thickness)
    with pytest.warns(sd.SurfaceWarning, match="thick slices.*two slices"):
        curvature = ball.sdcpse.curvature(use_faces=use_faces)
    assert np.abs(curvature - 1).max() < 3
    curvature = ball.sdcpse.curvature(use_faces=use_faces, smoothing=0.2 * thickness)
    assert np.sqrt(np.mean((curvature - 1) ** 2)) < 0.04


def test_a_contour_of_cubic_voxels_is_right_without_a_warning():
    np.testing.assert_allclose(contour_in_slices(1).sdcpse.curvature(), 1, atol=0.03)
