import numpy as np
import pytest
import shapes
from scipy.sparse import eye_array
from scipy.sparse.linalg import splu

import pyvista_sdcpse as sd


def growth(surface, step):
    """The largest norm of random data in 40 backward-Euler steps, over its first."""
    matrix = surface.laplace_beltrami().to_scipy()
    step *= surface.areas().mean()
    solver = splu((eye_array(matrix.shape[0]) - step * matrix).tocsc())
    u = np.random.default_rng(0).normal(size=matrix.shape[0])
    first, norms = np.linalg.norm(u), []
    for _ in range(40):
        u = solver.solve(u)
        norms.append(np.linalg.norm(u))
    return max(norms) / first


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("name", ["random sphere", "spot.obj", "rocker-arm.obj"])
def test_random_data_does_not_grow_under_heat_flow(request, name, order):
    if name.endswith(".obj"):
        points = shapes.obj_mesh(request.getfixturevalue("data") / name)[0]
    else:
        points = shapes.random_sphere(8000)
    surface = sd.Surface(points, order=order)
    for step in 1e-3, 0.1, 3.0, 1e3:
        assert growth(surface, step) < 1


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_spectrum_stays_in_the_left_half_plane(order, seed):
    matrix = sd.Surface(shapes.random_sphere(900, seed), order=order).laplace_beltrami().to_scipy()
    values = np.sort(np.linalg.eigvals(matrix.toarray()).real)
    np.testing.assert_allclose(values[-4:], [-2, -2, -2, 0], atol=0.05)


def test_the_published_kernel_is_left_unstable():
    assert growth(sd.Surface(shapes.random_sphere(8000), stabilize=False), 0.1) > 10


def test_under_resolved_rows_are_non_negative_off_the_diagonal():
    surface = sd.Surface(shapes.box(4000)[0])
    low_order, matrix = surface.report().low_order, surface.laplace_beltrami().to_scipy()
    matrix.setdiag(0)
    assert 0.05 < low_order.mean() < 0.5
    assert matrix[low_order].min() >= 0


def test_rows_at_a_boundary_stay_local():
    points = np.mgrid[:37, :37, :1].reshape(3, -1).T.astype(float)
    inner = ((points[:, :2] > 0) & (points[:, :2] < 36)).all(axis=1)
    points[inner, :2] += np.random.default_rng(0).uniform(-0.3, 0.3, (inner.sum(), 2))
    rows, columns = sd.Surface(points, order=4).laplace_beltrami().to_scipy().nonzero()
    assert np.linalg.norm(points[rows] - points[columns], axis=1).max() < 15
