"""Real clouds, run under mpiexec by test_distribute.py. A failed check aborts all ranks."""

import sys
import warnings
from pathlib import Path

import numpy as np
from comparing import ROOT, WORLD, assert_same_rows, from_root, run
from scipy import sparse
from scipy.sparse.linalg import splu
from shapes import relative_rms

import pyvista_sdcpse as sd

DATA = Path(sys.argv[1])


def rows_match_on_creases_thin_walls_and_noise():
    warnings.simplefilter("ignore", sd.SurfaceWarning)
    for name in "spot.obj", "rocker-arm.obj", "terrain-utm.pcd":
        points = sd.read(DATA / name).points
        share = sd.Surface(np.array_split(points, WORLD.size)[WORLD.rank]).distribute(pieces=True)
        serial = sd.Surface(points)
        assert_same_rows(share.laplace_beltrami(), serial.laplace_beltrami())
        assert_same_rows(share.gradient(), serial.gradient())


def assert_stable(matrix, points):
    assert (abs(matrix.sum(axis=1)) <= 1e-12 * abs(matrix).sum(axis=1)).all()
    step = 10 / np.median(-matrix.diagonal())
    solve = splu((sparse.eye_array(len(points)) - step * matrix).tocsc()).solve
    repeats = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    field = np.random.default_rng(0).uniform(-1, 1, len(points))[repeats]
    for _ in range(40):
        field = solve(field)
    assert abs(field).max() <= 1
    assert field.std() < 0.1


def heat_flow_is_stable_on_noisy_terrain():
    warnings.simplefilter("ignore", sd.SurfaceWarning)
    points = sd.read(DATA / "terrain-utm.pcd").points
    matrix = from_root(points).laplace_beltrami().to_scipy()
    if ROOT:
        assert_stable(matrix, points)


def heat_flows_alike_on_unsmoothed_terrain():
    warnings.simplefilter("ignore", sd.SurfaceWarning)
    points = sd.read(DATA / "terrain-utm.pcd").points
    found = from_root(points, smoothing=None).laplace_beltrami().to_scipy()
    if ROOT:
        assert_stable(found, points)
        wanted = sd.Surface(points, smoothing=None).laplace_beltrami().to_scipy()
        size = np.ptp(points[:, 0])
        field = np.sin(10 * (points[:, 0] + points[:, 1]) / size)
        steps = (sparse.eye_array(len(points)) - size**2 / 200 * mat for mat in (found, wanted))
        error = relative_rms(*(splu(step.tocsc()).solve(field) for step in steps))
        assert error < 0.02


run(
    rows_match_on_creases_thin_walls_and_noise,
    heat_flow_is_stable_on_noisy_terrain,
    heat_flows_alike_on_unsmoothed_terrain,
)
