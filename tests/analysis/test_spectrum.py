import igl
import numpy as np
import pytest
import pyvista as pv
import robust_laplacian
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import eigsh
from scipy.special import jnp_zeros
from shapes import circle, disc, fibonacci_sphere, hemisphere, obj_mesh, random_sphere, torus

import pyvista_sdcpse as sd

SPHERE = np.repeat([n * (n + 1.0) for n in range(6)], [2 * n + 1 for n in range(6)])


def gram(surface, vectors):
    return vectors.T @ (surface.areas()[:, None] * vectors)


@pytest.mark.parametrize(("order", "bound"), [(2, 1e-2), (4, 2e-4)])
def test_a_random_sphere_has_its_first_36_eigenvalues(order, bound):
    surface = sd.Surface(random_sphere(8000), order=order, form="collocation")
    values, vectors = surface.eigenmodes(36)
    assert values.dtype == vectors.dtype == float
    assert (np.diff(values) >= 0).all()
    np.testing.assert_allclose(values, SPHERE, rtol=bound)
    np.testing.assert_allclose(gram(surface, vectors), np.eye(36), atol=1e-10)
    residual = surface.laplace_beltrami() @ vectors + values * vectors
    assert (np.sqrt(np.diag(gram(surface, residual)))[1:] < 0.03 * values[1:]).all()


@pytest.mark.parametrize(
    ("name", "share"), [("spot", 0.5), ("rocker-arm", 0.5), ("stanford-bunny", 1.0)]
)
def test_real_models_are_nearer_to_finite_elements_than_robust_laplacian(data, name, share):
    points, faces = obj_mesh(data / f"{name}.obj")
    used, faces = np.unique(faces, return_inverse=True)
    points, faces = points[used], faces.reshape(-1, 3)

    def lowest(stiffness, mass):
        start = np.random.default_rng(0).normal(size=len(points))
        return np.sort(eigsh(stiffness, 11, mass, sigma=-1 / mass.sum(), v0=start)[0])[1:]

    reference = lowest(-igl.cotmatrix(points, faces), igl.massmatrix(points, faces))
    peer = lowest(*robust_laplacian.point_cloud_laplacian(points))
    ours = sd.Surface(points).eigenmodes(11)[0][1:]
    assert np.abs(ours / reference - 1).mean() < share * np.abs(peer / reference - 1).mean()


def test_the_first_modes_of_a_sphere_are_its_coordinates():
    points = random_sphere(1500)
    modes = sd.Surface(points, order=4).eigenmodes(4)[1]
    np.testing.assert_allclose(modes[:, 0], (4 * np.pi) ** -0.5, rtol=2e-3)
    fit = np.linalg.lstsq(modes[:, 1:], points)[0]
    np.testing.assert_allclose(modes[:, 1:] @ fit, points, atol=2e-3)


def test_a_circle_has_the_squares_twice():
    values = sd.Surface(circle(200, 0.3)).eigenmodes(21)[0]
    np.testing.assert_allclose(values, (np.arange(1, 22) // 2) ** 2, rtol=2e-3)


def test_an_arc_has_no_flux_at_its_ends():
    angle = np.linspace(0, np.pi, 150)
    values = sd.Surface(np.column_stack([np.cos(angle), np.sin(angle)])).eigenmodes(6)[0]
    np.testing.assert_allclose(values, np.arange(6) ** 2, rtol=5e-3)


@pytest.mark.parametrize(("order", "bound"), [(2, 1e-2), (4, 1e-3)])
def test_a_disc_and_a_hemisphere_have_no_flux_at_the_boundary(order, bound):
    bessel = [z**2 for m in range(6) for z in jnp_zeros(m, 2) for _ in range(1 + (m > 0))]
    values = sd.Surface(disc(2000)[0], order=order).eigenmodes(10)[0]
    np.testing.assert_allclose(values, np.sort([0, *bessel])[:10], rtol=bound)
    values = sd.Surface(hemisphere(2000)[0], order=order).eigenmodes(10)[0]
    np.testing.assert_allclose(values, np.repeat([0, 2, 6, 12], [1, 2, 3, 4]), rtol=bound)


def test_each_piece_has_one_zero_and_its_own_modes():
    ball = fibonacci_sphere(600)
    surface = sd.Surface(np.vstack([ball, 2 * ball + 9, ball / 4 - 9]))
    values, vectors = surface.eigenmodes(14)
    np.testing.assert_allclose(values, np.repeat([0, 0.5, 1.5, 2], [3, 3, 5, 3]), rtol=1e-2)
    assert (vectors.reshape(3, 600, 14).any(axis=1).sum(axis=0) == 1).all()
    np.testing.assert_allclose(gram(surface, vectors), np.eye(14), atol=1e-10)
    assert surface.eigenmodes(2)[0].tolist() == [0, 0]


def test_repeats_share_a_value_and_unusable_points_get_nan():
    points = fibonacci_sphere(500)
    surface = sd.Surface(np.vstack([points, points[:50], [[np.nan, 0, 0]]]))
    with pytest.warns(sd.SurfaceWarning):
        values, vectors = surface.eigenmodes(4)
    np.testing.assert_allclose(values, sd.Surface(points).eigenmodes(4)[0], rtol=1e-8)
    np.testing.assert_array_equal(vectors[500:550], vectors[:50])
    assert np.isnan(vectors[-1]).all()
    inner = vectors[:-1].T @ (surface.areas()[:-1, None] * vectors[:-1])
    np.testing.assert_allclose(inner, np.eye(4), atol=1e-10)


def test_without_stabilize_the_values_are_the_matrixs_own():
    surface = sd.Surface(circle(60), stabilize=False)
    own = np.sort(np.linalg.eigvals(-surface.laplace_beltrami().to_scipy().toarray()).real)
    np.testing.assert_allclose(surface.eigenmodes(7)[0], own[:7], atol=1e-9)


@settings(max_examples=6)
@given(st.integers(-6, 6), st.integers(0, 99))
def test_eigenvalues_scale_with_the_inverse_square_in_any_order_of_points(power, seed):
    points = torus(500)[0]
    moved = 10.0**power * np.random.default_rng(seed).permutation(points)
    values = sd.Surface(moved).eigenmodes(5)[0] * 100.0**power
    np.testing.assert_allclose(values, sd.Surface(points).eigenmodes(5)[0], rtol=1e-4)


@pytest.mark.parametrize("k", [0, -1, 2.5, True, "3", None])
def test_k_must_be_a_positive_whole_number(k):
    with pytest.raises(sd.SurfaceError, match="positive whole number"):
        sd.Surface(circle(50)).eigenmodes(k)


def test_more_modes_than_the_points_hold_are_refused_or_warned_of():
    sphere = pv.PolyData(fibonacci_sphere(150))
    with pytest.raises(sd.SurfaceError, match=r"too large.*150"):
        sphere.sdcpse.eigenmodes(150)
    with pytest.warns(sd.SurfaceWarning, match="resolve about 30 modes"):
        values, vectors = sphere.sdcpse.eigenmodes(149)
    assert (np.diff(values) >= 0).all()
    np.testing.assert_allclose(gram(sphere.sdcpse, vectors), np.eye(149), atol=1e-10)
