"""Run under mpiexec by test_distribute.py. A failed check aborts all ranks."""

import sys
import warnings
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import pyvista as pv
import shapes
from comparing import LAST, ROOT, WORLD, assert_same_field, assert_same_rows, from_root, run
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

import pyvista_sdcpse as sd
from pyvista_sdcpse import petsc
from pyvista_sdcpse.surface.operators import Operators

# Else rank 0 would prepare the clouds that are not plainly clean.
BY_EACH_RANK = {"smoothing": None}


def operators_match_the_serial_ones_with_a_thin_halo():
    for points in shapes.torus(12_000)[0], shapes.hemisphere(12_000)[0]:
        share, serial = from_root(points), sd.Surface(points)
        assert_same_rows(share.laplace_beltrami(), serial.laplace_beltrami())
        assert_same_rows(share.laplace_beltrami("free"), serial.laplace_beltrami("free"))
        assert_same_rows(share.gradient(), serial.gradient())
        assert_same_rows(share.divergence(), serial.divergence())
        assert_same_rows(share.derivative((1, 1, 0)), serial.derivative((1, 1, 0)))
        np.testing.assert_array_equal(share.boundary(), serial.boundary()[share.indices])
        np.testing.assert_array_equal(share.points, points[share.indices])
        assert len(share.points) == pytest.approx(len(points) / WORLD.size, rel=0.05)
        assert len(share._neighborhood.numbers) - len(share.points) < 0.55 * len(points)


def rows_match_on_uneven_clouds_and_with_options():
    fine, coarse = shapes.random_sphere(16_000), shapes.random_sphere(600, seed=1)
    jump = np.vstack([fine[fine[:, 0] > 0.5], coarse[coarse[:, 0] < 0.5]])
    graded = shapes.unit(shapes.random_sphere(4000) + np.array([0.8, 0, 0]))
    for points, options in [
        (jump, {}),
        (graded, {"order": 4}),
        (shapes.box(4000)[0], {}),
        (shapes.circle(3000, 0.3), {"order": 4}),
        (shapes.fibonacci_sphere(3000), {"cutoff": 0.35, "stabilize": False}),
        (shapes.random_sphere(40), {}),
        (np.vstack([coarse, 0.01 * coarse + [50, 0, 0], [[1e9, 0, 0], [np.inf, 0, 0]]]), {}),
    ]:
        # Whether a sparse point counts as isolated is not the matter here.
        with warnings.catch_warnings(action="ignore", category=sd.SurfaceWarning):
            options |= BY_EACH_RANK
            share, serial = from_root(points, **options), sd.Surface(points, **options)
            assert_same_rows(share.laplace_beltrami(), serial.laplace_beltrami())


def a_halos_false_boundary_changes_no_row_at_a_jump_in_density():
    fine, coarse = shapes.random_sphere(40_000), shapes.random_sphere(3000, seed=1)
    points = np.vstack([fine[fine @ [1, 1, 0] > 0.8], coarse[coarse @ [1, 1, 0] < 0.8]])
    share, serial = from_root(points, **BY_EACH_RANK), sd.Surface(points)
    for boundary in "no-flux", "free":
        assert_same_rows(share.laplace_beltrami(boundary), serial.laplace_beltrami(boundary))


def solutions_match_the_serial_ones():
    for points in shapes.torus(1500)[0], shapes.hemisphere(1500)[0]:
        cloud = pv.PolyData(points)
        cloud["f"] = field = np.sin(points @ [1.0, 2.0, 3.0])
        share = (cloud if ROOT else pv.PolyData()).sdcpse.distribute()
        laplacian, vec = share.laplace_beltrami(), share.scatter("f")
        matrix = cloud.sdcpse.laplace_beltrami().to_scipy()

        screened = laplacian.to_petsc()
        screened.shift(-1.0)
        wanted = spsolve((matrix - sparse.eye_array(len(points))).tocsc(), field)
        assert_same_field(share, petsc.solve_ksp(petsc.create_ksp(screened), vec), wanted, 1e-7)
        singular = petsc.solve_ksp(petsc.create_ksp(laplacian), laplacian @ vec)
        assert_same_field(share, singular, field - field.mean(), 1e-6)
        heat = petsc.solve_ts(petsc.create_ts(laplacian, 0.005, method="rk"), vec)
        assert_same_field(share, heat, expm_multiply(0.005 * matrix, field), 1e-6)


def implicit_steps_pass_over_unusable_points():
    points = shapes.fibonacci_sphere(800)
    points[::100] = np.nan
    with pytest.warns(sd.SurfaceWarning, match="^8 of 800"):
        share = from_root(points, order=4)
    stepper = petsc.create_ts(share.laplace_beltrami(), 0.01, tolerance=1e-4)
    heat = petsc.solve_ts(stepper, share.scatter(points[:, 2]))
    assert_same_field(share, heat, np.exp(-0.02) * points[:, 2], 1e-3)


def a_halo_that_starts_empty_grows_to_what_the_rows_need():
    points = shapes.hemisphere(6000)[0]
    with patch("pyvista_sdcpse.mpi.halo.Halo.guess"):
        share = from_root(points, **BY_EACH_RANK)
    assert_same_rows(share.laplace_beltrami(), sd.Surface(points).laplace_beltrami())


def operators_combine_and_save():
    points = shapes.torus(2000)[0]
    share, serial = from_root(points), sd.Surface(points)
    found, wanted = (
        np.float64(2) * surface.laplace_beltrami() - surface.divergence() @ surface.gradient() / 3
        for surface in (share, serial)
    )
    assert_same_rows(found, wanted)
    vectors = share.scatter(points if ROOT else None)
    assert_same_field(share, share.divergence() @ vectors, serial.divergence() @ points, 1e-12)
    slopes = share.gradient() @ share.scatter(points[:, 0])
    assert_same_field(share, slopes, serial.gradient() @ points[:, 0], 1e-12)
    path = Path(sys.argv[1]) / "gradient.npz"
    share.gradient().save(path)
    assert_same_rows(share.gradient(), sd.Operator.load(path))


@settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=4,
    suppress_health_check=list(HealthCheck),
)
@given(st.lists(st.sampled_from([0, 1, 7, 900, 9999]), min_size=2, max_size=2), st.integers(0, 9))
def any_pieces_with_repeats_and_nan_act_as_one_cloud(cuts, seed):
    clean = shapes.hemisphere(3000, seed=seed)[0]
    extra = [clean[:300], clean[:50] + 1e-11, np.full((5, 3), np.nan), [[40.0, 3.0, 2.0]]]
    points = np.random.default_rng(seed).permutation(np.vstack([clean, *extra]))
    piece = np.split(points, sorted(cuts)[: WORLD.size - 1])[WORLD.rank]
    with pytest.warns(sd.SurfaceWarning, match=f"^6 of {len(points)} points are unusable") as seen:
        share = sd.Surface(piece, **BY_EACH_RANK).distribute(WORLD, pieces=True)
    assert len(seen) == 1
    with pytest.warns(sd.SurfaceWarning, match="^6 of"):
        assert_same_rows(share.laplace_beltrami(), sd.Surface(points).laplace_beltrami())
    assert_same_field(share, share.scatter(piece), points, 0.0)
    assert_same_field(share, share.scatter(points[:, 0] if ROOT else None), points[:, 0], 0.0)


def supplied_normals_travel_with_their_pieces():
    points, normals, _ = shapes.torus(3000)
    mine = np.array_split(np.arange(len(points)), WORLD.size + 1)[1:]
    cloud, used = pv.PolyData(points[mine[WORLD.rank]]), np.concatenate(mine)
    cloud["n"] = normals[mine[WORLD.rank]]
    share = cloud.sdcpse.distribute(PETSc.COMM_WORLD, pieces=True, normals="n")
    assert_same_rows(share.gradient(), sd.Surface(points[used], normals=normals[used]).gradient())


def a_smoothing_length_gives_the_serial_rows():
    exact = shapes.fibonacci_sphere(3000)
    points = exact + np.random.default_rng(0).normal(0, 0.004, exact.shape)
    share, serial = from_root(points, smoothing=0.3), sd.Surface(points, smoothing=0.3)
    assert_same_rows(share.laplace_beltrami(), serial.laplace_beltrami())


def an_error_on_one_rank_is_raised_on_all():
    points = shapes.fibonacci_sphere(900)
    piece = np.array_split(points, WORLD.size)[WORLD.rank]
    share, cloud = from_root(points), pv.PolyData(piece)
    laplacian = share.laplace_beltrami()
    calls = {
        "must have shape": lambda: sd.distribute(piece.T if LAST else piece, pieces=True),
        "order must be": lambda: cloud.sdcpse.distribute(order=9 if LAST else 2),
        "no point array": lambda: cloud.sdcpse.distribute(normals="n" if LAST else None),
        "pieces must be": lambda: cloud.sdcpse.distribute(pieces="no" if LAST else False),
        "no points": lambda: sd.Surface([] if ROOT else piece).distribute(),
        "Too few points": lambda: from_root(points[:4]),
        "NaN|Too few": lambda: from_root(np.full((50, 3), np.nan)),
        "one line": lambda: from_root(np.linspace([0, 0, 0], [1, 2, 3], 2000)),
        "Unknown boundary": lambda: share.laplace_beltrami("open"),
        "alpha|same on all": lambda: share.derivative((1, 1) if LAST else (1, 1, 0)),
        "has shape": lambda: share.scatter(np.ones(899)),
        "real numbers": lambda: share.scatter(np.ones(900, complex)),
        "gather takes": lambda: share.gather([share.scatter(points), None][LAST]),
        "acts on": lambda: laplacian @ [share.scatter(points[:, 0]), np.ones(901)][LAST],
        "Cannot add": lambda: laplacian + share.gradient(),
        "comm must be": lambda: cloud.sdcpse.distribute("world"),
    }
    if WORLD.size > 1:
        calls["order must be the same"] = lambda: cloud.sdcpse.distribute(order=2 + LAST)
        calls["one kind"] = lambda: sd.Surface(piece[:, : 3 - LAST]).distribute(pieces=True)
    for message, call in calls.items():
        with pytest.raises(sd.SurfaceError, match=message):
            call()
    assert_same_rows(share.derivative((0, 0, 1)), sd.Surface(points).derivative((0, 0, 1)))


def a_plugin_that_fails_on_one_rank_stops_all():
    class Plugin:
        @sd.hookimpl
        def sdcpse_normal_estimators(self):
            return {"moody": sd.NormalEstimator(lambda points, neighbors: [points][LAST])}

    sd.plugin_manager().register(Plugin())
    with pytest.raises(sd.SurfaceError, match="moody"):
        from_root(shapes.fibonacci_sphere(900), normal_estimator="moody")


def running_out_of_memory_in_one_ranks_build_stops_all():
    points = shapes.fibonacci_sphere(900)
    share = from_root(points)
    failing = patch.object(Operators, "laplace_beltrami", side_effect=MemoryError("full"))
    expected = MemoryError if LAST else sd.SurfaceError
    with failing if LAST else nullcontext(), pytest.raises(expected, match="full"):
        share.laplace_beltrami()
    assert_same_rows(share.laplace_beltrami(), sd.Surface(points).laplace_beltrami())


def an_empty_cloud_is_refused_by_every_other_method():
    for method in "curvature", "normals", "laplace_beltrami", "report":
        with pytest.raises(sd.SurfaceError, match="no points"):
            getattr(pv.PolyData().sdcpse, method)()


def a_rank_can_work_alone():
    if LAST:
        points = shapes.fibonacci_sphere(900)
        share = sd.Surface(points).distribute(MPI.COMM_SELF)
        result = share.gather(share.laplace_beltrami() @ share.scatter(points[:, 2]))
        assert shapes.relative_rms(result, -2 * points[:, 2]) < 0.02


run(
    operators_match_the_serial_ones_with_a_thin_halo,
    rows_match_on_uneven_clouds_and_with_options,
    a_halos_false_boundary_changes_no_row_at_a_jump_in_density,
    solutions_match_the_serial_ones,
    implicit_steps_pass_over_unusable_points,
    a_halo_that_starts_empty_grows_to_what_the_rows_need,
    operators_combine_and_save,
    any_pieces_with_repeats_and_nan_act_as_one_cloud,
    supplied_normals_travel_with_their_pieces,
    a_smoothing_length_gives_the_serial_rows,
    an_error_on_one_rank_is_raised_on_all,
    a_plugin_that_fails_on_one_rank_stops_all,
    running_out_of_memory_in_one_ranks_build_stops_all,
    an_empty_cloud_is_refused_by_every_other_method,
    a_rank_can_work_alone,
)
