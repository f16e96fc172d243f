"""Errors against closed forms, beside those of robust_laplacian, as a Markdown table."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import robust_laplacian

import pyvista_sdcpse as sd

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import shapes

ORDERS = 2, 4, 6


def row(
    title: str,
    points: np.ndarray,
    exact: np.ndarray,
    compute: Callable[[sd.Surface], np.ndarray],
    peer: str = "",
) -> None:
    errors = (shapes.relative_rms(compute(sd.Surface(points, order=r)), exact) for r in ORDERS)
    cells = title, f"{len(points):,}", *(f"{error:.1e}" for error in errors), peer
    print(f"| {' | '.join(cells)} |")


def laplacian_row(title: str, points: np.ndarray, f: np.ndarray, exact: np.ndarray) -> None:
    stiffness, mass = robust_laplacian.point_cloud_laplacian(points)
    peer = shapes.relative_rms(-(stiffness @ f) / mass.diagonal(), exact)
    row(title, points, exact, lambda surface: surface.laplace_beltrami() @ f, f"{peer:.1e}")


def torus_rows(n: int) -> None:
    points, normals, mean_curvature = shapes.torus(n)
    f, gradient, laplacian = shapes.wave(points, normals, mean_curvature)
    laplacian_row("Δ on a jittered torus", points, f, laplacian)
    row("∇ on a jittered torus", points, gradient, lambda surface: surface.gradient() @ f)


def main() -> None:
    print("| | Points | Order 2 | Order 4 | Order 6 | robust_laplacian |\n" + "|---" * 6 + "|")
    torus_rows(4000)
    torus_rows(16_000)
    sphere = shapes.random_sphere(8000)
    harmonic = shapes.y40(sphere)
    laplacian_row("Δ Y₄₀ on random points of a sphere", sphere, harmonic, -20 * harmonic)
    points, _, mean, gaussian = shapes.ellipsoid(32_000)
    row("Mean curvature of an ellipsoid", points, mean, sd.Surface.curvature)
    row("Its Gaussian curvature", points, gaussian, lambda surface: surface.curvature("gaussian"))


if __name__ == "__main__":
    main()
