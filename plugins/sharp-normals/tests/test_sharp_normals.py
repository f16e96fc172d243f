import subprocess
import sys

import numpy as np
import pytest
import pyvista as pv

import pyvista_sdcpse as sd
from pyvista_sdcpse.testing import check_normal_estimator


def cube(n, noise=0.0, seed=0):
    """Random points on a unit cube, their normals, and which are within two spacings of an edge."""
    rng, spacing = np.random.default_rng(seed), np.sqrt(6 / n)
    normals = np.eye(3)[rng.integers(3, size=n)] * rng.choice([-1, 1], (n, 1))
    points = np.where(normals != 0, normals / 2, rng.uniform(-0.5, 0.5, (n, 3)))
    beside = 0.5 - np.sort(np.abs(points))[:, 1] < 2 * spacing
    return points + noise * spacing * rng.normal(size=(n, 3)), normals, beside


def ellipsoid(n):
    z, angle = 1 - (2 * np.arange(n) + 1) / n, np.pi * (3 - np.sqrt(5)) * np.arange(n)
    ring, axes = np.sqrt(1 - z * z), np.array([1, 0.8, 0.6])
    directions = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), z])
    normals = directions / axes
    return directions * axes, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def mean_error(points, exact, where=slice(None), **options):
    """In degrees. A wrong sign counts."""
    found = pv.PolyData(points).sdcpse.normals(**options)
    return np.degrees(2 * np.arcsin(np.linalg.norm(found - exact, axis=1)[where] / 2)).mean()


def test_it_passes_the_packages_check():
    check_normal_estimator("sharp", tolerance=0.1)


@pytest.mark.parametrize("noise", [0.0, 0.02])
@pytest.mark.parametrize("seed", [0, 1])
def test_beside_a_cubes_edges_it_is_three_times_as_accurate_as_the_default(noise, seed):
    cloud = cube(6000, noise, seed)
    sharp, default = mean_error(*cloud, normal_estimator="sharp"), mean_error(*cloud)
    print(f"mean error: sharp {sharp:.2f}°, default {default:.2f}°")
    assert 3 * sharp < default


def test_it_keeps_the_corners_of_a_square():
    along = np.random.default_rng(0).uniform(-0.4, 0.4, 200) + np.arange(200) + 0.5
    side, offset = np.divmod(along, 50)
    normals = np.exp(0.5j * np.pi * side)
    points = normals * (1 + 1j * (offset / 25 - 1))
    found = sd.Surface(points.view(float).reshape(-1, 2), normal_estimator="sharp").normals()
    np.testing.assert_allclose(found, normals.view(float).reshape(-1, 2), atol=1e-6)


def test_outliers_do_not_tilt_their_neighbours():
    points, normals = ellipsoid(4000)
    rng = np.random.default_rng(0)
    outliers = rng.random(4000) < 0.1
    points += (outliers * rng.uniform(-0.04, 0.04, 4000))[:, None] * normals
    # The package itself drops only the farthest of them.
    with pytest.warns(sd.SurfaceWarning, match="off the surface"):
        sharp = mean_error(points, normals, ~outliers, normal_estimator="sharp")
    with pytest.warns(sd.SurfaceWarning, match="off the surface"):
        default = mean_error(points, normals, ~outliers)
    print(f"mean error: sharp {sharp:.2f}°, default {default:.2f}°")
    assert 2 * sharp < default


@pytest.mark.parametrize("order", [2, 4])
def test_on_a_smooth_surface_it_keeps_the_order(order):
    coarse, fine = (
        mean_error(*ellipsoid(n), normal_estimator="sharp", order=order) for n in (1000, 4000)
    )
    assert np.log2(coarse / fine) > order + 0.7


def test_the_command_line_knows_its_name(tmp_path):
    points, normals, _ = cube(1500)
    np.savetxt(tmp_path / "cube.xyz", points)
    command = ["curvature", "cube.xyz", "--normal-estimator", "sharp", "-o", "out.vtp"]
    subprocess.run([sys.executable, "-m", "pyvista_sdcpse.cli", *command], cwd=tmp_path, check=True)
    found = pv.read(tmp_path / "out.vtp")["surface_normals"]
    assert np.mean(np.linalg.norm(found - normals, axis=1) < 1e-6) > 0.98
