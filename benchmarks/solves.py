"""Whole solves from raw points, beside a peer's whole route on the same points.

    python benchmarks/solves.py [--points 100000] [--file CLOUD] [--repeats 3] [TASK ...]

On the random sphere the errors are against closed forms. A file has none, so they are left out.
"""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np
import potpourri3d
import pyvista as pv
import robust_laplacian
from scipy.sparse.linalg import eigsh, splu
from suite.whole_solves import MODES, TIME, eigenvalues, harmonic, heat, sphere

import pyvista_sdcpse as sd

EULER_STEPS = 20
Route = Callable[[], np.ndarray]


def modes(points: np.ndarray) -> tuple[Route, Route, np.ndarray]:
    def peer() -> np.ndarray:
        stiffness, mass = robust_laplacian.point_cloud_laplacian(points)
        return np.sort(eigsh(stiffness, MODES, mass, sigma=1e-8)[0])

    return lambda: sd.Surface(points).eigenmodes(MODES)[0], peer, eigenvalues()


def diffusion(points: np.ndarray) -> tuple[Route, Route, np.ndarray]:
    def peer() -> np.ndarray:
        stiffness, mass = robust_laplacian.point_cloud_laplacian(points)
        factors, u = splu((mass + TIME / EULER_STEPS * stiffness).tocsc()), field
        for _ in range(EULER_STEPS):
            u = factors.solve(mass @ u)
        return u

    field, exact = heat(points, 0), heat(points, TIME)
    return lambda: sd.Surface(points).diffuse(field, TIME), peer, exact


def poisson(points: np.ndarray) -> tuple[Route, Route, np.ndarray]:
    def peer() -> np.ndarray:
        stiffness, mass = robust_laplacian.point_cloud_laplacian(points)
        return splu((mass + stiffness).tocsc()).solve(-(mass @ rhs))

    rhs = -21 * harmonic(points)
    return lambda: sd.Surface(points).solve_poisson(rhs, screening=1.0), peer, harmonic(points)


def second_source(points: np.ndarray) -> tuple[Route, Route, np.ndarray]:
    surface, peer = sd.Surface(points), potpourri3d.PointCloudHeatSolver(points)
    surface.geodesic_distance(0)
    peer.compute_distance(0)
    exact = np.arccos(np.clip(points @ points[1], -1, 1))
    return lambda: surface.geodesic_distance(1), lambda: peer.compute_distance(1), exact


def second_poisson(points: np.ndarray) -> tuple[Route, Route, np.ndarray]:
    """Here the peer is our own first solve."""
    surface, rhs = sd.Surface(points), -21 * harmonic(points)
    surface.solve_poisson(points[:, 0], screening=1.0)
    return lambda: surface.solve_poisson(rhs, screening=1.0), poisson(points)[0], harmonic(points)


TASKS = {task.__name__: task for task in (modes, diffusion, poisson, second_source, second_poisson)}


def quickest(route: Route, repeats: int) -> tuple[float, np.ndarray]:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = route()
        times.append(time.perf_counter() - start)
    return min(times), result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=", ".join(TASKS))
    parser.add_argument("--points", type=int, default=100_000)
    parser.add_argument("--file", help="a cloud, which is scaled to unit size")
    parser.add_argument("--repeats", type=int, default=3, help="the quickest counts")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sd.SurfaceWarning)
    if arguments.file:
        points = np.unique(pv.read(arguments.file).points.astype(float), axis=0)
        points -= points.mean(axis=0)
        points /= np.sqrt(np.mean(np.sum(points**2, axis=1)))
    else:
        points = sphere(arguments.points)
    print("| Task | Seconds | Peer's | Ratio | Error | Peer's |\n|---|---|---|---|---|---|")
    for name in arguments.tasks or TASKS:
        *routes, exact = TASKS[name](points)
        (ours, found), (theirs, other) = (quickest(route, arguments.repeats) for route in routes)
        errors = [np.linalg.norm(each - exact) / np.linalg.norm(exact) for each in (found, other)]
        cells = " | ".join("" if arguments.file else f"{error:.2e}" for error in errors)
        print(f"| {name} | {ours:.3f} | {theirs:.3f} | {theirs / ours:.1f} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
