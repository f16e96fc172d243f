"""Triangles from bare points, against PyVista's `reconstruct_surface` and MeshLab's ball pivoting.

An error is the mean relative one of the first 20 eigenvalues, against cotangent elements on a
model's own faces. Needs the peers in requirements.txt.

    python benchmarks/triangles.py [--data FOLDER] [--points N] [--only models|samples|cost]
"""

import argparse
import warnings
from pathlib import Path
from time import perf_counter

import igl
import numpy as np
import pymeshlab
import pyvista as pv
from real_models import PEERS, Mesh, largest_piece, lowest, peer_spectra, without_crumbs

import pyvista_sdcpse as sd

MODELS = ("spot", "rocker-arm", "stanford-bunny")
MODES, SEEDS, REPEATS = 20, 5, 3


def ours(points: np.ndarray) -> Mesh:
    return points, sd.Surface(points).triangles()


def reconstruct_surface(points: np.ndarray) -> Mesh:
    mesh = pv.PolyData(points).reconstruct_surface().triangulate().clean(polys_to_lines=False)
    return np.array(mesh.points, float), mesh.regular_faces


def ball_pivoting(points: np.ndarray) -> Mesh:
    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(points))
    meshes.compute_normal_for_point_clouds()
    meshes.generate_surface_reconstruction_ball_pivoting()
    return meshes.current_mesh().vertex_matrix(), meshes.current_mesh().face_matrix()


def spectrum(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Without crumbs and flat triangles, which would cost a peer its whole spectrum."""
    areas = igl.doublearea(points, np.array(faces, np.int64))
    points, faces = without_crumbs(points, faces[areas > 1e-8 * areas.mean()])
    return lowest(-igl.cotmatrix(points, faces), igl.massmatrix(points, faces), MODES)


def timed(function, *arguments):
    start = perf_counter()
    return function(*arguments), perf_counter() - start


def compare_models(meshes: dict[str, Mesh]) -> None:
    print(f"\n| Vertices of | Method | Error | Time over ours |\n{'|---' * 4}|")
    for name, (points, faces) in meshes.items():
        exact, times = spectrum(points, faces), {}
        for method in ours, reconstruct_surface, ball_pivoting:
            mesh, times[method] = min(
                (timed(method, points) for _ in range(REPEATS)), key=lambda run: run[1]
            )
            error, ratio = np.abs(spectrum(*mesh) / exact - 1).mean(), times[method] / times[ours]
            print(f"| {name} | {method.__name__} | {error:.2%} | {ratio:.1f} |", flush=True)


def compare_samples(meshes: dict[str, Mesh]) -> None:
    peers = " | ".join(PEERS["spectra"])
    print(f"\n| Random samples of | Points | eigenmodes | {peers} |\n{'|---' * 5}|")
    for name, (points, faces) in meshes.items():
        exact, areas = spectrum(points, faces), igl.doublearea(points, faces)
        for count in 1024, 2048:
            found = []
            for rng in map(np.random.default_rng, range(SEEDS)):
                corners = points[rng.choice(faces, count, p=areas / areas.sum())]
                samples = np.einsum("nk,nkd->nd", rng.dirichlet(np.ones(3), count), corners)
                own = sd.Surface(samples).eigenmodes(MODES + 1)[0][1:]
                found.append([own, *peer_spectra(samples, MODES)])
            errors = (f"{error:.1%}" for error in np.abs(found / exact - 1).mean(axis=(0, 2)))
            print(f"| {name} | {count:,} | {' | '.join(errors)} |", flush=True)


def measure_cost(count: int) -> None:
    """The share of the triangles in `areas()`, which needs them, on random points of a sphere."""
    points = np.random.default_rng(0).normal(size=(count, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    runs = []
    for _ in range(REPEATS):
        surface = sd.Surface(points)
        runs.append(
            [timed(step)[1] for step in (surface.normals, surface.triangles, surface.areas)]
        )
    normals, triangles, areas = np.min(runs, axis=0)
    print(
        f"\n{count:,} points: normals {normals:.2f} s, then triangles {triangles:.2f} s, then "
        f"areas {areas:.2f} s. Triangles add {triangles / (normals + areas):.0%}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    parser.add_argument("--points", type=int, default=1_000_000, help="for the cost")
    parser.add_argument("--only", choices=("models", "samples", "cost"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sd.SurfaceWarning)
    for name, compare in ("models", compare_models), ("samples", compare_samples):
        if arguments.only in (None, name):
            paths = [arguments.data / f"{model}.obj" for model in MODELS]
            if missing := [path.name for path in paths if not path.exists()]:
                parser.error(f"{arguments.data} lacks {', '.join(missing)}; give --data FOLDER")
            compare({path.stem: largest_piece(path) for path in paths})
    if arguments.only in (None, "cost"):
        measure_cost(arguments.points)


if __name__ == "__main__":
    main()
