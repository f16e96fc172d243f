"""Real clouds, run under mpiexec by test_distribute.py. A failed check aborts all ranks."""

import sys
import warnings
from pathlib import Path

import numpy as np
import shapes
from comparing import ROOT, WORLD, assert_same_rows, from_root, run
from scipy import sparse
from scipy.sparse.linalg import spsolve

import pyvista_sdcpse as sd

DATA = Path(sys.argv[1])


def rows_match_on_creases_and_thin_walls():
    warnings.simplefilter("ignore", sd.SurfaceWarning)
    for name in "spot.obj", "rocker-arm.obj":
        points = sd.read(DATA / name).points
        share = sd.Surface(np.array_split(points, WORLD.size)[WORLD.rank]).distribute(pieces=True)
        serial = sd.Surface(points)
        assert_same_rows(share.laplace_beltrami(), serial.laplace_beltrami())
        assert_same_rows(share.gradient(), serial.gradient())


def heat_flows_alike_on_noisy_terrain():
    # Each rank judges the noise by its own points, so the rows themselves may differ.
    warnings.simplefilter("ignore", sd.SurfaceWarning)
    points = sd.read(DATA / "terrain-utm.pcd").points
    found = from_root(points).laplace_beltrami().to_scipy()
    if ROOT:
        wanted, size = sd.Surface(points).laplace_beltrami().to_scipy(), np.ptp(points[:, 0])
        field = np.sin(10 * (points[:, 0] + points[:, 1]) / size)
        steps = (sparse.eye_array(len(points)) - size**2 / 200 * mat for mat in (found, wanted))
        error = shapes.relative_rms(*(spsolve(step.tocsc(), field) for step in steps))
        assert error < 0.02


run(rows_match_on_creases_and_thin_walls, heat_flows_alike_on_noisy_terrain)
