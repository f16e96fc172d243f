import warnings

import igl
import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from meshes import HARMLESS, arrays, as_soup, contoured_ball, icosphere
from scipy.sparse.linalg import eigsh
from shapes import box, circle, fibonacci_sphere, hemisphere, random_sphere

import pyvista_sdcpse as sd

MESHES = [arrays(mesh) for mesh in (pv.Icosphere(nsub=2), pv.Cone(), pv.Plane(), pv.Disc(c_res=30))]
CLOUDS = [random_sphere(250), hemisphere(250)[0], box(300)[0], circle(80, 0.4)]
NOISE = st.sampled_from([0, 1e-9, 1e-3, 0.02])


def assert_sound(points, faces=None):
    surface = sd.Surface(points, faces=faces)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.SurfaceWarning)
        stiffness, mass = (matrix.toarray() for matrix in surface.stiffness_and_mass())
    usable, size = np.isfinite(surface.areas()), np.abs(stiffness).max()
    np.testing.assert_array_equal(stiffness, stiffness.T)
    assert np.abs(stiffness.sum(axis=1)).max() <= 1e-12 * size
    assert np.linalg.eigvalsh(stiffness)[0] >= -1e-12 * size
    np.testing.assert_array_equal(mass, np.diag(np.nan_to_num(surface.areas())))
    assert (mass.diagonal()[usable] > 0).all()
    assert not stiffness[~usable].any()
    return surface


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(0, 3), NOISE, st.sampled_from(HARMLESS[1:]))
def test_the_pair_is_sound_on_a_broken_mesh(seed, which, noise, spoil):
    rng, (points, faces) = np.random.default_rng(seed), MESHES[which]
    points = points + 10 * noise * rng.normal(size=points.shape)
    faces = np.vstack([faces[rng.random(len(faces)) > 0.1], rng.integers(len(points), size=(5, 3))])
    a, b, c = faces[rng.integers(len(faces))]
    points[c] = points[a] + rng.choice([0, 1e-8, 0.5, 2]) * (points[b] - points[a])
    points[rng.integers(len(points))] = np.nan
    surface = assert_sound(*spoil(points * 10.0 ** rng.integers(-6, 7), faces, rng))
    usable = np.isfinite(surface.areas())
    assert np.isfinite(surface.gradient() @ np.arange(len(points))).all()
    assert not np.isnan(surface.geodesic_distance(int(usable.argmax()))[usable]).any()


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([0.005, 0.03]), st.booleans())
def test_the_pair_is_sound_on_a_mesh_that_is_smoothed(seed, noise, stepped):
    rng = np.random.default_rng(seed)
    points, faces = arrays(contoured_ball(6, binary=True)) if stepped else icosphere(3)
    points = points + noise * (seed % 2 or not stepped) * rng.normal(size=points.shape)
    assert_sound(points, faces[rng.random(len(faces)) > 0.02])


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(6, 40))
def test_the_pair_is_sound_on_random_triangles(seed, count):
    rng = np.random.default_rng(seed)
    on_grid = rng.integers(4, size=(count, 3))
    assert_sound(on_grid if seed % 2 else rng.random((count, 3)), rng.integers(count, size=(60, 3)))


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(0, 3), NOISE)
def test_the_pair_is_sound_on_a_noisy_cloud_with_repeats_and_strays(seed, which, noise):
    rng, points = np.random.default_rng(seed), CLOUDS[which]
    points = points + noise * rng.normal(size=points.shape)
    strays = rng.normal(size=(3, points.shape[1])) * [[5], [50], [np.nan]]
    assert_sound(np.vstack([points, points[:9], np.repeat(points[:1], 40, axis=0), strays]))


@pytest.mark.parametrize("mesh", [pv.Cone(resolution=40), pv.Icosphere(nsub=2)])
def test_the_stiffness_is_libigls_on_the_intrinsic_delaunay_triangulation(mesh):
    points, faces = arrays(mesh)
    points += 0.02 * np.random.default_rng(0).normal(size=points.shape)
    stiffness, _ = sd.Surface(points, faces=faces).stiffness_and_mass()
    reference = igl.intrinsic_delaunay_cotmatrix(points, faces)[0]
    np.testing.assert_allclose(stiffness.toarray(), -reference.toarray(), atol=1e-9)


@pytest.mark.parametrize(
    ("points", "faces"),
    [(fibonacci_sphere(800), None), icosphere(3), as_soup(*icosphere(3), None)],
)
def test_the_pair_has_the_spheres_spectrum_with_no_mode_from_repeats(points, faces):
    stiffness, mass = sd.Surface(points, faces=faces).stiffness_and_mass()
    values = np.sort(eigsh(stiffness, 9, mass, sigma=-0.01)[0])
    np.testing.assert_allclose(values, [0, 2, 2, 2, 6, 6, 6, 6, 6], rtol=0.02, atol=1e-9)
    z = points[:, 2]
    np.testing.assert_allclose(stiffness * z / mass.diagonal(), 2 * z, atol=0.1)
