"""Many distances, arrival times and transport, against potpourri3d and closed forms.

Needs `pip install libigl potpourri3d`. It exits with 1 if a target is missed.

    python benchmarks/distances.py [--data FOLDER] [PART ...]
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable

import igl
import numpy as np
import potpourri3d
from meshes import Rows, folded_ball
from real_models import largest_piece
from targets import print_tables

import pyvista_sdcpse as sd

SOURCES, CHECKED, REPEATS = 200, 5, 5


def random_sphere(count: int) -> np.ndarray:
    points = np.random.default_rng(0).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def rms(found: np.ndarray, exact: np.ndarray) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def seconds(*jobs: Callable[[], object]) -> np.ndarray:
    """Each job's least wall time and least processor time, when they take turns."""
    taken = np.empty((REPEATS, len(jobs), 2))
    for turn in taken:
        for times, job in zip(turn, jobs, strict=True):
            before = np.array([time.perf_counter(), time.process_time()])
            job()
            times[:] = np.array([time.perf_counter(), time.process_time()]) - before
    return taken.min(axis=0)


def many(arguments: argparse.Namespace) -> Rows:
    """Mesh | Vertices | Time over potpourri3d's | Processor time over its | Error | Its error"""
    rocker = largest_piece(arguments.data / "rocker-arm.obj")
    for name, (points, faces) in {"rocker-arm": rocker, "folded ball": folded_ball()}.items():
        surface = sd.Surface(points, faces=faces)
        peer = potpourri3d.MeshHeatMethodDistanceSolver(points, faces)
        sources = np.random.default_rng(0).choice(len(points), SOURCES, replace=False)
        jobs = (
            lambda: surface.distance_matrix(sources),  # noqa: B023
            lambda: np.array([peer.compute_distance(each) for each in sources]),  # noqa: B023
        )
        everywhere = np.arange(len(points))
        exact = [
            igl.exact_geodesic(points, faces, VS=each, VT=everywhere)
            for each in sources[:CHECKED, None]
        ]
        ours, theirs = (np.abs(job()[:CHECKED] - exact).mean() / np.max(exact) for job in jobs)
        wall, processor = np.divide(*seconds(*jobs))
        row = [
            name,
            f"{len(points):,}",
            f"{wall:.2f}",
            f"{processor:.2f}",
            f"{ours:.2%}",
            f"{theirs:.2%}",
        ]
        yield row, wall <= 1 and ours <= theirs


def limited(arguments: argparse.Namespace) -> Rows:
    """Points | Distances a source | Peak bytes a distance | Relative processor time a source"""
    first = None
    for count in 10_000, 100_000:
        surface, limit = sd.Surface(random_sphere(count)), np.arccos(1 - 2 * 200 / count)
        surface.distance_matrix(0, limit=limit)
        tracemalloc.start()
        stored = surface.distance_matrix(np.arange(count), limit=limit).nnz
        peak = tracemalloc.get_traced_memory()[1] / stored
        tracemalloc.stop()
        job = lambda: surface.distance_matrix(np.arange(count), limit=limit)  # noqa: B023, E731
        cost = seconds(job)[0, 1] / count
        first = first or cost
        row = [f"{count:,}", f"{stored / count:.0f}", f"{peak:.1f}", f"{cost / first:.2f}"]
        yield row, peak <= 30 and cost <= 1.5 * first


def arrival(arguments: argparse.Namespace) -> Rows:
    """12,000 random points | RMS error"""
    points = random_sphere(12_000)
    arc = np.arccos(np.clip(points @ points[0], -1, 1))
    error = rms(sd.Surface(points).arrival_time(0, speed=1 + arc), np.log1p(arc))
    yield ["A sphere, with a speed of 1 plus the distance", f"{error:.4%}"], error <= 0.005
    points = np.random.default_rng(0).uniform(-1, 1, (12_000, 3)) * (1, 1, 0)
    along, across, points[0] = (0.8, 0.6, 0), (-0.6, 0.8, 0), 0
    found = sd.Surface(points).arrival_time(0, speed=np.eye(3) + 2 * np.outer(along, along))
    error = rms(found, np.hypot(points @ along / 3, points @ across))
    yield ["A plane, three times as fast along fibres", f"{error:.4%}"], error <= 0.02


def transport(arguments: argparse.Namespace) -> Rows:
    """Within 2.5 radians | RMS error | potpourri3d's | Time of a second source, over its"""
    points = random_sphere(12_000)
    surface, peer = sd.Surface(points), potpourri3d.PointCloudHeatSolver(points)
    frames = surface.tangent_frames(), np.stack(peer.get_tangent_frames()[:2], axis=1)
    arc = np.arccos(np.clip(points @ points[0], -1, 1))
    near = np.flatnonzero(arc < 2.5)[1:]
    maps = lambda: surface.log_map(0), lambda: peer.compute_log_map(0)
    vectors = (
        lambda: surface.transport(0, (1, 0)),
        lambda: np.einsum("nk,nkd->nd", peer.transport_tangent_vector(0, [1, 0]), frames[1]),
    )

    def exact_map(frame: np.ndarray) -> np.ndarray:
        return points[near] @ frame.T / np.sinc(arc[near, None] / np.pi)

    def exact_vector(frame: np.ndarray) -> np.ndarray:
        turn = points[near] @ frame[0] / (1 + np.cos(arc[near]))
        return frame[0] - turn[:, None] * (points[near] + points[0])

    cases = ("Log map", maps, exact_map, 0.01), ("Transport", vectors, exact_vector, 0.02)
    for name, jobs, exact, most in cases:
        ours, theirs = (
            rms(job()[near], exact(each[0])) for job, each in zip(jobs, frames, strict=True)
        )
        yield (
            [name, f"{ours:.2%}", f"{theirs:.2%}", f"{np.divide(*seconds(*jobs))[1]:.2f}"],
            ours <= most,
        )


if __name__ == "__main__":
    raise SystemExit(print_tables(__doc__, many, limited, arrival, transport))
