"""Clouds as instruments give them. The arrays `true_normals` and `true_mean` hold the answers."""

import numpy as np
import pyvista as pv


def _cloud(points, normals=None, mean=None):
    cloud = pv.PolyData(np.asarray(points, float))
    for name, values in (("true_normals", normals), ("true_mean", mean)):
        if values is not None:
            cloud.point_data.set_array(values, name)
    return cloud


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def with_noise(cloud, sigma, seed=0):
    """Gaussian scatter in all three coordinates. `sigma` is a length, or one for each point."""
    noisy = cloud.copy()
    scatter = np.random.default_rng(seed).normal(size=cloud.points.shape)
    noisy.points = cloud.points + np.reshape(sigma, (-1, 1)) * scatter
    return noisy


def rounded_cube(n=50_000, seed=0):
    """x⁴ + y⁴ + z⁴ = 1: flat faces and tight corners, so no one length suits all of it."""
    rays = _unit(np.random.default_rng(seed).normal(size=(n, 3)))
    points = rays / (rays**4).sum(1, keepdims=True) ** 0.25
    gradient, second = 4 * points**3, 12 * points**2
    normals = _unit(gradient)
    mean = (second * (1 - normals**2)).sum(1) / (2 * np.linalg.norm(gradient, axis=1))
    return _cloud(points, normals, mean)


def voxel_membrane(radius=25.0, thickness=3.0, steps=(1.0, 1.0, 1.0)):
    """Centres of the voxels that a segmented spherical membrane covers. Its area is 4π radius²."""
    reach = radius + thickness
    axes = [np.arange(-reach, reach, step) + 0.37 for step in steps]
    centres = np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)
    centres = centres[abs(np.linalg.norm(centres, axis=1) - radius) < thickness / 2]
    return _cloud(centres, _unit(centres), np.full(len(centres), 1 / radius))


def lidar_room(rings=32, around=1024, sigma=0.01, low=(-6, -4, -1.5), high=(9, 5, 2), seed=0):
    """One turn of a scanner at the origin of a room with a ball in it. Noise is in range."""
    up, turn = np.meshgrid(
        np.radians(np.linspace(-25, 15, rings)), 2 * np.pi * np.arange(around) / around
    )
    rays = np.stack([np.cos(up) * np.cos(turn), np.cos(up) * np.sin(turn), np.sin(up)], -1)
    rays = rays.reshape(-1, 3) + 1e-12
    to_walls = np.where(rays > 0, high, low) / rays
    distance = to_walls.min(1)
    normals = -np.sign(rays) * np.eye(3)[to_walls.argmin(1)]
    centre, radius = np.array([3.0, 1.0, -0.3]), 0.8
    ahead = rays @ centre
    chord = ahead**2 - centre @ centre + radius**2
    hit = (chord > 0) & (ahead > 0)
    distance[hit] = ahead[hit] - np.sqrt(chord[hit])
    normals[hit] = (rays[hit] * distance[hit, None] - centre) / radius
    distance += sigma * np.random.default_rng(seed).normal(size=len(rays))
    return _cloud(rays * distance[:, None], normals, hit / radius)
