import subprocess
import sys

import numpy as np
import pytest
import pyvista as pv

from pyvista_sdcpse.testing import check_kernel_basis

NAMES = ["tricube", "matern", "saturating"]


def random_sphere(n):
    points = np.random.default_rng(0).normal(size=(n, 3))
    return pv.PolyData(points / np.linalg.norm(points, axis=1, keepdims=True))


def laplacian_error(cloud, kernel):
    """The relative RMS error for the spherical harmonic of degree 4 and order 0."""
    z = cloud.points[:, 2]
    field = 35 * z**4 - 30 * z**2 + 3
    miss = cloud.sdcpse.laplace_beltrami(kernel=kernel) @ field + 20 * field
    error = np.linalg.norm(miss) / np.linalg.norm(20 * field)
    print(f"{kernel}: {error:.2e}, {cloud.sdcpse.report(kernel=kernel).widened.mean():.1%} widened")
    return error


@pytest.mark.parametrize("name", NAMES)
def test_it_keeps_the_design_order(name):
    check_kernel_basis(name)


@pytest.mark.parametrize("name", ["tricube", "saturating"])
def test_it_is_more_accurate_than_the_gaussian_on_random_points(name):
    cloud = random_sphere(2000)
    assert laplacian_error(cloud, name) < laplacian_error(cloud, "gaussian")


def test_matern_leaves_fewer_rows_to_widen():
    cloud = random_sphere(2000)
    assert laplacian_error(cloud, "matern") < 0.05
    assert cloud.sdcpse.report(kernel="matern").widened.sum() < cloud.sdcpse.report().widened.sum()


@pytest.mark.parametrize("name", NAMES)
def test_no_mode_of_heat_flow_grows(name):
    matrix = random_sphere(500).sdcpse.laplace_beltrami(kernel=name).to_scipy()
    assert np.linalg.eigvals(matrix.toarray()).real.max() < 1e-8


@pytest.mark.parametrize("name", NAMES)
def test_the_command_line_knows_its_name(tmp_path, name):
    cloud = random_sphere(500)
    cloud.save(tmp_path / "sphere.vtp")
    command = f"curvature sphere.vtp --kernel {name} -o out.vtp".split()
    subprocess.run([sys.executable, "-m", "pyvista_sdcpse.cli", *command], cwd=tmp_path, check=True)
    found = pv.read(tmp_path / "out.vtp")["mean_curvature"]
    np.testing.assert_allclose(found, 1, atol=0.1)
    np.testing.assert_array_equal(found, cloud.sdcpse.curvature(kernel=name))
    assert not np.array_equal(found, cloud.sdcpse.curvature())
