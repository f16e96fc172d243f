"""Whole solves from raw points, beside a peer's whole route on the same points.

    python benchmarks/solves.py [--points 100000] [--file CLOUD] [--before COMMIT] [TASK ...]

On the random sphere the errors are against closed forms. A file has none, so they are left out.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import potpourri3d
import pyvista as pv
import robust_laplacian
from scipy.sparse.linalg import eigsh, splu
from suite.harness import ROOT
from suite.tables import table
from suite.whole_solves import MODES, TIME, eigenvalues, harmonic, heat, relative_error, sphere

import pyvista_sdcpse as sd

EULER_STEPS = 20
Route = Callable[[], np.ndarray]


class Race(NamedTuple):
    """Two routes to one result. What a route keeps from its first run is not timed."""

    ours: Route
    peer: Route
    exact: np.ndarray


def modes(points: np.ndarray) -> Race:
    def peer() -> np.ndarray:
        stiffness, mass = robust_laplacian.point_cloud_laplacian(points)
        return np.sort(eigsh(stiffness, MODES, mass, sigma=1e-8)[0])

    return Race(lambda: sd.Surface(points).eigenmodes(MODES)[0], peer, eigenvalues())


def diffusion(points: np.ndarray) -> Race:
    def peer() -> np.ndarray:
        stiffness, mass = robust_laplacian.point_cloud_laplacian(points)
        factors, u = splu((mass + TIME / EULER_STEPS * stiffness).tocsc()), field
        for _ in range(EULER_STEPS):
            u = factors.solve(mass @ u)
        return u

    field = heat(points, 0)
    return Race(lambda: sd.Surface(points).diffuse(field, TIME), peer, heat(points, TIME))


def poisson(points: np.ndarray) -> Race:
    def peer() -> np.ndarray:
        stiffness, mass = robust_laplacian.point_cloud_laplacian(points)
        return splu((mass + stiffness).tocsc()).solve(-(mass @ rhs))

    exact = harmonic(points)
    rhs = -21 * exact
    return Race(lambda: sd.Surface(points).solve_poisson(rhs, screening=1.0), peer, exact)


def second_source(points: np.ndarray) -> Race:
    surface, peer = sd.Surface(points), cache(lambda: potpourri3d.PointCloudHeatSolver(points))
    exact = np.arccos(np.clip(points @ points[1], -1, 1))
    return Race(lambda: surface.geodesic_distance(1), lambda: peer().compute_distance(1), exact)


def second_poisson(points: np.ndarray) -> Race:
    surface, (first, _, exact) = sd.Surface(points), poisson(points)
    return Race(lambda: surface.solve_poisson(-21 * exact, screening=1.0), first, exact)


# Each task's title, and its peer.
TASKS = {
    modes: (f"{MODES} eigenmodes", "robust_laplacian, `eigsh`"),
    diffusion: (f"Diffusion to t = {TIME}", f"robust_laplacian, {EULER_STEPS} Euler steps"),
    poisson: ("Screened Poisson", "robust_laplacian, `splu`"),
    second_source: ("A second geodesic source", "potpourri3d, already set up"),
    second_poisson: ("A second Poisson solve", "Our first, from raw points"),
}
BY_NAME = {task.__name__: task for task in TASKS}


def quickest(
    routes: tuple[Route, ...], repeats: int, clock: Callable[[], float]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each route's least time, and its result. They take turns, so a slow spell hits them all."""
    results, seconds = [route() for route in routes], np.full(len(routes), np.inf)
    for _ in range(repeats):
        for i, route in enumerate(routes):
            start = clock()
            route()
            seconds[i] = min(seconds[i], clock() - start)
    return seconds, results


def errors_at(commit: str, names: list[str], count: int) -> list[float]:
    """The errors of the package as it was at a commit, from this script in another process."""
    archive = subprocess.check_output(["git", "archive", commit, "pyvista_sdcpse"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder)
        command = [sys.executable, __file__, "--errors-only", f"--points={count}", *names]
        output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder})
    return [float(line) for line in output.split()]


def unit_cloud(file: str) -> np.ndarray:
    points = np.unique(pv.read(file).points.astype(float), axis=0)
    points -= points.mean(axis=0)
    return points / np.sqrt(np.mean(np.sum(points**2, axis=1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=", ".join(BY_NAME))
    parser.add_argument("--points", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=3, help="the quickest counts")
    parser.add_argument("--cpu", action="store_true", help="CPU time, for one thread when busy")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--file", help="a cloud, which is scaled to unit size")
    choice.add_argument("--before", metavar="COMMIT", help="give that commit's errors too")
    choice.add_argument("--errors-only", action="store_true", help="our errors, one to a line")
    arguments = parser.parse_args()
    names = arguments.tasks or list(BY_NAME)
    if unknown := set(names) - set(BY_NAME):
        parser.error(f"unknown tasks: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", sd.SurfaceWarning)
    points = unit_cloud(arguments.file) if arguments.file else sphere(arguments.points)
    races = (BY_NAME[name](points) for name in names)
    if arguments.errors_only:
        print(*(relative_error(race.ours(), race.exact) for race in races), sep="\n")
        return

    header, rows = ["Task", "Peer", "Seconds", "Peer's", "Our speed over it"], []
    clock = time.process_time if arguments.cpu else time.perf_counter
    for name, race in zip(names, races, strict=True):
        (ours, theirs), results = quickest((race.ours, race.peer), arguments.repeats, clock)
        title, peer = TASKS[BY_NAME[name]]
        rows.append([title, peer, ours, theirs, theirs / ours])
        if not arguments.file:
            rows[-1] += [f"{relative_error(u, race.exact):.3e}" for u in results]
    header += [] if arguments.file else ["Error", "Peer's"]
    if arguments.before:
        header.append(f"Error at {arguments.before}")
        for row, error in zip(rows, errors_at(arguments.before, names, len(points)), strict=True):
            row.append(f"{error:.3e}")
    print(table(header, rows))


if __name__ == "__main__":
    main()
