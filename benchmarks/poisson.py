"""How a Poisson solve scales, from bare points to the solution, on both backends.

Each solve runs in a process of its own, so that the peak memory is its own. Exits with 1 if ten
times the points cost over 15 times the time, or if a solve needs 6 GB.

    python benchmarks/poisson.py [--points 1000000] [--backends scipy petsc] [--sampling random]
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import pyvista_sdcpse as sd

MOST_GROWTH, MOST_GB = 15.0, 6.0


def sphere(n: int, sampling: str) -> np.ndarray:
    if sampling == "random":
        points = np.random.default_rng(0).normal(size=(n, 3))
        return points / np.linalg.norm(points, axis=1, keepdims=True)
    z, angle = 1 - (2 * np.arange(n) + 1) / n, np.pi * (3 - np.sqrt(5)) * np.arange(n)
    return np.column_stack([np.sqrt(1 - z * z) * f(angle) for f in (np.cos, np.sin)] + [z])


def solve(n: int, sampling: str, backend: str) -> tuple[float, float]:
    """Seconds, and the relative RMS error for a spherical harmonic of degree 4."""
    points = sphere(n, sampling)
    exact = 35 * points[:, 2] ** 4 - 30 * points[:, 2] ** 2 + 3
    start = time.perf_counter()
    found = sd.Surface(points).solve_poisson(-20 * exact, backend=backend)
    return time.perf_counter() - start, np.linalg.norm(found - exact) / np.linalg.norm(exact)


def measure(n: int, sampling: str, backend: str) -> tuple[float, float, float]:
    """Those, and the peak memory in GB. A small solve first loads the compiled code."""
    solve(10_000, sampling, backend)
    seconds, error = solve(n, sampling, backend)
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, error, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=1_000_000)
    parser.add_argument("--backends", nargs="+", default=["scipy", "petsc"])
    parser.add_argument("--sampling", choices=["random", "fibonacci"], default="random")
    arguments, missed = parser.parse_args(), False
    print("| Backend | Points | Seconds | Growth | Peak GB | Error |\n|---|---|---|---|---|---|")
    for backend in arguments.backends:
        first = None
        for n in arguments.points // 10, arguments.points:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, error, peak = pool.submit(measure, n, arguments.sampling, backend).result()
            first = first or seconds
            missed |= seconds > MOST_GROWTH * first or peak >= MOST_GB
            cells = f"{seconds:.1f} | {seconds / first:.1f} | {peak:.2f} | {error:.1e}"
            print(f"| {backend} | {n:,} | {cells} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
