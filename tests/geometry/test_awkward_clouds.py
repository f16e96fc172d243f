"""Clouds as people have them, each against a known answer."""

import numpy as np
import pytest
import pyvista as pv
import shapes
from shapes import relative_rms

import pyvista_sdcpse as sd

SPHERE = shapes.fibonacci_sphere(6000)
SPACING = np.sqrt(4 * np.pi / len(SPHERE))


def assert_unit_sphere(surface, points, chosen=slice(None), within=0.02):
    """Curvature 1 at every chosen point, and the Laplacian of a harmonic."""
    assert np.abs(surface.curvature()[chosen] - 1).max() < within
    harmonic = shapes.y40(np.nan_to_num(points))
    found = (surface.laplace_beltrami() @ harmonic)[chosen]
    assert relative_rms(found, -20 * harmonic[chosen]) < within


def grid(nx, ny, dx=1.0, dy=1.0):
    return np.mgrid[:nx, :ny, :1].reshape(3, -1).T * [dx, dy, 1.0]


@pytest.mark.parametrize("copies", [2, 6, 40])
def test_repeats_act_as_one_point(copies):
    base = shapes.random_sphere(1000)
    points = np.tile(base, (copies, 1))
    once, repeated = sd.Surface(base), sd.Surface(points)
    np.testing.assert_allclose(repeated.curvature(), np.tile(once.curvature(), copies))
    np.testing.assert_allclose(
        repeated.laplace_beltrami() @ points[:, 2],
        np.tile(once.laplace_beltrami() @ base[:, 2], copies),
        atol=1e-9,
    )
    assert repeated.areas().sum() == pytest.approx(once.areas().sum())
    assert repeated.report().n_repeats == 1000 * (copies - 1)


@pytest.mark.parametrize(("share", "offset"), [(0.02, 1e-12), (0.02, 1e-7), (1, 1e-9), (1, 1e-5)])
def test_near_repeats_do_no_harm(share, offset):
    rng = np.random.default_rng(0)
    twins = SPHERE[rng.random(len(SPHERE)) < share]
    points = np.vstack([SPHERE, twins + offset * rng.normal(size=twins.shape)])
    assert_unit_sphere(sd.Surface(points), points, within=0.03)


def test_rows_that_are_not_finite_get_nan_and_one_warning():
    points = SPHERE.copy()
    points = np.insert(points, np.arange(0, 6000, 20), np.nan, axis=0)
    points[0] = [1.0, np.inf, 0.0]
    bad = ~np.isfinite(points).all(axis=1)
    surface = sd.Surface(points)
    with pytest.warns(sd.SurfaceWarning, match="300 of 6300") as caught:
        curvature, matrix = surface.curvature(), surface.laplace_beltrami().to_scipy()
    assert len(caught) == 1
    np.testing.assert_array_equal(np.isnan(curvature), bad)
    np.testing.assert_array_equal(surface.report().unusable, bad)
    assert matrix[bad].nnz == matrix[:, bad].nnz == 0
    np.testing.assert_allclose(curvature[~bad], sd.Surface(SPHERE).curvature())


@pytest.mark.parametrize(
    "strays",
    [
        [[0, 0, 0]],
        [[0, 0, 1.5], [9, 9, 9], [-1e9, 0, 0]],
        [[0, 0, 0]] * 5000,
        [[3, 0, 0], [3.01, 0, 0], [3, 0.01, 0], [3, 0, 0.01]],
    ],
    ids=["centre", "far", "camera zeros", "clump"],
)
def test_isolated_points_get_nan_and_spoil_nothing(strays):
    surface = sd.Surface(np.vstack([SPHERE, strays]))
    with pytest.warns(sd.SurfaceWarning, match=f"{len(strays)} of"):
        curvature = surface.curvature()
    assert np.isnan(curvature[len(SPHERE) :]).all()
    np.testing.assert_allclose(curvature[: len(SPHERE)], sd.Surface(SPHERE).curvature())


def test_a_remote_point_in_the_plane_of_a_flat_cloud_is_isolated():
    with pytest.warns(sd.SurfaceWarning, match="1 of 901"):
        curvature = sd.Surface(np.vstack([grid(30, 30), [[80, 15, 0]]])).curvature()
    np.testing.assert_allclose(curvature, [0] * 900 + [np.nan], atol=1e-12)


@pytest.mark.parametrize("sample", [shapes.fibonacci_sphere, shapes.random_sphere])
@pytest.mark.parametrize("scatter", ["box", "close"])
def test_one_percent_of_outliers_spoil_nothing(sample, scatter):
    rng = np.random.default_rng(1)
    outliers = rng.uniform(-1.3, 1.3, (200, 3))
    if scatter == "close":
        outliers = shapes.unit(outliers) * (1 + 0.05 * rng.normal(size=(200, 1)))
    points = np.vstack([sample(20_000), outliers])
    surface = sd.Surface(points)
    with pytest.warns(sd.SurfaceWarning, match="unusable"):
        lost = np.isnan(surface.curvature())
    assert lost[20_000:].mean() > 0.97
    assert not lost[:20_000].any()
    assert_unit_sphere(surface, points, slice(20_000))


def test_separate_pieces_each_face_outward():
    pieces = [(1.0, 0.0, 4000), (0.7, 0.0, 3000), (0.3, 1.4, 300), (1e-3, 5.0, 500)]
    points = np.vstack([r * shapes.fibonacci_sphere(n) + [x, 0, 0] for r, x, n in pieces])
    radii = np.concatenate([np.full(n, r) for r, _, n in pieces])
    surface = sd.Surface(points)
    np.testing.assert_allclose(surface.curvature() * radii, 1, atol=0.03)
    assert surface.report().n_pieces == 4


def test_integer_coordinates_are_used_as_they_are():
    points = np.rint(SPHERE * 1e6).astype(np.int32)
    np.testing.assert_allclose(sd.Surface(points).curvature(), 1e-6, rtol=5e-3)


def test_float32_far_from_the_origin_warns_only_when_rounding_matters():
    np.testing.assert_allclose(sd.Surface((SPHERE + 10).astype("f4")).curvature(), 1, atol=0.01)
    for dtype in "f4", "f8":
        rounded = (SPHERE + 1e5).astype("f4").astype(dtype)
        with pytest.warns(sd.SurfaceWarning, match="rounded to 0.0078.*float32"):
            sd.Surface(rounded, smoothing=None).normals()
    np.testing.assert_allclose(sd.Surface(rounded).curvature(), 1, atol=0.05)


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("stretch", [1, 2, 10])
def test_flat_grids_and_scan_lines_differentiate_quadratics_exactly(order, stretch):
    points = (
        grid(30 * stretch, 24, dy=stretch)
        @ np.linalg.qr(np.cos(np.ogrid[1:10].reshape(3, 3) ** 2))[0]
    )
    surface = sd.Surface(points, order=order)
    np.testing.assert_allclose(surface.curvature(), 0, atol=1e-8)
    np.testing.assert_allclose(
        surface.laplace_beltrami("free") @ (points**2).sum(axis=1), 4, atol=1e-5
    )
    assert surface.boundary().sum() == 2 * (30 * stretch + 24) - 4
    assert surface.areas().sum() == pytest.approx((30 * stretch - 1) * 23 * stretch, rel=1e-6)


@pytest.mark.parametrize("order", [2, 4])
def test_scan_lines_on_a_cylinder(order):
    angle, z = np.mgrid[0 : 2 * np.pi : 601j, 0:3.1:0.105].reshape(2, -1)
    points = np.column_stack([np.cos(angle), np.sin(angle), z])
    surface = sd.Surface(points, order=order)
    np.testing.assert_allclose(surface.curvature(), 0.5, atol=0.01)
    field = np.cos(z) * points[:, 0]
    assert relative_rms(surface.laplace_beltrami("free") @ field, -2 * field) < 0.01


@pytest.mark.parametrize(("resolution", "within"), [(30, 0.15), (100, 0.02), (200, 0.01)])
def test_the_crowded_poles_of_a_globe(resolution, within):
    globe = pv.Sphere(radius=1, theta_resolution=resolution, phi_resolution=resolution)
    points = shapes.unit(globe.points.astype(float))
    surface = sd.Surface(points)
    assert_unit_sphere(surface, points, within=within)
    assert not surface.boundary().any()
    assert surface.areas().sum() == pytest.approx(4 * np.pi, rel=within / 10)


def test_spacing_that_varies_a_hundredfold():
    # A Möbius map of the sphere shrinks one pole tenfold, and stretches the other as much.
    even = shapes.fibonacci_sphere(40_000)
    plane = 10 * even[:, :2] / (1 - even[:, 2:])
    squared = (plane**2).sum(axis=1, keepdims=True)
    points = np.hstack([2 * plane, squared - 1]) / (squared + 1)
    surface = sd.Surface(points)
    assert_unit_sphere(surface, points, within=0.03)
    assert not surface.boundary().any()


@pytest.mark.parametrize("jump", [3, 10, 100])
def test_a_sudden_jump_in_spacing_is_no_boundary(jump):
    coarse = shapes.fibonacci_sphere(4000)
    angle = min(2.0 / jump, 0.6) * (1.5 if jump == 100 else 1)
    count = np.arange(int(4000 * jump**2 * (1 - np.cos(angle)) / 2))
    z = 1 - (2 * count + 1) / (4000 * jump**2)
    ring = np.sqrt(1 - z * z) * np.exp(1j * shapes.GOLDEN_ANGLE * count)
    points = np.vstack([coarse[coarse[:, 2] < np.cos(angle)], np.c_[ring.real, ring.imag, z]])
    surface = sd.Surface(points)
    assert_unit_sphere(surface, points, within=0.05)
    assert not surface.boundary().any()
    assert surface.report().n_pieces == 1


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("gap", [0.5, 1.0, 2.5])
@pytest.mark.parametrize("kind", ["grids", "discs", "spheres"])
def test_supports_do_not_jump_between_close_sheets(kind, gap, order):
    first, second = {
        "grids": (grid(40, 40), grid(40, 40) + np.array([0, 0, gap])),
        "discs": (shapes.disc(2000)[0], shapes.disc(2000, seed=1)[0] + [0, 0, 0.04 * gap]),
        "spheres": (SPHERE, SPHERE[:, ::-1] * (1 + gap * SPACING)),
    }[kind]
    surface = sd.Surface(np.vstack([first, second]), order=order)
    matrix, split = surface.laplace_beltrami().to_scipy(), len(first)
    assert matrix[:split, split:].nnz == matrix[split:, :split].nnz == 0
    exact = 1 / np.linalg.norm(surface.points, axis=1) if kind == "spheres" else 0
    np.testing.assert_allclose(surface.curvature(), exact, atol=0.01)


def regular_box(size, spacing):
    cells = np.rint(np.array(size) / spacing).astype(int)
    points = np.indices(cells + 1).reshape(3, -1).T
    outward = (points == cells).astype(float) - (points == 0)
    on = outward.any(axis=1)
    return (points[on] - cells / 2) * spacing, shapes.unit(outward[on])


BOXES = {
    "random box": lambda: shapes.box(10_000, (1, 0.7, 0.5)),
    "regular box": lambda: regular_box((1, 0.7, 0.5), 0.025),
    "random plate": lambda: shapes.box(8000, (1, 1, 0.016)),
    "thicker random plate": lambda: shapes.box(8000, (1, 1, 0.03), seed=1),
    "regular plate": lambda: regular_box((1, 1, 0.02), 0.02),
    "thicker regular plate": lambda: regular_box((1, 1, 0.04), 0.02),
}


@pytest.mark.parametrize("name", BOXES)
def test_normals_of_boxes_and_thin_plates_face_outward(name):
    points, outward = BOXES[name]()
    surface = sd.Surface(points)
    assert np.mean(np.sum(surface.normals() * outward, axis=1) > 0) >= 0.99
    inner = (np.abs(points[:, :2]) < 0.35 * np.ptp(points[:, :2], axis=0)).all(axis=1)
    np.testing.assert_allclose(surface.curvature()[inner], 0, atol=1e-6)
    top, bottom = inner & (points[:, 2] > 0), points[:, 2] < 0
    assert surface.laplace_beltrami().to_scipy()[top][:, bottom].nnz == 0


@pytest.mark.parametrize("name", [name for name in BOXES if name != "regular plate"])
def test_boxes_and_thin_plates_are_closed(name):
    surface = sd.Surface(BOXES[name]()[0])
    assert surface.report().n_pieces == 1
    assert surface.boundary().mean() < 0.002


@pytest.mark.parametrize("name", ["stanford-bunny.obj", "spot.obj", "rocker-arm.obj"])
def test_normals_of_real_models_agree_with_their_faces(data, name):
    points, faces = shapes.obj_mesh(data / name)
    corners, truth = points[faces], np.zeros_like(points)
    np.add.at(
        truth,
        faces,
        np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, None],
    )
    agreement = np.sum(sd.Surface(points).normals() * truth, axis=1)[truth.any(axis=1)]
    assert np.mean(agreement > 0) >= 0.995


def moebius():
    angle, across = np.mgrid[0 : 2 * np.pi : 301j, -0.3:0.3:25j][:, :-1].reshape(2, -1)
    radius = 1 + across * np.cos(angle / 2)
    points = np.c_[radius * np.cos(angle), radius * np.sin(angle), across * np.sin(angle / 2)]
    return points, across, radius**2 + across**2 / 4, angle


def test_a_moebius_strip_has_a_laplacian_and_gaussian_curvature_but_no_mean():
    points, across, metric, angle = moebius()
    surface = sd.Surface(points)
    slope = 2 * (1 + across * np.cos(angle / 2)) * np.cos(angle / 2) + across / 2
    exact = 2 + across * slope / metric
    assert relative_rms(surface.laplace_beltrami("free") @ across**2, exact) < 2e-3
    assert relative_rms(surface.curvature("gaussian"), -1 / (4 * metric**2)) < 1e-2
    with pytest.warns(sd.SurfaceWarning, match="7500 points .* not orientable"):
        assert np.isnan(surface.curvature()).all()


@pytest.mark.parametrize("kind", ["random", "small", "lattice"])
def test_points_that_fill_a_volume_get_nan(kind):
    points = np.random.default_rng(0).random((5000 if kind == "random" else 500, 3))
    if kind == "lattice":
        points = np.indices((15, 15, 15)).reshape(3, -1).T
    surface = sd.Surface(points)
    with pytest.warns(sd.SurfaceWarning, match="filling a volume"):
        assert np.isnan(surface.curvature()).all()
    assert surface.laplace_beltrami().to_scipy().nnz == surface.gradient().to_scipy().nnz == 0
    assert np.isnan(surface.areas()).all()
    assert "volume" in str(surface.report())


def test_a_volume_does_not_spoil_a_surface_beside_it():
    points = np.vstack([SPHERE, np.random.default_rng(0).random((3000, 3)) + 2])
    surface = sd.Surface(points)
    with pytest.warns(sd.SurfaceWarning, match="3000 of 9000"):
        surface.normals()
    assert_unit_sphere(surface, points, slice(len(SPHERE)))


def test_heat_crosses_the_sharp_edge_of_a_flat_ellipsoid():
    """The modes are those of a disc: with no flux at its edge, and with the edge held at zero."""
    values, _ = sd.Surface(shapes.fibonacci_sphere(8000) * (1, 1, 0.02)).eigenmodes(4)
    np.testing.assert_allclose(values, [0, 1.8412**2, 1.8412**2, 2.4048**2], rtol=0.02)
