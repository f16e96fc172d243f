"""Clouds as instruments give them. The arrays `true_normals` and `true_mean` hold the answers."""

import numpy as np
import pyvista as pv
from scipy.ndimage import gaussian_filter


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


def _scattered(points, mean, noise):
    cloud = _cloud(points, mean=np.broadcast_to(mean, len(points)).astype(float))
    return with_noise(cloud, noise, len(points))


def _directions(n, seed):
    points = np.random.default_rng(seed).normal(size=(n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def noisy_sphere(n=16_000, noise=0.001, seed=0):
    """Noise is in spacings, here and below."""
    return _scattered(_directions(n, seed), 1.0, noise * np.sqrt(4 * np.pi / n))


def two_sheets(n=10_000, gap=2.0, noise=0.03, seed=0):
    """Concentric spheres. The first n points are the inner one."""
    spacing = np.sqrt(4 * np.pi / n)
    radii = np.repeat([1, 1 + gap * spacing], n)
    return _scattered(_directions(2 * n, seed) * radii[:, None], 1 / radii, noise * spacing)


def misregistered_scans(n=10_000, shift=0.1, noise=0.0, seed=0):
    """Two overlapping views of a sphere, one of them shifted by a share of the spacing."""
    spacing, top, bottom = np.sqrt(4 * np.pi / n), _directions(n, seed), _directions(n, seed + 1)
    points = np.r_[top[top[:, 2] > -0.3], bottom[bottom[:, 2] < 0.3] + [shift * spacing, 0, 0]]
    return _scattered(points, 1.0, noise * spacing)


def coarse_noisy_torus(n=1000, noise=0.3, seed=0):
    """Its radii are 1 and 0.4, so its area is 1.6 π²."""
    u, v, lot = np.random.default_rng(seed).uniform(0, 2 * np.pi, (3, 4 * n))
    u, v = (angle[lot / (2 * np.pi) * 1.4 < 1 + 0.4 * np.cos(v)][:n] for angle in (u, v))
    ring = 1 + 0.4 * np.cos(v)
    points = np.c_[ring * np.cos(u), ring * np.sin(u), 0.4 * np.sin(v)]
    return _scattered(points, (2.5 + np.cos(v) / ring) / 2, noise * np.pi * np.sqrt(1.6 / n))


def torus_mean(points):
    """The mean curvature of the torus with radii 6 and 2, at the closest place to each point."""
    out = np.hypot(points[:, 0], points[:, 1]) - 6
    cosine = out / np.hypot(out, points[:, 2])
    return (0.5 + cosine / (6 + 2 * cosine)) / 2


def torus_image(voxel=0.25, shift=0.013):
    """A mask of that torus, in the array `labels`."""
    image = pv.ImageData(
        dimensions=(int(20 / voxel) + 1,) * 3,
        spacing=(voxel,) * 3,
        origin=-10 - shift * np.array([1, 13, 5]),
    )
    x, y, z = image.points.T
    image["labels"] = (np.hypot(np.hypot(x, y) - 6, z) <= 2).astype(np.uint8)
    return image


def torus_mesh(how="contour", **options):
    """The mask meshed in the three usual ways: "contour", "blurred" and "contour_labels"."""
    image = torus_image(**options)
    mask = 1.0 * image["labels"].reshape(image.dimensions)
    if how == "contour_labels":
        mesh = image.contour_labels()
    else:
        mesh = image.contour([0.5], gaussian_filter(mask, 1.5 * (how == "blurred")).ravel())
    mesh.clear_data()
    mesh["true_mean"] = torus_mean(np.array(mesh.points, float))
    return mesh


def lumpy_cell(seed=0):
    """A closed isosurface of genus 0, a third of whose vertices count as rough."""
    image = pv.ImageData(dimensions=(41, 41, 41), origin=(-20.3, -20.2, -20.1))
    lumps = gaussian_filter(np.random.default_rng(seed).normal(size=(41, 41, 41)), 2).ravel()
    return image.contour([14], np.linalg.norm(image.points, axis=1) + lumps / lumps.std())
