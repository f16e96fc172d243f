import numpy as np
import pytest
import pyvista as pv
import shapes
from scipy.spatial import KDTree

import pyvista_sdcpse as sd
from pyvista_sdcpse.geometry import estimators


def rms_angle(normals, exact):
    sines = np.linalg.norm(np.cross(normals, exact), axis=1)
    return np.sqrt(np.mean(np.arcsin(np.minimum(sines, 1)) ** 2))


def plane_normals(offsets):
    squares = (offsets**2).sum(axis=2, keepdims=True)
    weights = (1 - 0.8 * squares / squares.max(axis=1, keepdims=True)) ** 6
    offsets = offsets - (weights * offsets).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
    return np.linalg.eigh((weights * offsets).swapaxes(1, 2) @ offsets)[1][..., 0]


@pytest.mark.parametrize("name", ["stanford-bunny", "spot", "rocker-arm"])
def test_exact_samples_of_a_mesh_get_better_normals_than_any_plane_fit_gives(data, name):
    mesh, rng = pv.read(data / f"{name}.obj"), np.random.default_rng(0)
    corners = mesh.points.astype(float)[mesh.regular_faces]
    across = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(across, axis=1)
    faces = rng.choice(len(areas), 100_000, p=areas / areas.sum())
    points = np.einsum("nk,nkd->nd", rng.dirichlet([1, 1, 1], len(faces)), corners[faces])
    at = slice(30_000)
    exact = (across / areas[:, None])[faces[at]]
    offsets = points[KDTree(points).query(points[at], 17)[1]] - points[at, None]
    tuned = min(rms_angle(plane_normals(offsets[:, :count]), exact) for count in (10, 13, 17))
    assert rms_angle(sd.Surface(points).normals()[at], exact) < 0.9 * tuned


@pytest.mark.parametrize("noise", [0.0, 0.005, 0.02, 0.2])
def test_smooth_or_noisy_points_are_not_interpolated(noise, monkeypatch):
    points = shapes.random_sphere(5000)
    points += noise * np.sqrt(4 * np.pi / 5000) * np.random.default_rng(1).normal(size=(5000, 3))
    normals = sd.Surface(points, smoothing=None).normals()
    monkeypatch.setattr(estimators, "_sharpen", lambda *arguments: None)
    np.testing.assert_array_equal(normals, sd.Surface(points, smoothing=None).normals())
