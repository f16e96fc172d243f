"""What holds by construction, on any input."""

import warnings

import meshes
import numpy as np
import open_surfaces
import pytest
import pyvista as pv
import shapes
from equations import delaunay_square
from hypothesis import given, settings
from hypothesis import strategies as st
from petsc4py import PETSc
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve
from slepc4py import SLEPc

import pyvista_sdcpse as sd
from pyvista_sdcpse import petsc


def broken_mesh(rng):
    points, faces = meshes.icosphere(2)
    faces = np.vstack(
        [faces[rng.random(len(faces)) > 0.05], rng.integers(len(points), size=(3, 3))]
    )
    return points, faces


INPUTS = {
    "random": lambda rng: (shapes.random_sphere(300, rng.integers(999)), None),
    "ragged": lambda rng: (
        open_surfaces.sample("hemisphere", "cut", 300, rng.integers(999))[0],
        None,
    ),
    "disc": lambda rng: (open_surfaces.sample("disc", "random", 250, rng.integers(999))[0], None),
    "box": lambda rng: (shapes.box(400, seed=rng.integers(999))[0], None),
    "curve": lambda rng: (shapes.circle(80, 0.45, rng.integers(999)), None),
    "slivers": lambda rng: meshes.arrays(delaunay_square(250, rng.integers(999), 0.2)),
    "broken": broken_mesh,
}


def spoiled(kind, seed, noise, **options):
    """A surface with noise, repeats and a NaN row; and the mask of its usable points."""
    rng = np.random.default_rng(seed)
    points, faces = INPUTS[kind](rng)
    points = points + noise * rng.normal(size=points.shape)
    points = np.vstack([points, points[:7], np.nan * points[:1]])
    surface = sd.Surface(points, faces=faces, **options)
    with warnings.catch_warnings(action="ignore", category=sd.SurfaceWarning):
        return surface, np.isfinite(surface.areas())


ANY_INPUT = st.sampled_from(list(INPUTS)), st.integers(0, 10**6), st.sampled_from([0, 1e-4, 5e-3])


@settings(max_examples=40)
@given(*ANY_INPUT, st.integers(1, 6), st.sampled_from(["number", "field", "insulators", "tensor"]))
def test_the_stiffness_is_symmetric_and_semidefinite_and_the_areas_positive(
    kind, seed, noise, order, coefficient
):
    surface, usable = spoiled(kind, seed, noise, order=order)
    (count, dim), rng = surface.points.shape, np.random.default_rng(seed)
    roots = rng.normal(size=(count, dim, 2))
    diffusivity = {
        "number": 3.0,
        "field": np.exp(rng.normal(size=count)),
        "insulators": 1.0 * (rng.random(count) > 0.1),
        "tensor": roots @ roots.swapaxes(1, 2),
    }[coefficient]
    stiffness, mass = (each.to_scipy().toarray() for each in surface.weak_form(diffusivity))
    size = np.abs(stiffness).max()
    np.testing.assert_array_equal(stiffness, stiffness.T)
    assert np.abs(stiffness.sum(axis=1)).max() <= 1e-12 * size
    assert np.linalg.eigvalsh(stiffness)[0] >= -1e-12 * size
    np.testing.assert_array_equal(mass, np.diag(np.nan_to_num(surface.areas())))
    assert (mass.diagonal()[usable] > 0).all()


@settings(max_examples=20)
@given(*ANY_INPUT, st.integers(1, 6))
def test_heat_is_conserved_and_solutions_superpose(kind, seed, noise, order):
    surface, usable = spoiled(kind, seed, noise, order=order, form="weak")
    first, second = np.random.default_rng(seed).random((2, len(usable))) ** 20
    fields = np.column_stack([first, second, first + second])
    for found in surface.diffuse(fields, [1e-4, 0.03]):
        np.testing.assert_allclose(surface.integrate(found), surface.integrate(fields), rtol=1e-9)
        np.testing.assert_allclose((found @ [1, 1, -1])[usable], 0, atol=1e-7)


@settings(max_examples=20)
@given(*ANY_INPUT)
def test_a_step_hardly_overshoots_and_in_the_linear_form_not_at_all(kind, seed, noise):
    for form, most in ("auto", 0.06), ("linear", 1e-7):
        if form == "linear" and kind == "broken":
            continue  # an edge with three faces cannot flip
        surface, usable = spoiled(kind, seed, noise, form=form)
        step = 1.0 * (surface.points[:, 0] > 0.2)
        found = surface.diffuse(step, np.geomspace(1e-5, 0.1, 9))[:, usable]
        assert np.abs(found - 0.5).max() < 0.5 + most


def test_most_steps_overshoot_by_under_three_per_cent():
    worst = []
    for seed in range(8):
        surface = sd.Surface(shapes.random_sphere(300, seed))
        steps = 1.0 * (surface.points @ np.random.default_rng(seed).normal(size=(3, 5)) > 0.2)
        worst.extend(np.abs(surface.diffuse(steps, np.geomspace(1e-4, 0.03, 6)) - 0.5).max((0, 1)))
    assert np.quantile(worst, 0.9) < 0.53


@settings(max_examples=15)
@given(*ANY_INPUT, st.integers(1, 6))
def test_nothing_crosses_an_insulator_or_a_mask(kind, seed, noise, order):
    surface, usable = spoiled(kind, seed, noise, order=order)
    side, edges = surface.points[:, 0] > 0.3, surface.stiffness_and_mass()[0].nonzero()
    wall = np.zeros(len(side), bool)
    wall[edges[0][side[edges[0]] & ~side[edges[1]]]] = True
    # Two rows, as a triangle may flip across one.
    wall[edges[0][wall[edges[1]]]] = True
    found = surface.diffuse(1.0 * side, 1.0, diffusivity=1.0 - wall)
    np.testing.assert_allclose(found[usable], side[usable], atol=1e-12)
    masked = np.where(wall | ~usable, np.nan, side)
    np.testing.assert_allclose(surface.smooth(masked, fwhm=2.0), masked, atol=1e-12)


@pytest.mark.parametrize("sampling", ["jittered", "random", "graded", "cut"])
def test_dirichlet_values_give_a_linear_field_on_a_disc(sampling):
    for seed in range(3):
        points = open_surfaces.sample("disc", sampling, 1500, seed)[0]
        surface, exact = sd.Surface(points), points @ [2.0, -1.0, 0.0] + 1
        edge = surface.boundary()
        found = surface.solve_poisson(0.0, dirichlet=(edge, exact), tolerance=1e-13)
        np.testing.assert_allclose(found, exact, rtol=0, atol=1e-9)


def test_the_public_stiffness_takes_dirichlet_rows():
    points, edge = open_surfaces.sample("disc", "random", 1500)
    rows, x = sd.Surface(points).weak_form().stiffness.to_scipy()[~edge], points[:, 0]
    found = spsolve(rows[:, ~edge].tocsc(), -rows[:, edge] @ x[edge])
    np.testing.assert_allclose(found, x[~edge], atol=1e-9)


@pytest.mark.parametrize("form", ["weak", "linear"])
def test_the_laplacian_of_a_form_is_its_pair_and_diffusion_is_its_flow(form):
    points = shapes.random_sphere(300)
    surface, noise = sd.Surface(points, form=form), np.random.default_rng(0).random(300)
    stiffness, matrix = surface.weak_form().stiffness, surface.laplace_beltrami().to_scipy()
    np.testing.assert_allclose(matrix @ noise, -(stiffness @ noise) / surface.areas(), atol=1e-8)
    exact = expm(0.01 * matrix.toarray()) @ noise
    np.testing.assert_allclose(surface.diffuse(noise, 0.01), exact, atol=1e-7)


@pytest.mark.parametrize("make", ["weak_form", "stiffness_and_mass"])
def test_a_diffusivity_weighs_the_energy_and_leaves_the_mass(make):
    cloud = pv.PolyData(shapes.random_sphere(3000))
    z, cloud["D"] = cloud.points[:, 2], 2 + cloud.points[:, 2] ** 2
    fibres = np.cross([1, 0, 0], cloud.points)
    tensors = fibres[:, :, None] * fibres[:, None]
    # The integrals of D (1 - z²), and of (f·∇z)² = y².
    for diffusivity, exact in (3.0, 8 * np.pi), ("D", 88 * np.pi / 15), (tensors, 4 * np.pi / 3):
        stiffness, mass = getattr(cloud.sdcpse, make)(diffusivity)
        assert z @ (stiffness @ z) == pytest.approx(exact, rel=0.01)
        np.testing.assert_array_equal(mass @ np.ones(3000), cloud.sdcpse.areas())


def test_petscs_symmetric_solvers_work_on_the_pair():
    points = shapes.random_sphere(2000)
    (K, M), z = sd.Surface(points).weak_form(), points[:, 2]
    stiffness, mass, screened = (each.to_petsc() for each in (K, M, K + 2 * M))
    assert all(mat.isSymmetricKnown() == (True, True) for mat in (stiffness, mass, screened))

    ksp, solution = PETSc.KSP().create(PETSc.COMM_SELF), petsc.to_vec(0 * z)
    ksp.setOperators(screened)
    ksp.setType("cg")
    ksp.setTolerances(rtol=1e-10)
    ksp.solve(petsc.to_vec(M @ z), solution)
    np.testing.assert_allclose(petsc.to_array(solution), z / 4, atol=1e-3)

    eps = SLEPc.EPS().create(PETSc.COMM_SELF)
    eps.setOperators(stiffness, mass)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setDimensions(4)
    eps.setTarget(-0.1)
    eps.getST().setType("sinvert")
    eps.solve()
    values = [eps.getEigenvalue(i).real for i in range(4)]
    np.testing.assert_allclose(values, [0, 2, 2, 2], atol=1e-3)

    heat = petsc.create_ts(sd.Surface(points, form="weak").laplace_beltrami(), 0.1, tolerance=1e-5)
    np.testing.assert_allclose(petsc.solve_ts(heat, z), np.exp(-0.2) * z, atol=2e-3)


@pytest.mark.parametrize(
    ("points", "options", "form"),
    [
        (shapes.random_sphere(900), {}, "weak"),
        (shapes.random_sphere(900), {"order": 3}, "collocation"),
        (shapes.random_sphere(900), {"stabilize": False}, "collocation"),
        (shapes.random_sphere(900), {"normal_layers": 2}, "collocation"),
        (shapes.random_sphere(900), {"order": 4, "form": "linear"}, "linear"),
        (shapes.box(900)[0], {"order": 4}, "weak"),
    ],
)
def test_the_report_names_the_form(points, options, form):
    report = sd.Surface(points, **options).report()
    assert report.form == form
    assert f"{form} form" in str(report)


def test_an_unknown_form_is_refused():
    with pytest.raises(sd.SurfaceError, match=r"form must be one of.*'weak'"):
        sd.Surface(shapes.circle(50), form="strong")


def test_no_row_of_a_scan_is_far_stiffer_than_its_linear_one(data):
    surface = sd.Surface(sd.read(data / "bun000.ply").points)
    weak, linear = surface.weak_form().stiffness, surface.stiffness_and_mass()[0]
    assert (weak.to_scipy().diagonal() <= 100 * linear.diagonal()).all()
