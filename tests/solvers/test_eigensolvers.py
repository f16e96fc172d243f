"""Each eigensolver against the sphere's spectrum, and against another on the same matrix."""

import numpy as np
import pytest
import shapes
from scipy.sparse.linalg import eigs, eigsh

import pyvista_sdcpse as sd
from pyvista_sdcpse.solvers import eigen

SPHERE = np.repeat([n * (n + 1.0) for n in range(4)], [2 * n + 1 for n in range(4)])


@pytest.fixture
def blocks_alone(monkeypatch):
    """Small clouds go to block iteration, and nothing may take over from it."""
    monkeypatch.setattr(eigen, "DIRECT_FOR_MANY", 0)
    monkeypatch.setattr(eigen, "LinearSolver", None)


@pytest.mark.parametrize("backend", ["scipy", "petsc"])
def test_block_iteration_finds_every_copy_of_the_spheres_values(blocks_alone, backend):
    surface = sd.Surface(shapes.random_sphere(6000))
    values, vectors = surface.eigenmodes(16, backend=backend)
    np.testing.assert_allclose(values, SPHERE, rtol=5e-3)
    gram = vectors.T @ (surface.areas()[:, None] * vectors)
    np.testing.assert_allclose(gram, np.eye(16), atol=1e-10)


def test_block_iteration_spans_arpacks_modes_on_an_open_surface(blocks_alone):
    surface = sd.Surface(shapes.hemisphere(5000)[0])
    vectors, matrix = surface.eigenmodes(10)[1], -surface.laplace_beltrami().to_scipy()
    exact = eigs(matrix.tocsc(), 10, sigma=-1.0, v0=np.cos(np.arange(len(vectors))))[1]
    rest = exact - vectors @ np.linalg.lstsq(vectors, exact)[0]
    assert np.linalg.norm(rest, axis=0).max() < 1e-3


@pytest.mark.parametrize("backend", ["scipy", "petsc"])
def test_slepc_and_arpack_each_agree_with_lapack(backend, monkeypatch):
    """PETSc's backend must use SLEPc if it is installed, and ARPACK on its own solver if not."""
    points = shapes.torus(700)[0]
    with monkeypatch.context() as dense:
        dense.setattr(eigen, "_DENSE", len(points))
        dense.setattr(eigen, "LinearSolver", None)
        wanted = sd.Surface(points).eigenmodes(9)[0]
    monkeypatch.setattr(eigen, "_dense_modes", None)
    monkeypatch.setattr(eigen, "block_modes", None)
    if backend == "petsc" and eigen.eps.is_installed():
        monkeypatch.setattr(eigen, "arnoldi", None)
    np.testing.assert_allclose(sd.Surface(points).eigenmodes(9, backend=backend)[0], wanted, 1e-8)


@pytest.mark.parametrize("count", [2, 10, 30])
@pytest.mark.parametrize("order", [2, 4])
def test_values_in_either_precision_are_arpacks(blocks_alone, order, count):
    surface = sd.Surface(shapes.random_sphere(3000) * [1, 0.7, 0.5], order=order, form="weak")
    stiffness, mass = (each.to_scipy().tocsc() for each in surface.weak_form())
    expected = np.sort(eigsh(stiffness, count, mass, sigma=-1)[0])
    np.testing.assert_allclose(surface.eigenmodes(count)[0], expected, rtol=1e-6, atol=1e-9)
