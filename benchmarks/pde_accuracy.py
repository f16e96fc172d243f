"""Errors and rates of convergence of the PDE solvers: the tables of docs/pdes.md.

python benchmarks/pde_accuracy.py
"""

import sys
from pathlib import Path

import numpy as np

import pyvista_sdcpse as sd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import open_surfaces
import shapes

COARSE, FINE, SEEDS = 1000, 16_000, 3
SPHERES = {"Fibonacci": shapes.fibonacci_sphere, "random": shapes.random_sphere}


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def with_rates(coarse: np.ndarray, fine: np.ndarray) -> list[str]:
    rates = shapes.rate(coarse, fine, np.sqrt(FINE / COARSE))
    return [f"{error:.1e} ({rate:.2f})" for error, rate in zip(fine, rates, strict=True)]


def sphere_errors(points: np.ndarray, order: int) -> np.ndarray:
    surface, u = sd.Surface(points, order=order), shapes.y40(points)
    found = surface.solve_poisson(-20 * u), np.e * surface.diffuse(u, 1 / 20)
    return np.array([shapes.relative_rms(each, u) for each in found])


def main() -> None:
    header("Sphere", "Order", "Poisson", "Heat")
    for name, cloud in SPHERES.items():
        for order in 2, 4:
            row(name, order, *with_rates(*(sphere_errors(cloud(n), order) for n in (COARSE, FINE))))

    header("Surface", "Sampling", *open_surfaces.CONDITIONS)
    for shape in "disc", "hemisphere":
        for sampling in open_surfaces.SAMPLINGS:
            errors = [
                [open_surfaces.poisson_errors(shape, sampling, n, seed) for seed in range(SEEDS)]
                for n in (COARSE, FINE)
            ]
            row(shape, sampling, *with_rates(*np.mean(errors, axis=1)))

    header("Sphere", "Area", "Integral after diffusion", "Blob after one turn")
    for name, cloud in SPHERES.items():
        points = cloud(FINE)
        surface = sd.Surface(points, order=4)
        blob = np.exp(-10 * np.sum((points - [1, 0, 0]) ** 2, axis=1))
        velocity = np.cross([0, 0.6, 0.8], points)
        turned = surface.evolve(blob, 2 * np.pi, diffusivity=0, velocity=velocity)
        errors = (
            surface.areas().sum() / (4 * np.pi) - 1,
            surface.integrate(surface.diffuse(blob, 10.0)) / surface.integrate(blob) - 1,
            shapes.relative_rms(turned, blob),
        )
        row(name, *(f"{abs(error):.1e}" for error in errors))


if __name__ == "__main__":
    main()
