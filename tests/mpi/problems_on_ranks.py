"""Whole problems on a share, run under mpiexec by test_distribute.py."""

import warnings
from contextlib import nullcontext
from unittest.mock import patch

import measured
import meshes
import numpy as np
import open_surfaces
import pytest
import pyvista as pv
import shapes
from comparing import LAST, ROOT, WORLD, assert_same_rows, from_root, run
from petsc4py import PETSc

import pyvista_sdcpse as sd
from pyvista_sdcpse.solvers import eigen, linear

RNG = np.random.default_rng(0)
NOTHING_GATHERED = patch("pyvista_sdcpse.mpi.spread._collected", None)


def assert_same(share, found, wanted, tolerance):
    wanted = np.asarray(wanted, float)
    size = np.nanmax(abs(wanted))
    np.testing.assert_allclose(found, wanted[share.indices], rtol=0, atol=tolerance * size)


def assert_same_geometry(share, serial, kinds=("mean", "maximum")):
    np.testing.assert_array_equal(share.points, serial.points[share.indices])
    np.testing.assert_array_equal(share.boundary(), serial.boundary()[share.indices])
    assert_same(share, share.normals(), serial.normals(), 1e-9)
    assert_same(share, share.areas(), serial.areas(), 1e-9)
    for kind in kinds:
        assert_same(share, share.curvature(kind), serial.curvature(kind), 1e-7)


def assert_same_solutions(share, serial):
    field = np.sin(serial.points @ [1.0, 2.0, 3.0][: serial.points.shape[1]])
    mine, area = field[share.indices], serial.integrate(np.ones(len(field)))
    assert share.integrate(mine**2) == pytest.approx(serial.integrate(field**2), rel=1e-10)
    for solve in (
        lambda surface, f: surface.solve_poisson(f - surface.integrate(f) / area),
        lambda surface, f: surface.solve_poisson(f, dirichlet=(f > 0.99, 1.0), screening=2.0),
        lambda surface, f: surface.diffuse(f, [0.01, 0.1]).T,
    ):
        assert_same(share, solve(share, mine), solve(serial, field), 1e-7)


def assert_same_modes(share, serial, count, tolerance):
    (values, vectors), (wanted, basis) = share.eigenmodes(count), serial.eigenmodes(count)
    np.testing.assert_allclose(values, wanted, rtol=tolerance)
    overlaps = share.integrate(vectors[:, :, None] * basis[share.indices, None, :])
    np.testing.assert_allclose(np.linalg.svdvals(overlaps), 1, atol=tolerance)


def a_closed_cloud_is_never_gathered_and_matches():
    points = shapes.torus(5000)[0]
    piece = np.array_split(points, WORLD.size)[WORLD.rank]
    with NOTHING_GATHERED:
        share, serial = sd.distribute(piece, pieces=True), sd.Surface(points)
    assert_same_geometry(share, serial, ("mean", "gaussian", "minimum"))
    assert_same_solutions(share, serial)
    assert_same_modes(share, serial, 5, 1e-7)


def an_open_cloud_matches_with_every_kind_of_term():
    points = shapes.hemisphere(3000)[0]
    # By default rank 0 would prepare so small a cloud, and the cuts would go untested.
    with NOTHING_GATHERED:
        share, serial = from_root(points, smoothing=None), sd.Surface(points)
    assert_same_geometry(share, serial)
    assert_same_solutions(share, serial)

    def poisson(surface):
        edge, x = surface.boundary(), surface.points[:, 0]
        return surface.solve_poisson(x, dirichlet=(edge & (x > 0), x), neumann=(edge, 0.5))

    def diffuse(surface):
        x, y, _ = surface.points.T
        return surface.diffuse(y, 0.02, diffusivity=np.where(x > 0.6, 100.0, 1.0))

    def evolve(surface, rate=1.0):
        x, y, z = surface.points.T
        return surface.evolve(
            np.column_stack([x, 1 + y * z]),
            0.02,
            diffusivity=[0.01, 0.02],
            reaction=lambda t, u: rate * (u[:, ::-1] - u),
            velocity=np.column_stack([-y, x, 0 * z]),
            dirichlet=(surface.boundary(), 1.0),
            tolerance=1e-6,
        )

    assert_same(share, poisson(share), poisson(serial), 1e-7)
    assert_same(share, diffuse(share), diffuse(serial), 1e-7)
    assert_same(share, evolve(share), evolve(serial), 1e-5)


def tensors_and_conditions_that_change_match():
    points = shapes.torus(3000)[0]
    share, serial = from_root(points), sd.Surface(points)

    def poisson(surface):
        tensors = np.tile(np.diag([4.0, 1.0, 1.0]), (len(surface.points), 1, 1))
        return surface.solve_poisson(surface.points[:, 0], diffusivity=tensors, screening=1.0)

    def diffuse(surface):
        x = surface.points[:, 0]
        return surface.diffuse(0 * x, 1e-3, dirichlet=(x > 1, lambda t: 1e3 * t), tolerance=1e-6)

    assert_same(share, poisson(share), poisson(serial), 1e-7)
    assert_same(share, diffuse(share), diffuse(serial), 1e-4)


def the_weak_form_matches_and_serves_petscs_symmetric_solvers():
    points = open_surfaces.sample("hemisphere", "random", 2500)[0]
    share, serial = from_root(points, smoothing=None), sd.Surface(points)
    pair, wanted = (each.weak_form(2 + each.points[:, 0]) for each in (share, serial))
    for found, expected in zip(pair, wanted, strict=True):
        assert_same_rows(found, expected)
        assert found.to_petsc().isSymmetricKnown() == (True, True)
    K, M = share.weak_form()
    z = share.points[:, 2]
    mode, ksp = share.scatter(3 * points[:, 2] ** 2 - 1), PETSc.KSP().create(WORLD)
    ksp.setOperators((K + M).to_petsc())
    ksp.setType("cg")
    ksp.setTolerances(rtol=1e-10)
    ksp.solve(M @ mode, solution := mode.duplicate())
    assert shapes.relative_rms(7 * solution.array, 3 * z * z - 1) < 2e-3

    def exchange(surface):
        x, edge = surface.points[:, 0], surface.boundary()
        return surface.solve_poisson(x, robin=(edge, 2.0, x), screening=x * x)

    def carry(surface):
        spin = np.cross([0, 0, 1], surface.points)
        return surface.evolve(surface.points[:, 0], 0.02, diffusivity=0, velocity=spin)

    assert_same(share, exchange(share), exchange(serial), 1e-7)
    assert_same(share, carry(share), carry(serial), 1e-6)


def a_stiff_reaction_steps_implicitly():
    points = shapes.fibonacci_sphere(700)
    share = from_root(points, order=4)
    z = share.points[:, 2]
    found = share.evolve(
        0 * z, 1.0, diffusivity=1.0, reaction=lambda t, u: 1e5 * (z - u) + 2 * u, tolerance=1e-3
    )
    np.testing.assert_allclose(found, z, atol=1e-3)


def a_noisy_cloud_matches():
    points = shapes.fibonacci_sphere(5000) + RNG.normal(0, 0.01, (5000, 3))
    points = np.vstack([points, points[:9], [[np.nan] * 3]])
    with pytest.warns(sd.SurfaceWarning, match="^1 of 5010"), NOTHING_GATHERED:
        share = sd.distribute(np.array_split(points, WORLD.size)[WORLD.rank], pieces=True)
    with warnings.catch_warnings(action="ignore"):
        serial = sd.Surface(points)
        serial.normals()
    assert np.nanmedian(WORLD.bcast(share.gather(share.curvature()))) == pytest.approx(1, abs=0.02)
    assert_same_geometry(share, serial)
    assert_same_solutions(share, serial)
    assert_same_modes(share, serial, 4, 1e-7)


def noisy_pieces_are_fitted_with_no_rank_holding_all_points():
    torus, voxels = shapes.torus(15_000)[0], measured.voxel_membrane(9, 2).points
    torus = torus + RNG.normal(0, 0.005, torus.shape)
    circle = shapes.circle(3000) + RNG.normal(0, 0.001, (3000, 2))
    balls = np.vstack([0.3 * measured.noisy_sphere(600, 0.1).points + i for i in range(6)])
    for points in RNG.permutation(np.vstack([torus, voxels / 30 + [0, 0, 1.5]])), circle, balls:
        with NOTHING_GATHERED:
            share = sd.distribute(np.array_split(points, WORLD.size)[WORLD.rank], pieces=True)
        serial = sd.Surface(points)
        assert_same(share, share.curvature(), serial.curvature(), 1e-7)
        assert len(share._neighborhood.numbers) < 0.85 * len(points)


def multigrid_and_block_iteration_match():
    points = shapes.random_sphere(4000)
    share, serial = from_root(points), sd.Surface(points)
    with (
        patch.multiple(linear, DIRECT_FOR_MANY=0, _DIRECT_FOR_FEW=0, FALLBACK_ENTRIES=0),
        patch.multiple(eigen, DIRECT_FOR_MANY=0, LinearSolver=None),
    ):
        z = share.points[:, 2]
        assert_same(share, share.solve_poisson(z), serial.solve_poisson(points[:, 2]), 1e-7)
        assert_same_modes(share, serial, 4, 1e-4)


def meshes_match_whole_and_in_pieces():
    drum = pv.Cylinder(resolution=40).triangulate().clean().subdivide(2)
    drum.points = drum.points + 1e-9 * RNG.normal(size=drum.points.shape)
    drum.clear_data()
    cap = pv.PolyData(shapes.disc(3000)[0]).delaunay_2d().flip_faces()
    cap.points[:, 2] = 0.3 * cap.points[:, 0] ** 2
    for mesh in drum, cap:
        with NOTHING_GATHERED:
            share = (mesh if ROOT else pv.PolyData()).sdcpse.distribute(smoothing=None)
        assert_same_geometry(share, mesh.sdcpse.surface(smoothing=None))
        assert_same_solutions(share, mesh.sdcpse.surface(smoothing=None))
    # Each triangle has its own three points, so the pieces meet only by position.
    points, faces = meshes.arrays(pv.Icosphere(nsub=4))
    points = points + 0.01 * RNG.normal(size=points.shape)
    corners = points[faces[:, ::-1]]
    piece = np.array_split(corners, WORLD.size)[WORLD.rank].reshape(-1, 3)
    share = sd.distribute(piece, pieces=True, faces=np.arange(len(piece)).reshape(-1, 3))
    serial = sd.Surface(corners.reshape(-1, 3), faces=np.arange(faces.size).reshape(-1, 3))
    assert serial._discretization.cloud.smoothing
    assert_same_geometry(share, serial)
    assert_same_solutions(share, serial)


def normals_take_the_serial_side():
    bowl, sphere = -shapes.hemisphere(3000)[0], shapes.random_sphere(3000)
    ball = pv.Icosphere(nsub=4)
    for points, options in [
        (bowl, {"smoothing": None}),
        (sphere, {"normals": -sphere}),
        (sphere, {"viewpoint": (0.0, 0.0, 0.1)}),
        (bowl, {"viewpoint": 3 * bowl}),
        (ball.points, {"viewpoint": 0.5 * ball.points, "faces": ball.regular_faces}),
        (np.vstack([sphere, 0.5 * sphere + [3, 0, 0]]), {}),
        (shapes.circle(2000, 0.3), {}),
    ]:
        inward = "normals" in options
        with pytest.warns(sd.SurfaceWarning, match="point into") if inward else nullcontext():
            share = sd.distribute(points if ROOT else [], **options)
            serial = sd.Surface(points, **options).normals()[share.indices]
        assert (np.sum(share.normals() * serial, axis=1) > 0.99).all()


def a_moebius_strip_has_no_mean_curvature():
    angle, across = RNG.uniform([0, -0.3], [2 * np.pi, 0.3], (12_000, 2)).T
    radius = 2 + across * np.cos(angle / 2)
    points = np.c_[radius * np.cos(angle), radius * np.sin(angle), across * np.sin(angle / 2)]
    with warnings.catch_warnings(action="ignore"):
        share = from_root(points, smoothing=None)
    with pytest.warns(sd.SurfaceWarning, match="not orientable"):
        assert np.isnan(share.curvature()).all()
    assert np.nanmedian(share.curvature("gaussian")) < 0


def pieces_repeats_and_idle_ranks_solve_alike():
    sphere = shapes.random_sphere(1500)
    twins = sphere + 1e-7 * RNG.normal(size=sphere.shape)
    points = np.vstack([sphere, twins, 0.7 * sphere[:700] + [9, 0, 0]])
    share, serial = from_root(points, smoothing=None), sd.Surface(points, smoothing=None)
    assert_same(share, share.areas(), serial.areas(), 1e-9)
    assert_same_solutions(share, serial)
    assert_same_modes(share, serial, 5, 1e-6)
    # Nearly all of this cloud is one point, so some rank owns nothing else.
    points = np.vstack([sphere[:600], np.tile(sphere[0], (3000, 1))])
    assert_same_solutions(from_root(points, smoothing=None), sd.Surface(points, smoothing=None))


def a_solve_starts_again_when_the_halo_grows():
    points = shapes.torus(6000)[0]
    with (
        patch(
            "pyvista_sdcpse.mpi.neighborhood.Dependence.new_balls", return_value=np.empty((0, 5))
        ),
        patch("pyvista_sdcpse.mpi.halo.Halo.guess"),
    ):
        share = from_root(points, smoothing=None)
    wanted = sd.Surface(points).solve_poisson(points[:, 0], screening=1.0)
    assert_same(share, share.solve_poisson(share.points[:, 0], screening=1.0), wanted, 1e-7)


def bad_arguments_on_one_rank_are_refused_on_all():
    share = from_root(shapes.fibonacci_sphere(900))
    z = share.points[:, 2]
    calls = {
        "has shape": lambda: share.solve_poisson(z[LAST:]),
        "NaN": lambda: share.integrate(z * (np.nan if LAST else 1)),
        "Unknown backend": lambda: share.diffuse(z, 1, backend="gpu" if LAST else "petsc"),
        "out of range": lambda: share.solve_poisson(z, dirichlet=([9999 * LAST], 0.0)),
        "Unknown curv_type": lambda: share.curvature("mein"),
        "too large": lambda: share.eigenmodes(900),
        "must return": lambda: share.evolve(z, 1, diffusivity=1, reaction=lambda t, u: u[LAST:]),
        "blows up": lambda: share.evolve(
            9 + z, 1, diffusivity=0, reaction=lambda t, u: u**2 * LAST, tolerance=1e-2
        ),
    }
    if WORLD.size > 1:
        calls["t must be the same"] = lambda: share.diffuse(z, 1 + LAST)
        calls["call must be the same"] = lambda: share.areas() if LAST else share.normals()
    for message, call in calls.items():
        with pytest.raises(sd.SurfaceError, match=message):
            call()
    with pytest.warns(sd.SurfaceWarning, match="^The right-hand side is not compatible"):
        np.testing.assert_allclose(share.solve_poisson(1 - 2 * z), z, atol=0.02)


run(
    a_closed_cloud_is_never_gathered_and_matches,
    an_open_cloud_matches_with_every_kind_of_term,
    tensors_and_conditions_that_change_match,
    the_weak_form_matches_and_serves_petscs_symmetric_solvers,
    a_stiff_reaction_steps_implicitly,
    a_noisy_cloud_matches,
    noisy_pieces_are_fitted_with_no_rank_holding_all_points,
    multigrid_and_block_iteration_match,
    meshes_match_whole_and_in_pieces,
    normals_take_the_serial_side,
    a_moebius_strip_has_no_mean_curvature,
    pieces_repeats_and_idle_ranks_solve_alike,
    a_solve_starts_again_when_the_halo_grows,
    bad_arguments_on_one_rank_are_refused_on_all,
)
