import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from meshes import folded_sheet
from shapes import circle, fibonacci_sphere, random_sphere, relative_rms, torus, unit, wave

import pyvista_sdcpse as sd

BALL = random_sphere(12_000)
SPHERE = sd.Surface(BALL)


def test_the_frames_are_orthonormal_and_their_cross_product_is_the_normal():
    frames = SPHERE.tangent_frames()
    np.testing.assert_allclose(frames @ frames.swapaxes(1, 2) - np.eye(2), 0, atol=1e-12)
    np.testing.assert_allclose(np.cross(frames[:, 0], frames[:, 1]), SPHERE.normals(), atol=1e-12)


def test_the_tangent_gradient_is_the_gradient_in_the_frames():
    points, normals, mean = torus(4000)
    surface, (values, gradient, _) = sd.Surface(points), wave(points, normals, mean)
    exact = np.vecdot(surface.tangent_frames(), gradient[:, None])
    assert relative_rms(surface.tangent_gradient() @ values, exact) < 0.01


@settings(max_examples=4)
@given(st.integers(0, 11_999), st.floats(0, 6))
def test_on_a_sphere_they_follow_the_great_circles(source, angle):
    pole, frame = BALL[source], SPHERE.tangent_frames()[source]
    arc = np.arccos(np.clip(BALL @ pole, -1, 1))
    near = (arc > 1e-6) & (arc < 2.5)
    points, vector = BALL[near], 3 * np.array([np.cos(angle), np.sin(angle)]) @ frame
    exact = unit(points @ frame.T) * arc[near, None]
    assert relative_rms(SPHERE.log_map(source)[near], exact) < 0.01
    exact = vector - (points @ vector / (1 + points @ pole))[:, None] * (points + pole)
    assert relative_rms(SPHERE.transport(source, vector)[near], exact) < 0.02


def test_the_log_map_unrolls_a_cylinder():
    angle, z = np.mgrid[-2:2:60j, -1:1:30j].reshape(2, -1)
    surface = sd.Surface(np.column_stack([np.cos(angle), np.sin(angle), z]))
    unrolled = surface.log_map(915) @ surface.tangent_frames()[915]
    exact = np.outer(angle - angle[915], (-np.sin(angle[915]), np.cos(angle[915]), 0))
    exact[:, 2] = z - z[915]
    np.testing.assert_allclose(unrolled, exact, atol=2e-3)


def test_the_log_map_of_a_folded_mesh_keeps_its_distances():
    sheet = folded_sheet()
    flat = sheet.sdcpse.log_map(0)
    found, exact = (np.linalg.norm(each - each[1000], axis=1) for each in (flat, sheet["flat"]))
    assert relative_rms(found, exact) < 0.01


def test_a_vector_crosses_the_seam_of_a_one_sided_surface_unharmed():
    u, v = np.mgrid[0 : 2 * np.pi : np.pi / 80, -0.2:0.2:11j].reshape(2, -1)
    radius = 1 + v * np.cos(u / 2)
    surface = sd.Surface(
        np.column_stack([radius * np.cos(u), radius * np.sin(u), v * np.sin(u / 2)])
    )
    for source in 300, 1000:
        carried = surface.transport(source, (1, 0))[surface.triangles()]
        # Only where the two ways round meet do neighbours disagree.
        assert np.mean(np.vecdot(carried[:, 0], carried[:, 1]) < 0.9) < 0.007


def test_on_a_curve_the_log_map_is_the_signed_arc_length():
    surface, angle = sd.Surface(circle(101)), 2 * np.pi * np.fft.fftfreq(101)
    sign = surface.tangent_frames()[0, 0, 1]
    np.testing.assert_allclose(surface.log_map(0)[:, 0], sign * angle, atol=1e-4)
    tangents = np.column_stack([-np.sin(angle), np.cos(angle)])
    np.testing.assert_allclose(surface.transport(0, (0, 1)), tangents, atol=1e-4)


def test_other_pieces_get_nan_and_repeats_share_a_value():
    ball = fibonacci_sphere(400)
    surface = sd.Surface(np.vstack([ball, ball[:5], ball + 3]))
    for result in surface.log_map(402), surface.transport(402, (1, 0)):
        assert np.array_equal(np.isnan(result).any(axis=1), np.arange(805) >= 405)
        np.testing.assert_array_equal(result[:5], result[400:405])


def test_bad_sources_and_vectors_are_named():
    with pytest.raises(sd.SurfaceError, match="source must be the index"):
        SPHERE.log_map([0, 1])
    with pytest.raises(sd.SurfaceError, match="vector must be 3 finite"):
        SPHERE.transport(0, (1, np.nan, 0))
    with pytest.warns(sd.SurfaceWarning, match="mostly normal"):
        SPHERE.transport(0, BALL[0])
