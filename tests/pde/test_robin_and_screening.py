import numpy as np
import pytest
import pyvista as pv
import shapes
from open_surfaces import open_field, sample
from scipy.optimize import brentq
from scipy.special import j0, j1
from shapes import rate, relative_rms

import pyvista_sdcpse as sd

DISC, EDGE = shapes.disc(1000)


def robin_error(shape, n, seed=0, backend="scipy", **options):
    points, edge = sample(shape, "random", n, seed)
    (u, rhs, flux), coefficient = open_field(shape, points), 2 + points[:, 0]
    robin = edge, coefficient, flux + coefficient * u
    found = sd.Surface(points, **options).solve_poisson(rhs, robin=robin, backend=backend)
    return relative_rms(found, u)


@pytest.mark.parametrize("shape", ["disc", "hemisphere"])
def test_a_robin_condition_converges_at_second_order(shape):
    coarse, fine = (np.mean([robin_error(shape, n, s) for s in range(2)]) for n in (1500, 6000))
    assert fine < 1e-3
    assert rate(coarse, fine) > 1.8


@pytest.mark.parametrize("backend", ["scipy", "petsc"])
@pytest.mark.parametrize("form", ["weak", "linear", "collocation"])
def test_every_form_takes_a_robin_condition(form, backend):
    assert robin_error("disc", 1500, backend=backend, form=form) < 0.01


def test_a_disc_cools_through_its_edge():
    k = brentq(lambda k: k * j1(k) - 2 * j0(k), 0.1, 2.4)
    mode, cloud = j0(k * np.linalg.norm(DISC, axis=1)), pv.PolyData(DISC)
    cloud["edge"], cloud["two"] = EDGE, np.full(len(DISC), 2.0)
    how = {"diffusivity": 3.0, "robin": ("edge", "two", 2 * 20.0)}
    early, late = cloud.sdcpse.diffuse(20 + mode, [0.1, 1e9], **how)
    np.testing.assert_allclose(early, 20 + np.exp(-0.3 * k * k) * mode, atol=1e-3)
    np.testing.assert_allclose(late, 20, atol=1e-6)
    steady = cloud.sdcpse.evolve(20 + mode, 0.05, reaction=lambda t, u: 3 * k * k * (u - 20), **how)
    np.testing.assert_allclose(steady, 20 + mode, atol=1e-3)


def test_robin_values_may_change_with_time():
    x = np.linspace(0, 1, 40)
    rod, robin = sd.Surface(np.column_stack([x, 0 * x])), ([-1], 2.0, lambda t: 2 + 2 * t)
    np.testing.assert_allclose(rod.diffuse(x * x / 2, 0.2, robin=robin), 0.2 + x * x / 2, atol=1e-3)


@pytest.mark.parametrize("size", [1e-4, 1.0, 1e3])
def test_the_screening_may_vary_and_vanish_in_places(size):
    points = shapes.random_sphere(3000)
    z = points[:, 2]
    surface, screening = sd.Surface(points), size * np.maximum(z, 0) ** 2
    load = (surface.weak_form().stiffness @ z) / surface.areas() + screening * (1 + z)
    assert relative_rms(load, 2 * z + screening * (1 + z)) < 0.3
    np.testing.assert_allclose(surface.solve_poisson(-load, screening=screening), 1 + z, atol=1e-4)


def test_a_varying_screening_gives_the_closed_form():
    cloud = pv.PolyData(shapes.random_sphere(3000))
    z, cloud["c"] = cloud.points[:, 2], 1 + cloud.points[:, 0]
    assert relative_rms(cloud.sdcpse.solve_poisson(-(2 + cloud["c"]) * z, screening="c"), z) < 1e-3


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"robin": (EDGE, 1.0)}, "triple"),
        ({"robin": (EDGE, -1.0, 0.0)}, "must not be negative"),
        ({"robin": (EDGE, lambda t: t, 0.0)}, "cannot change with time"),
        ({"robin": (~EDGE, 1.0, 0.0)}, "None of the .* robin points"),
        ({"robin": (EDGE, np.nan, 0.0)}, "NaN"),
        ({"screening": DISC[:, 0]}, "not negative"),
        ({"screening": np.ones(5)}, "screening has shape"),
    ],
)
def test_bad_conditions_are_named(keywords, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        sd.Surface(DISC).solve_poisson(1.0, **keywords)


@pytest.mark.parametrize("form", ["weak", "linear", "collocation"])
@pytest.mark.parametrize("use_faces", [True, False])
@pytest.mark.parametrize("rows", [7, 20])
def test_a_condition_on_one_side_does_not_turn_its_corners(form, use_faces, rows):
    plate, how = (
        pv.Plane(i_resolution=16, j_resolution=rows),
        {"use_faces": use_faces, "form": form},
    )
    x = plate.points[:, 0]
    left, right = x < -0.499, x > 0.499
    u = plate.sdcpse.solve_poisson(0.0, dirichlet=(left, 1.0), neumann=(right, 2.0), **how)
    np.testing.assert_allclose(u, 2 + 2 * x, atol=1e-5)
    u = plate.sdcpse.solve_poisson(0.0, dirichlet=(left, 1.0), robin=(right, 1.0, 0.0), **how)
    np.testing.assert_allclose(u, 0.75 - x / 2, atol=1e-5)
