import subprocess
import sys
from types import ModuleType

import numpy as np
import pytest
import pyvista as pv
from shapes import circle, fibonacci_sphere, relative_rms, unit, y40

import pyvista_sdcpse as sd
from pyvista_sdcpse.testing import check_kernel_basis, check_normal_estimator

SPHERE = fibonacci_sphere(600)
ESTIMATORS, BASES = "sdcpse_normal_estimators", "sdcpse_kernel_bases"


def cubic(r):
    return (1.01 - r) ** 3


def planes(points, neighbors):
    patches = points[neighbors]
    return np.linalg.svd(patches - patches.mean(axis=1, keepdims=True))[2][:, -1]


def broken(*_):
    raise RuntimeError("out of cheese")


@pytest.fixture
def offer():
    """Register what a hook returns, or the hook itself, as the plugin `acme`."""
    plugin = ModuleType("acme")

    def register(hook, offered):
        setattr(plugin, hook, sd.hookimpl(lambda: offered() if callable(offered) else offered))
        sd.plugin_manager().register(plugin)

    yield register
    sd.plugin_manager().unregister(plugin)


def test_the_built_ins_come_through_the_hooks():
    hooks = sd.plugin_manager().hook
    assert {"jet", "pca"} in map(set, hooks.sdcpse_normal_estimators())
    assert {"gaussian", "wendland"} in map(set, hooks.sdcpse_kernel_bases())


@pytest.mark.parametrize(
    ("option", "known"), [("normal_estimator", "jet.*pca"), ("kernel", "gaussian.*wendland")]
)
def test_an_unknown_name_lists_the_known_ones(option, known):
    with pytest.raises(sd.SurfaceError, match=f"Unknown .*'nonesuch'.*{known}"):
        sd.Surface(SPHERE, **{option: "nonesuch"})


@pytest.mark.parametrize(("oriented", "side"), [(True, -1), (False, 1)])
def test_normals_are_scaled_and_are_oriented_unless_they_say_that_they_are(offer, oriented, side):
    offer(ESTIMATORS, {"inward": sd.NormalEstimator(lambda p, _: -7 * p, oriented=oriented)})
    found = pv.PolyData(SPHERE).sdcpse.normals(normal_estimator="inward")
    np.testing.assert_allclose(found, side * SPHERE, atol=1e-14)


@pytest.mark.parametrize("points", [SPHERE, circle(80, jitter=0.2)], ids=["3D", "2D"])
def test_an_estimator_gets_distinct_points_with_their_neighbours_nearest_first(offer, points):
    calls = []

    def record(points, neighbors, degree):
        calls.append((points, neighbors, degree))
        return points

    offer(ESTIMATORS, {"record": sd.NormalEstimator(record)})
    sd.Surface(np.vstack([points, points[:9]]), normal_estimator="record", order=3).normals()
    ((given, neighbors, degree),) = calls
    assert (given.shape, degree) == (points.shape, 4)
    np.testing.assert_array_equal(neighbors[:, 0], np.arange(len(points)))
    assert np.diff(np.linalg.norm(given[neighbors] - given[:, None], axis=2)).min() > -1e-6


def test_an_estimator_that_overwrites_its_arguments_does_no_harm(offer):
    def vandal(points, neighbors):
        normals = points.copy()
        points[:], neighbors[:] = 0, 0
        return normals

    offer(ESTIMATORS, {"vandal": sd.NormalEstimator(vandal)})
    curvature = sd.Surface(SPHERE, normal_estimator="vandal").curvature()
    np.testing.assert_allclose(curvature, 1, atol=0.02)


def test_missing_normals_are_counted_and_filled_in(offer):
    upper = sd.NormalEstimator(lambda p, _: np.where(p[:, 2:] > 0, p, np.nan))
    offer(ESTIMATORS, {"upper": upper})
    with pytest.warns(sd.SurfaceWarning, match="'acme' gave no normal at 300 points"):
        normals = sd.Surface(SPHERE, normal_estimator="upper").normals()
    np.testing.assert_allclose(normals, SPHERE, atol=0.02)


def test_a_plugins_window_is_used(offer):
    offer(BASES, {"cubic": sd.KernelBasis(cubic)})
    own, usual = (sd.Surface(SPHERE, kernel=k).laplace_beltrami() for k in ("cubic", "gaussian"))
    assert relative_rms(own @ y40(SPHERE), -20 * y40(SPHERE)) < 0.1
    assert relative_rms(own @ y40(SPHERE), usual @ y40(SPHERE)) > 1e-4


@pytest.mark.parametrize(
    ("estimator", "fault"),
    [
        (sd.NormalEstimator(lambda p, _: p[:, :2]), r"shape \(600, 2\) in place of \(600, 3\)"),
        (sd.NormalEstimator(lambda p, _: p[1:]), r"shape \(599, 3\)"),
        (sd.NormalEstimator(lambda p, _: None), r"shape \(\)"),
        (sd.NormalEstimator(lambda p, _: 0 * p), "only zero or NaN"),
        (sd.NormalEstimator(broken), "RuntimeError: out of cheese"),
        (planes, "not a NormalEstimator"),
    ],
)
def test_a_faulty_estimator_is_named_with_its_plugin(offer, estimator, fault):
    offer(ESTIMATORS, {"bad": estimator})
    with pytest.raises(sd.SurfaceError, match=f"'bad' of the plugin 'acme'.*{fault}"):
        sd.Surface(SPHERE, normal_estimator="bad").normals()


@pytest.mark.parametrize(
    ("basis", "fault"),
    [
        (sd.KernelBasis(lambda r: r[1:]), "shape"),
        (sd.KernelBasis(lambda r: 0.5 - r), "negative"),
        (sd.KernelBasis(lambda r: np.nan * r), "not finite"),
        (sd.KernelBasis(broken), "out of cheese"),
        (sd.KernelBasis(cubic, lambda z, degree: z), "19 or more"),
        (sd.KernelBasis(cubic, lambda z, degree: np.full((len(z), 19), np.inf)), "not finite"),
        (sd.KernelBasis(cubic, broken), "out of cheese"),
        (cubic, "not a KernelBasis"),
    ],
)
def test_a_faulty_basis_is_named_with_its_plugin(offer, basis, fault):
    offer(BASES, {"bad": basis})
    with pytest.raises(sd.SurfaceError, match=f"'bad' of the plugin 'acme'.*{fault}"):
        sd.Surface(SPHERE, kernel="bad").laplace_beltrami()


@pytest.mark.parametrize(("hook", "fault"), [(broken, "out of cheese"), ([1], "a dict")])
def test_a_faulty_hook_is_named_and_the_other_names_still_work(offer, hook, fault):
    offer(BASES, hook)
    with pytest.warns(sd.SurfaceWarning, match=f"'acme' failed.*{fault}"):
        curvature = sd.Surface(SPHERE).curvature()
    np.testing.assert_allclose(curvature, 1, atol=0.05)


def test_a_plugin_cannot_replace_a_name_that_is_taken(offer):
    offer(ESTIMATORS, {"jet": sd.NormalEstimator(broken)})
    with pytest.warns(sd.SurfaceWarning, match="'acme' is ignored"):
        np.testing.assert_allclose(sd.Surface(SPHERE).normals(), SPHERE, atol=0.02)


def test_an_installed_plugin_that_fails_to_load_is_named_and_spares_the_others(tmp_path):
    (tmp_path / "acme-1.dist-info").mkdir()
    (tmp_path / "acme-1.dist-info/METADATA").write_text("Name: acme\nVersion: 1\n")
    (tmp_path / "acme-1.dist-info/entry_points.txt").write_text(
        "[pyvista_sdcpse]\ncracked = acme_cracked\nsound = acme_sound\n"
    )
    (tmp_path / "acme_cracked.py").write_text("import a_missing_library\n")
    (tmp_path / "acme_sound.py").write_text(
        "import pyvista_sdcpse as sd\n"
        "@sd.hookimpl\n"
        "def sdcpse_kernel_bases(): return {'cone': sd.KernelBasis(lambda r: 1.1 - r)}\n"
    )
    result = subprocess.run(
        [sys.executable, "-m", "pyvista_sdcpse.cli", "demo", "--kernel", "lost"],
        cwd=tmp_path,  # which -m puts on the path
        capture_output=True,
        text=True,
    )
    warning, error = result.stderr.splitlines()
    assert result.returncode == 1
    assert "'cracked' failed to load" in warning
    assert all(word in error for word in ("'lost'", "cone", "'cracked'", "a_missing_library"))


@pytest.mark.parametrize("estimator", ["jet", "pca", sd.NormalEstimator(planes)])
def test_sound_estimators_pass_the_check(estimator):
    before = sd.plugin_manager().get_plugins()
    check_normal_estimator(estimator, tolerance=10)
    assert sd.plugin_manager().get_plugins() == before


def shaken(points, neighbors):
    return planes(points, neighbors) + 1e-6 * np.random.default_rng().normal(size=points.shape)


def coarse(points, neighbors):
    return planes(points.round(4), neighbors)


@pytest.mark.parametrize(
    ("estimator", "fault"),
    [
        (sd.NormalEstimator(lambda p, _: p), "off by up to"),
        (sd.NormalEstimator(coarse), "radius of 1e-06"),
        (sd.NormalEstimator(shaken), "Two runs differ"),
        (sd.NormalEstimator(lambda p, k: planes(p, k) * (k[:, :1] % 2)), "gave no normal"),
        (sd.NormalEstimator(lambda p, k: planes(p, k) * (k[:, :1] % 2 - 0.5), True), "off by"),
    ],
)
def test_unsound_estimators_fail_the_check(estimator, fault):
    with pytest.raises(AssertionError, match=fault):
        check_normal_estimator(estimator, tolerance=10)


@pytest.mark.parametrize("basis", ["gaussian", "wendland", sd.KernelBasis(cubic)])
def test_sound_bases_pass_the_check(basis):
    check_kernel_basis(basis)


@pytest.mark.parametrize(
    "basis",
    [
        sd.KernelBasis(lambda r: 1.0 * (r < 0.05)),
        sd.KernelBasis(cubic, lambda z, degree: np.tile(z, 20)),
    ],
    ids=["no neighbour in the window", "dependent functions"],
)
def test_unsound_bases_fail_the_check(basis):
    with pytest.raises((AssertionError, sd.SurfaceError)):
        check_kernel_basis(basis, orders=[2])
    assert not sd.plugin_manager().has_plugin("pyvista_sdcpse.testing")


def radial(points, neighbors):
    """The normals of the sphere that fits all points best."""
    middle = points.mean(axis=0)
    scaled = (points - middle) / np.ptp(points)
    terms = np.column_stack([2 * scaled, np.ones(len(points))])
    return scaled - np.linalg.lstsq(terms, np.sum(scaled**2, axis=1))[0][:-1]


def test_an_estimator_that_looks_at_all_points_must_say_so():
    check_normal_estimator(sd.NormalEstimator(radial, local=False))
    with pytest.raises(AssertionError, match="local=False"):
        check_normal_estimator(sd.NormalEstimator(radial))


@pytest.mark.parametrize("use_faces", [False, True])
def test_objects_serve_as_options_and_indices_lead_into_the_users_arrays(use_faces):
    mesh = pv.Icosphere(nsub=3)
    exact = unit(mesh.points.astype(float))
    lookup = sd.NormalEstimator(lambda points, neighbors, indices: exact[indices])
    options = {"normal_estimator": lookup, "kernel": sd.KernelBasis(cubic), "use_faces": use_faces}
    np.testing.assert_allclose(mesh.sdcpse.normals(**options), exact, atol=1e-14)
    np.testing.assert_allclose(mesh.sdcpse.curvature(**options), 1, atol=0.02)
    with pytest.raises(sd.SurfaceError, match="needs no indices"):
        mesh.sdcpse.flow(lambda surface, t: surface.normals(), 0.1, **options)


@pytest.mark.parametrize("use_faces", [False, True])
def test_noisy_normals_of_a_plugin_are_kept_with_a_warning_and_advice(offer, use_faces):
    mesh = pv.Icosphere(nsub=4)
    noise = np.radians(3) / np.sqrt(2) * np.random.default_rng(0).normal(size=mesh.points.shape)
    noisy = unit(mesh.points + noise)
    offer(ESTIMATORS, {"noisy": sd.NormalEstimator(lambda p, k, indices: noisy[indices])})
    surface = mesh.sdcpse.surface(normal_estimator="noisy", use_faces=use_faces)
    with pytest.warns(sd.SurfaceWarning, match="'acme' gave about .* not perpendicular"):
        np.testing.assert_allclose(surface.normals(), noisy, atol=1e-12)
    assert "estimator's normals" in surface.report().advice[-1]


def test_a_cell_that_registers_a_plugin_can_run_again():
    cloud = pv.PolyData(SPHERE)
    for side in 1, -1:

        class Cell:
            @sd.hookimpl
            def sdcpse_normal_estimators(self, side=side):
                return {"cell": sd.NormalEstimator(lambda p, _: side * p, oriented=True)}

        plugin = Cell()
        sd.plugin_manager().register(plugin)
        sd.plugin_manager().register(plugin)
        np.testing.assert_allclose(cloud.sdcpse.normals(normal_estimator="cell"), side * SPHERE)
    sd.plugin_manager().unregister(plugin)
