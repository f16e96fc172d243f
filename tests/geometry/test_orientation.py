import warnings

import numpy as np
import pytest
import shapes

import pyvista_sdcpse as sd


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("rise", [1.0, 2.0, 5.0])
def test_terraces_with_no_risers_all_face_up(rise, seed):
    flat = np.random.default_rng(seed).uniform(0, 60, (3600, 2))
    points = np.column_stack([flat, rise * np.floor(flat @ (0.06, 0.02))])
    assert np.mean(sd.Surface(points).normals()[:, 2] > 0) > 0.99


def test_real_terrain_faces_up(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.SurfaceWarning)
        normals = sd.read(data / "terrain-utm.pcd").sdcpse.normals()
    assert np.mean(normals[:, 2] > 0) > 0.99


def test_noise_flips_no_normals():
    sphere = shapes.random_sphere(10_000)
    noise = 0.3 * np.sqrt(4 * np.pi / 10_000) * np.random.default_rng(1).normal(size=sphere.shape)
    assert np.mean(np.sum(sd.Surface(sphere + noise).normals() * sphere, axis=1) > 0) > 0.999


def test_a_grid_of_crowded_rings_is_one_piece():
    angle, height = np.mgrid[:70, :11].reshape(2, -1) * [[2 * np.pi / 70], [np.pi / 5]]
    surface = sd.Surface(np.column_stack([np.cos(angle), np.sin(angle), height]))
    assert surface.report().n_pieces == 1
    np.testing.assert_allclose(surface.eigenmodes(2)[0], [0, 0.25], atol=0.02)


def test_a_fine_cap_on_a_coarse_tube_is_one_piece():
    rings = [(np.sin(a), -np.cos(a)) for a in [*np.linspace(0.05, 0.5, 8), 1.0, 1.5]]
    rings += [(1.0, height) for height in np.arange(0.2, 6, 0.5)]
    points = np.vstack([np.c_[radius * shapes.circle(20), np.full(20, z)] for radius, z in rings])
    assert sd.Surface(points).report().n_pieces == 1
