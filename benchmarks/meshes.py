"""Meshes with their faces, against mesh libraries and against their own bare points.

Needs `pip install libigl potpourri3d robust_laplacian`. It exits with 1 if a target is missed.

    python benchmarks/meshes.py [--data FOLDER] [PART ...]
"""

import argparse
from collections.abc import Iterator

import igl
import numpy as np
import potpourri3d
import pyvista as pv
from real_models import largest_piece
from scipy.sparse.linalg import eigsh
from targets import print_tables

import pyvista_sdcpse as sd

MODES, SOURCES = 20, 3
Arrays = tuple[np.ndarray, np.ndarray]
# A row of a table, and whether it meets its target.
Rows = Iterator[tuple[list[str], bool]]


def icosphere(levels: int) -> Arrays:
    mesh = pv.Icosphere(nsub=levels)
    points = np.array(mesh.points, float)
    return points / np.linalg.norm(points, axis=1, keepdims=True), np.array(mesh.regular_faces, int)


def folded_ball() -> Arrays:
    """Like a cortex: 10,242 vertices, and deep folds that are a few edges wide."""
    points, faces = icosphere(5)
    rng = np.random.default_rng(0)
    waves = rng.normal(size=(3, 30))
    phases = points @ (14 * waves / np.linalg.norm(waves, axis=0)) + rng.uniform(0, 7, 30)
    return points * (1 + 0.12 * np.tanh(np.sin(phases).sum(axis=1, keepdims=True) / 3)), faces


def eigenvalue_error(surface: sd.Surface, points: np.ndarray, faces: np.ndarray) -> float:
    stiffness, mass = -igl.cotmatrix(points, faces), igl.massmatrix(points, faces)
    reference = np.sort(eigsh(stiffness, MODES + 1, mass, sigma=-1 / mass.sum())[0])
    return np.abs(surface.eigenmodes(MODES + 1)[0][1:] / reference[1:] - 1).mean()


def distance_errors(surface: sd.Surface, points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The mean error over the greatest distance: ours, and that of potpourri3d's heat method."""
    peer, errors = potpourri3d.MeshHeatMethodDistanceSolver(points, faces), []
    for source in np.random.default_rng(0).choice(len(points), SOURCES, replace=False):
        exact = igl.exact_geodesic(points, faces, VS=np.array([source]), VT=np.arange(len(points)))
        found = surface.geodesic_distance(source), peer.compute_distance(source)
        errors.append([np.abs(values - exact).mean() / exact.max() for values in found])
    return np.mean(errors, axis=0)


def models(arguments: argparse.Namespace) -> Rows:
    """Mesh | Vertices | Eigenvalues | Distance | Distance, potpourri3d"""
    names = "spot", "rocker-arm", "stanford-bunny"
    meshes = {name: largest_piece(arguments.data / f"{name}.obj") for name in names}
    for name, (points, faces) in (meshes | {"folded ball": folded_ball()}).items():
        surface = sd.Surface(points, faces=faces)
        spectrum = eigenvalue_error(surface, points, faces)
        ours, theirs = distance_errors(surface, points, faces)
        row = [name, f"{len(points):,}", f"{spectrum:.2%}", f"{ours:.4%}", f"{theirs:.2%}"]
        yield row, spectrum <= 0.02 and ours <= theirs / 2


def laplacian_error(levels: int, with_faces: bool, order: int) -> float:
    points, faces = icosphere(levels)
    x, y, z = points.T
    field = x * y * z + z
    exact = -12 * x * y * z - 2 * z
    surface = sd.Surface(points, faces=faces if with_faces else None, order=order)
    return np.linalg.norm(surface.laplace_beltrami() @ field - exact) / np.linalg.norm(exact)


def orders(_: argparse.Namespace) -> Rows:
    """Order | Error with faces | Error of the bare points | Rate with faces"""
    for order in 2, 4:
        coarse, fine = (laplacian_error(levels, True, order) for levels in (4, 5))
        bare, rate = laplacian_error(5, False, order), np.log2(coarse / fine)
        row = [str(order), f"{fine:.2e}", f"{bare:.2e}", f"{rate:.2f}"]
        yield row, fine <= 1.001 * bare and rate > order - 0.3


def contoured_mask(radius: float, spacing: tuple[float, float, float]) -> Arrays:
    counts = np.ceil((2 * radius + 7) / np.array(spacing)).astype(int)
    origin = -radius - np.array([3.3, 3.1, 3.2])
    image = pv.ImageData(dimensions=counts, spacing=spacing, origin=origin)
    mesh = image.contour([0.5], 1.0 * (np.linalg.norm(image.points, axis=1) < radius))
    return np.array(mesh.points, float) / radius, mesh.regular_faces


def noise(_: argparse.Namespace) -> Rows:
    """Sphere | Curvature, with faces | Curvature, bare | Area, with faces | Area, bare"""
    points, faces = icosphere(5)
    scatter = np.random.default_rng(0).normal(size=points.shape)
    cases = {f"Noise of {size}": (points + size * scatter, faces) for size in (0.003, 0.02)}
    cases["Mask of cubic voxels"] = contoured_mask(20, (1, 1, 1))
    cases["Mask of 0.5 × 0.5 × 2.5 voxels"] = contoured_mask(20, (0.5, 0.5, 2.5))
    for name, (points, faces) in cases.items():
        both = sd.Surface(points, faces=faces), sd.Surface(points)
        bends = [np.sqrt(np.nanmean((each.curvature() - 1) ** 2)) for each in both]
        areas = [abs(np.nansum(each.areas()) / (4 * np.pi) - 1) for each in both]
        met = bends[0] <= 1.1 * bends[1] and areas[0] <= areas[1] + 0.01
        yield [name, *(f"{error:.1%}" for error in (*bends, *areas))], met


if __name__ == "__main__":
    raise SystemExit(print_tables(__doc__, models, orders, noise))
