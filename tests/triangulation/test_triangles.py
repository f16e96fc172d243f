"""`triangles()` on clouds whose surface is known."""

import igl
import numpy as np
import open_surfaces
import pytest
import pyvista as pv
import robust_laplacian
import shapes
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh
from scipy.spatial.transform import Rotation

import pyvista_sdcpse as sd

LENIENT = pytest.mark.filterwarnings("ignore::pyvista_sdcpse.SurfaceWarning")


def sides(triangles):
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def as_set(rows):
    return set(map(tuple, rows.tolist()))


def border(triangles):
    edges = as_set(sides(triangles))
    return np.array([edge for edge in edges if edge[::-1] not in edges], int).reshape(-1, 2)


def euler_characteristic(triangles):
    return len(np.unique(triangles)) - len(as_set(np.sort(sides(triangles)))) + len(triangles)


def is_oriented_manifold(triangles):
    """No edge is run twice the same way, so none has three triangles; and no triangle repeats."""
    count = len(triangles)
    return len(as_set(sides(triangles))) == 3 * count and len(as_set(np.sort(triangles))) == count


def area(points, triangles):
    a, b, c = np.asarray(points, float)[triangles.T]
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def spectrum(stiffness, mass):
    start = np.random.default_rng(0).normal(size=mass.shape[0])
    return np.sort(eigsh(stiffness, 21, mass, sigma=-1 / mass.sum(), v0=start)[0])[1:]


def cotangent_spectrum(points, triangles):
    return spectrum(-igl.cotmatrix(points, triangles), igl.massmatrix(points, triangles))


def model(path):
    points, faces = shapes.obj_mesh(path)
    used, faces = np.unique(faces, return_inverse=True)
    return points[used], faces.reshape(-1, 3).astype(np.int64)


def grid(m, n):
    return np.mgrid[:m, :n, :1].reshape(3, -1).T.astype(float)


def assert_closed(triangles, characteristic):
    assert is_oriented_manifold(triangles)
    assert len(border(triangles)) == 0
    assert euler_characteristic(triangles) == characteristic


def agreement(surface):
    """By triangle, its normal's product with the sum of its corners' normals."""
    triangles = surface.triangles()
    a, b, c = surface.fitted_points()[triangles.T]
    return np.vecdot(np.cross(b - a, c - a), surface.normals()[triangles].sum(axis=1))


@pytest.mark.parametrize(("n", "seed"), [*((2000, seed) for seed in range(20)), (10_000, 0)])
def test_a_random_sphere_and_a_jittered_torus_are_watertight(n, seed):
    for points, characteristic in (
        (shapes.random_sphere(n, seed), 2),
        (shapes.torus(n, seed=seed)[0], 0),
    ):
        surface = sd.Surface(points)
        assert_closed(surface.triangles(), characteristic)
        assert len(np.unique(surface.triangles())) == len(points)
        assert (agreement(surface) > 0).all()


def test_a_flat_ellipsoid_is_watertight_round_its_sharp_edge():
    assert_closed(sd.Surface(shapes.fibonacci_sphere(8000) * (1, 1, 0.02)).triangles(), 2)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("m", "n"), [(30, 20), (9, 41)])
def test_an_exact_grid_has_two_triangles_in_each_square_at_any_tilt(m, n, seed, dtype):
    turn = Rotation.random(random_state=seed) if seed else Rotation.identity()
    points = turn.apply(grid(m, n)).astype(dtype)
    triangles = sd.Surface(points).triangles()
    assert len(triangles) == 2 * (m - 1) * (n - 1)
    assert is_oriented_manifold(triangles)
    assert area(points, triangles) == pytest.approx((m - 1) * (n - 1), rel=1e-5)


@pytest.mark.parametrize("sampling", ["jittered", "random", "cut"])
def test_an_annulus_keeps_its_hole(sampling):
    points = open_surfaces.sample("disc", sampling, 3000)[0]
    points = points[np.linalg.norm(points, axis=1) > 0.3]
    triangles = sd.Surface(points).triangles()
    assert euler_characteristic(triangles) == 0
    assert np.linalg.norm(points[triangles].mean(axis=1), axis=1).min() > 0.29


def test_a_narrow_slit_stays_open_where_it_leads_from_a_hole():
    points = grid(50, 41) + np.random.default_rng(0).uniform(-0.2, 0.2, (2050, 3)) * (1, 1, 0)
    x, y = grid(50, 41)[:, :2].T
    cut = (np.hypot(x - 14, y - 20) < 6) | ((x > 14) & (x < 30) & (abs(y - 20) < 1.5))
    triangles = sd.Surface(points[~cut]).triangles()
    x, y = x[~cut][triangles], y[~cut][triangles]
    spanning = (y.min(axis=1) < 20) & (y.max(axis=1) > 20)
    assert not (spanning & ((x > 14) & (x < 28)).all(axis=1)).any()
    assert euler_characteristic(triangles) == 0


@LENIENT
@pytest.mark.parametrize("gap", [3, 8, 12])
def test_no_slit_opens_between_scan_lines(gap):
    along = np.random.default_rng(0).uniform(-0.3, 0.3, (1600, 1)) * (1, 0, 0)
    points = grid(80, 20) * (1, gap, 1) + along
    assert area(points, sd.Surface(points).triangles()) == pytest.approx(79 * 19 * gap, rel=0.01)


def test_a_ragged_boundary_has_short_edges():
    points = open_surfaces.sample("disc", "cut", 4000)[0]
    ends = points[border(sd.Surface(points).triangles())]
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) / np.sqrt(np.pi / 4000)
    assert lengths.max() < 4


@pytest.mark.parametrize("sampling", ["jittered", "random", "graded", "random boundary"])
def test_a_smooth_boundary_is_kept_however_long_its_edges(sampling):
    points, on_circle = open_surfaces.sample("disc", sampling, 4000, seed=1)
    np.testing.assert_array_equal(sd.Surface(points).boundary(), on_circle)


@LENIENT
def test_no_triangle_joins_two_spheres_that_are_two_spacings_apart():
    n = 10_000
    radii = np.repeat([1, 1 + 2 * np.sqrt(4 * np.pi / n)], n)
    triangles = sd.Surface(shapes.random_sphere(2 * n) * radii[:, None]).triangles()
    assert np.ptp(radii[triangles], axis=1).max() == 0
    assert_closed(triangles, 4)


def test_a_curve_gets_the_segments_between_consecutive_points():
    points = shapes.circle(200, 0.3)
    ring = np.column_stack([np.arange(200), np.roll(np.arange(200), -1)])
    assert as_set(sd.Surface(points).triangles()) == as_set(ring)
    assert as_set(sd.Surface(points[:120]).triangles()) == as_set(ring[:119])


@LENIENT
@pytest.mark.parametrize("has_faces", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
def test_triangles_are_wound_to_agree_with_supplied_normals(sign, has_faces):
    mesh = pv.Icosphere(nsub=3)
    points, faces = np.array(mesh.points, float), mesh.regular_faces.copy()
    faces[::3] = faces[::3, ::-1]
    surface = sd.Surface(points, normals=sign * points, faces=faces if has_faces else None)
    assert as_set(np.sort(surface.triangles())) == as_set(np.sort(faces))
    assert (agreement(surface) > 0).all()
    assert (sign * np.vecdot(surface.normals(), points) > 0).all()
    assert surface.report().n_faces == len(faces) * has_faces


@LENIENT
def test_triangles_use_the_first_of_repeats_and_no_row_of_nan():
    points = shapes.random_sphere(1000)
    surface = sd.Surface(np.vstack([np.full((3, 3), np.nan), points, points[::7]]))
    plain = sd.Surface(points).triangles()
    assert as_set(np.sort(surface.triangles() - 3)) == as_set(np.sort(plain))
    fitted = surface.fitted_points()
    assert np.isnan(fitted[:3]).all()
    np.testing.assert_allclose(fitted[3:], np.vstack([points, points[::7]]), atol=1e-14)


@LENIENT
def test_noisy_points_are_joined_where_they_are_fitted():
    noisy = shapes.random_sphere(4000) + 0.01 * np.random.default_rng(1).normal(size=(4000, 3))
    surface = sd.Surface(noisy)
    assert np.nanstd(np.linalg.norm(surface.fitted_points(), axis=1)) < 0.003
    assert_closed(surface.triangles(), 2)
    assert area(surface.fitted_points(), surface.triangles()) == pytest.approx(4 * np.pi, rel=0.01)


@LENIENT
def test_points_at_a_crossing_are_counted_and_keep_their_area():
    flat = shapes.disc(2000)[0]
    points = np.vstack([flat, shapes.disc(2000, seed=1)[0][:, [0, 2, 1]]])
    surface = sd.Surface(points)
    assert is_oriented_manifold(surface.triangles())
    assert 0 < surface.report().n_non_manifold < 0.05 * len(points)
    assert np.nansum(surface.areas()) == pytest.approx(2 * np.pi, rel=0.05)


@LENIENT
def test_a_moebius_strip_gets_oriented_triangles_and_keeps_its_area():
    turn, across = np.meshgrid(np.arange(150) * 2 * np.pi / 150, np.linspace(-0.3, 0.3, 15))
    radius, height = 1 + across * np.cos(turn / 2), across * np.sin(turn / 2)
    points = np.stack([radius * np.cos(turn), radius * np.sin(turn), height], -1).reshape(-1, 3)
    exact = 1.2 * np.pi * np.hypot(radius, across / 2).mean()
    surface = sd.Surface(points)
    assert is_oriented_manifold(surface.triangles())
    assert area(points, surface.triangles()) == pytest.approx(exact, rel=0.03)
    assert surface.areas().sum() == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    "points",
    [shapes.random_sphere(2000), grid(30, 20), open_surfaces.sample("hemisphere", "cut", 3000)[0]],
    ids=["sphere", "grid", "ragged"],
)
def test_the_order_of_the_points_does_not_matter(points):
    order = np.random.default_rng(0).permutation(len(points))
    shuffled = order[sd.Surface(points[order]).triangles()]
    assert as_set(np.sort(shuffled)) == as_set(np.sort(sd.Surface(points).triangles()))


def test_a_part_of_a_cloud_has_the_triangles_of_the_whole_away_from_the_cut():
    points = open_surfaces.sample("hemisphere", "cut", 6000)[0]
    part = np.flatnonzero(points[:, 0] < 0.5)
    found = sd.Surface(points).triangles(), part[sd.Surface(points[part]).triangles()]
    far = [as_set(np.sort(each[(points[each, 0] < 0).all(axis=1)])) for each in found]
    assert len(far[0]) > 5000
    assert far[0] == far[1]


@LENIENT
@given(
    shape=st.sampled_from(["sphere", "box", "grid", "crossing"]),
    noise=st.sampled_from([0, 1e-9, 1e-3, 0.02, 0.1]),
    smoothing=st.sampled_from(["auto", None]),
    repeats=st.integers(0, 300),
    strays=st.integers(0, 100),
    gap=st.floats(0, 0.8),
    seed=st.integers(0, 2**16),
)
def test_broken_input_gives_no_third_triangle_on_an_edge_and_no_repeat(
    shape, noise, smoothing, repeats, strays, gap, seed
):
    rng, flat = np.random.default_rng(seed), grid(25, 25) / 12 - (1, 1, 0)
    points = {
        "sphere": shapes.random_sphere(800, seed),
        "box": shapes.box(800, (1, 1, 0.1), seed)[0],
        "grid": flat,
        "crossing": np.vstack([flat, flat[:, [0, 2, 1]]]),
    }[shape]
    points = points + noise * rng.normal(size=points.shape)
    points = points[np.linalg.norm(points - points[0], axis=1) >= gap]
    extra = rng.choice(points, repeats), rng.uniform(-2, 2, (strays, 3)), [[np.nan, 0, np.inf]]
    points = rng.permutation(np.vstack([points, *extra]))
    triangles = sd.Surface(points, smoothing=smoothing).triangles()
    assert len(triangles) > 0
    assert np.isfinite(points[triangles]).all()
    assert np.diff(sides(triangles)).all()
    assert is_oriented_manifold(triangles)


@LENIENT
@pytest.mark.parametrize(
    ("name", "holes", "bound"),
    [("spot", 0, 0.002), ("rocker-arm", 0, 0.002), ("stanford-bunny", 5, 0.01)],
)
def test_a_models_vertices_give_the_spectrum_and_the_holes_of_its_faces(data, name, holes, bound):
    points, faces = model(data / f"{name}.obj")
    surface = sd.Surface(points)
    found = cotangent_spectrum(points, surface.triangles())
    assert np.abs(found / cotangent_spectrum(points, faces) - 1).mean() < bound
    rim = border(surface.triangles())
    rim = rim[surface.boundary()[rim].all(axis=1)]
    loops = connected_components(coo_array((np.ones(len(rim)), rim.T), (len(points),) * 2))[1]
    assert len(np.unique(loops[rim])) == holes


@LENIENT
def test_few_random_samples_of_closed_models_do_as_well_as_robust_laplacian(data):
    rng, errors = np.random.default_rng(0), []
    for name in "spot", "rocker-arm":
        points, faces = model(data / f"{name}.obj")
        exact, areas = cotangent_spectrum(points, faces), igl.doublearea(points, faces)
        for n in 1024, 2048:
            corners = points[rng.choice(faces, n, p=areas / areas.sum())]
            samples = np.einsum("nk,nkd->nd", rng.dirichlet(np.ones(3), n), corners)
            ours = sd.Surface(samples).eigenmodes(21)[0][1:]
            peer = spectrum(*robust_laplacian.point_cloud_laplacian(samples))
            errors.append(np.abs([ours / exact - 1, peer / exact - 1]).mean(axis=1))
    ours, peer = np.mean(errors, axis=0)
    assert ours < peer


@LENIENT
@pytest.mark.parametrize("name", ["bun000.ply", "terrain-utm.pcd"])
def test_nearly_all_usable_points_of_a_scan_are_in_a_manifold(data, name):
    surface = sd.Surface(sd.read(data / name).points)
    triangles, fitted = surface.triangles(), surface.fitted_points()
    assert is_oriented_manifold(triangles)
    usable = np.unique(fitted[np.isfinite(fitted).all(axis=1)], axis=0)
    assert len(np.unique(triangles)) > 0.99 * len(usable)
