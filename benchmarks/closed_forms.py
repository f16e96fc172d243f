"""Errors of spectra, geodesics, vector calculus and flows against closed forms, from bare points.

python benchmarks/closed_forms.py
"""

import sys
from pathlib import Path

import numpy as np

import pyvista_sdcpse as sd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import shapes


def show(name: str, *errors: float) -> None:
    print(f"| {name} | {' | '.join(f'{error:.1e}' for error in errors)} |", flush=True)


def intrinsic() -> None:
    exact = np.repeat([n * (n + 1) for n in range(1, 6)], [2 * n + 1 for n in range(1, 6)])
    for order in 2, 4, 6:
        values = sd.Surface(shapes.random_sphere(8000), order=order).eigenmodes(36)[0]
        show(f"eigenvalues, order {order}: largest", np.abs(values[1:] / exact - 1).max())
    points = shapes.random_sphere(16_000)
    exact = np.arccos(np.clip(points @ points[0], -1, 1))
    error = np.abs(sd.Surface(points).geodesic_distance(0) - exact) / 2
    show("geodesics over the diameter: mean, largest", error.mean(), error.max())


def vectors() -> None:
    for order in 2, 4:
        errors = []
        for points in map(shapes.fibonacci_sphere, (2000, 8000, 32_000)):
            x, y, z = points.T
            field = np.cross(points, np.column_stack([y * z, x * z, x * y]))
            surface = sd.Surface(points, order=order)
            laplacian = shapes.relative_rms(surface.vector_laplacian() @ field, -11 * field)
            errors.append([laplacian, shapes.relative_rms(surface.curl() @ field, -12 * x * y * z)])
        for name, row in zip(("vector Laplacian", "curl"), np.transpose(errors), strict=True):
            show(f"{name}, order {order}: 2,000, 8,000, 32,000 points", *row)
    points, normals, mean = shapes.torus(16_000)
    circulation = np.cross([0, 0, 1], points) / np.sum(points[:, :2] ** 2, axis=1)[:, None]
    parts = (
        shapes.wave(points, normals, mean)[1],
        np.cross(normals, points[:, [1, 0, 2]] * [1, 1, 0]),
        circulation + 0.5 * np.cross(normals, circulation),
    )
    for order in 2, 4:
        found = sd.Surface(points, order=order).helmholtz(sum(parts))
        show(f"Helmholtz, order {order}: each part", *map(shapes.relative_rms, found, parts))


def flows() -> None:
    points = shapes.random_sphere(4000)
    state = sd.Surface(points).flow("mean_curvature", 3 / 16)
    show("shrinking sphere: largest", np.abs(np.sum(state.points**2, axis=1) - 0.25).max())

    start = 1 + points[:, 0] * points[:, 2]
    state = sd.Surface(points).flow(lambda now, t: now.normals(), 1, fields=start, diffusivity=0.2)
    x, _, z = shapes.unit(state.points).T
    show("growing sphere: largest", np.abs(4 * state.fields / (1 + x * z * np.exp(-0.6)) - 1).max())

    axes = shapes.ELLIPSOID_AXES * [4, 1, 1]
    for count in 1000, 4000:
        surface = sd.Surface(shapes.random_sphere(count) * shapes.ELLIPSOID_AXES)
        points = surface.flow(lambda now, t: now.points * [np.log(4), 0, 0], 1).points
        slope = np.linalg.norm(points / axes**2, axis=1)
        exact = (np.sum(axes**2) - np.sum(points**2, axis=1)) / (2 * axes.prod() ** 2 * slope**3)
        error = sd.Surface(points).curvature() / exact - 1
        name = f"stretched ellipsoid, {count:,} to {len(points):,} points: RMS, largest"
        show(name, np.sqrt(np.mean(error**2)), np.abs(error).max())


if __name__ == "__main__":
    intrinsic()
    vectors()
    flows()
