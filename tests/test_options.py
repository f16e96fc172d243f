import numpy as np
import pytest
import pyvista as pv
import shapes

import pyvista_sdcpse as sd

POINTS = shapes.fibonacci_sphere(600)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (np.empty((0, 3)), "no points"),
        (POINTS[:5], "Too few points"),
        (np.tile(POINTS[:3], (100, 1)), "Too few points"),
        (np.full((50, 3), np.nan), "Too few points"),
        (POINTS * 1e100, "Rescale"),
        (pv.Sphere(), "mesh.sdcpse"),
        (POINTS.T, "Transpose"),
        (POINTS.ravel(), r"shape \(n, 3\)"),
        (np.outer(np.arange(100), (1, 2, 3)), "one line"),
        (POINTS + 0j, "real numbers"),
        ([["a", "b", "c"]], "real numbers"),
    ],
)
def test_points_that_cannot_work_are_refused(points, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        sd.Surface(points).laplace_beltrami()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"neighbours": 30}, "Did you mean 'neighbors'"),
        ({"order": 7}, "1 to 6"),
        ({"order": 2.5}, "whole number"),
        ({"neighbors": 5}, "at least 9 neighbours"),
        ({"neighbors": 30, "cutoff": 0.3}, "give one"),
        ({"cutoff": 0.01}, "too small"),
        ({"cutoff": 5}, "cutoff.*as large as the shape"),
        ({"cutoff": 5, "stabilize": False}, "cutoff.*as large as the shape"),
        ({"neighbors": 590}, "neighbors.*as large as the shape"),
        ({"neighbors": 10**9}, "neighbors must be.*up to"),
        ({"normal_layers": 10**9}, "normal_layers must be.*up to"),
        ({"cutoff": -1}, "positive length"),
        ({"cutoff": 0.3, "normal_spacing": 0.5}, "below cutoff"),
        ({"kernel": "box"}, "gaussian.*wendland"),
        ({"normal_estimator": "best"}, "jet.*pca"),
        ({"normals": POINTS[:10]}, "one for each point"),
        ({"stabilize": "no"}, "True or False"),
        ({"smoothing": "yes"}, "auto"),
        ({"smoothing": 50}, "whole cloud"),
        ({"viewpoint": (0, 0)}, "3 coordinates"),
    ],
)
def test_options_that_cannot_work_are_refused(options, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        sd.Surface(POINTS, **options).laplace_beltrami()


@pytest.mark.parametrize(
    ("method", "argument", "cause"),
    [
        ("curvature", "total", "mean, gaussian"),
        ("laplace_beltrami", "periodic", "no-flux, free"),
        ("derivative", (1, 0), "3 whole numbers"),
        ("derivative", (1, -1, 0), "none negative"),
        ("integrate", np.ones(5), "600 points"),
    ],
)
def test_arguments_that_cannot_work_are_refused(method, argument, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        getattr(sd.Surface(POINTS), method)(argument)


def test_a_support_as_large_as_each_piece_gives_no_curvature():
    beads = np.vstack([POINTS + np.array([10 * k, 0, 0]) for k in range(5)])
    with pytest.raises(sd.SurfaceError, match="as large as the shape"):
        sd.Surface(beads, cutoff=5).curvature()


def test_supports_that_outgrow_the_memory_are_refused_at_once(monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 1000)
    with pytest.raises(sd.SurfaceError, match=r"neighbors=75 needs about.*GB"):
        sd.Surface(POINTS, neighbors=75).normals()


@pytest.mark.parametrize("shown", [True, False])
def test_the_progress_bar_names_the_stages_when_asked(capsys, shown):
    sd.Surface(POINTS, progress_bar=shown).laplace_beltrami()
    assert ("Building kernels" in capsys.readouterr().err) == shown


def test_changing_the_input_or_a_result_leaves_the_surface_as_it_was():
    points = POINTS.copy()
    surface = sd.Surface(points)
    points *= 2
    for method in surface.curvature, surface.normals, surface.areas, surface.shape_operator:
        expected = method().copy()
        method()[:] = 0
        np.testing.assert_array_equal(method(), expected)
    np.testing.assert_allclose(surface.curvature(), 1, atol=0.02)
