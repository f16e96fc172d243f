import numpy as np
import pytest
import pyvista as pv
from shapes import circle, disc, fibonacci_sphere, relative_rms, torus, wave

import pyvista_sdcpse as sd


@pytest.mark.parametrize(("order", "bound"), [(2, 3e-2), (4, 5e-3)])
def test_known_parts_are_recovered_on_a_torus(order, bound):
    points, normals, mean = torus(6000)
    gradient = wave(points, normals, mean)[1]
    rotational = np.cross(normals, points[:, [1, 0, 2]] * [1, 1, 0])
    round_hole = np.cross([0, 0, 1], points) / np.sum(points[:, :2] ** 2, axis=1)[:, None]
    parts = gradient, rotational, round_hole + 0.5 * np.cross(normals, round_hole)
    cloud = pv.PolyData(points)
    cloud["v"] = sum(parts) + 0.3 * normals
    found = cloud.sdcpse.helmholtz("v", order=order)
    assert found._fields == ("gradient", "rotational", "harmonic")
    assert max(map(relative_rms, found, parts)) < bound
    np.testing.assert_allclose(sum(found), sum(parts), atol=bound)


def test_the_gradient_takes_the_flux_through_a_boundary():
    points = disc(2000)[0]
    gradient, spin = points * [1, 2, 0] + [1, 0, 0], np.cross([0, 0, 1], points)
    parts = sd.Surface(points).helmholtz(gradient + spin)
    assert relative_rms(parts.gradient, gradient) < 0.02
    assert relative_rms(parts.rotational, spin) < 0.02


def test_circulation_round_a_hole_is_harmonic():
    radius, angle = np.mgrid[1:2:16j, 0 : 2 * np.pi : np.pi / 70].reshape(2, -1)
    ring = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), 0 * angle])
    vortex = np.cross([0, 0, 1], ring) / radius[:, None] ** 2
    assert relative_rms(sd.Surface(ring).helmholtz(vortex).harmonic, vortex) < 0.02


def test_on_a_closed_curve_the_mean_speed_is_harmonic():
    points = circle(200, 0.3)
    tangent = points[:, ::-1] * [-1, 1]
    parts = sd.Surface(points, order=4).helmholtz((2 + points[:, :1]) * tangent)
    np.testing.assert_allclose(parts.gradient, points[:, :1] * tangent, atol=1e-3)
    np.testing.assert_allclose(parts.harmonic, 2 * tangent, atol=1e-3)
    assert not parts.rotational.any()


def test_each_piece_is_split_alone_with_repeats_and_unusable_points():
    ball = fibonacci_sphere(800)
    spin, rise = np.cross([0, 0, 1], ball), [0, 0, 1] - ball[:, 2:] * ball
    surface = sd.Surface(np.vstack([ball, ball + 3, ball[:5], [[np.nan, 0, 0]]]), order=4)
    with pytest.warns(sd.SurfaceWarning):
        parts = surface.helmholtz(np.vstack([spin, rise, spin[:5], [[np.nan] * 3]]))
    np.testing.assert_allclose(
        parts.rotational[:-1], np.vstack([spin, 0 * rise, spin[:5]]), atol=5e-3
    )
    np.testing.assert_allclose(parts.harmonic[:-1], 0, atol=5e-3)
    assert np.isnan(np.array(parts)[:, -1]).all()


def test_a_normal_field_is_warned_of():
    ball = fibonacci_sphere(300)
    with pytest.warns(sd.SurfaceWarning, match="mostly normal"):
        sd.Surface(ball).helmholtz(ball)


@pytest.mark.parametrize("field", [np.ones(300), np.ones((299, 3)), np.full((300, 3), np.nan), "v"])
def test_a_bad_field_is_refused(field):
    with pytest.raises(sd.SurfaceError, match="field"):
        sd.Surface(fibonacci_sphere(300)).helmholtz(field)
