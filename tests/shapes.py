"""Seeded clouds, and the closed forms that the tests compare with."""

import numpy as np

GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
ELLIPSOID_AXES = np.array([1.0, 0.8, 0.75])


def relative_rms(found, exact):
    return np.sqrt(np.mean((found - exact) ** 2) / np.mean(np.square(exact)))


def rate(coarse_error, fine_error, refinement=2.0):
    return np.log(coarse_error / fine_error) / np.log(refinement)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def circle(n, jitter=0.0, seed=0):
    angle = 2 * np.pi * (np.arange(n) + jitter * np.random.default_rng(seed).uniform(-1, 1, n)) / n
    return np.column_stack([np.cos(angle), np.sin(angle)])


def fibonacci_sphere(n):
    z = 1 - (2 * np.arange(n) + 1) / n
    angle, radius = GOLDEN_ANGLE * np.arange(n), np.sqrt(1 - z * z)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])


def random_sphere(n, seed=0):
    return unit(np.random.default_rng(seed).normal(size=(n, 3)))


def y40(points):
    """A spherical harmonic of degree 4: its Laplacian on the unit sphere is -20 times itself."""
    z = points[:, 2]
    return (35 * z**4 - 30 * z**2 + 3) / 8


def torus(n, jitter=0.25, seed=0):
    """Points, outward normals and mean curvature of a jittered torus with radii 1 and 0.4."""
    rows = round(np.sqrt(0.4 * n))
    columns = n // rows
    shift = jitter * np.random.default_rng(seed).uniform(-1, 1, (2, columns, rows))
    u, v = np.mgrid[:columns, :rows] + shift
    u, v = 2 * np.pi * u.ravel() / columns, 2 * np.pi * v.ravel() / rows
    normals = np.column_stack([np.cos(u) * np.cos(v), np.sin(u) * np.cos(v), np.sin(v)])
    points = np.column_stack([np.cos(u), np.sin(u), 0 * u]) + 0.4 * normals
    return points, normals, (1 / 0.4 + np.cos(v) / (1 + 0.4 * np.cos(v))) / 2


def wave(points, normals, mean_curvature):
    """sin(x + 2y) cos z, with its surface gradient and its surface Laplacian."""
    phase, z = points[:, 0] + 2 * points[:, 1], points[:, 2]
    f = np.sin(phase) * np.cos(z)
    slope = np.cos(phase) * np.cos(z)
    gradient = np.column_stack([slope, 2 * slope, -np.sin(phase) * np.sin(z)])
    along, up = normals[:, 0] + 2 * normals[:, 1], normals[:, 2]
    first = np.sum(gradient * normals, axis=1)
    second = -f * (along**2 + up**2) - 2 * along * up * np.cos(phase) * np.sin(z)
    return f, gradient - first[:, None] * normals, -6 * f - second - 2 * mean_curvature * first


def ellipsoid(n):
    """Points, outward normals, mean and Gaussian curvature of the paper's ellipsoid."""
    points = fibonacci_sphere(n) * ELLIPSOID_AXES
    direction = points / ELLIPSOID_AXES**2
    length, volume = np.linalg.norm(direction, axis=1), np.prod(ELLIPSOID_AXES) ** 2
    mean = (np.sum(ELLIPSOID_AXES**2) - np.sum(points**2, axis=1)) / (2 * volume * length**3)
    return points, unit(direction), mean, 1 / (volume * length**4)


def disc(n, jitter=0.3, seed=0):
    """An unevenly sampled unit disc in the plane z = 0, and the mask of its boundary."""
    rng = np.random.default_rng(seed)
    spacing = np.sqrt(np.pi / n)
    grid = spacing * np.mgrid[-(n**0.5) : n**0.5, -(n**0.5) : n**0.5].reshape(2, -1).T
    inner = grid + jitter * spacing * rng.uniform(-1, 1, grid.shape)
    inner = inner[np.linalg.norm(inner, axis=1) < 1 - 0.2 * spacing]
    flat = np.vstack([inner, circle(round(2 * np.pi / spacing), jitter, seed)])
    return np.column_stack([flat, np.zeros(len(flat))]), np.arange(len(flat)) >= len(inner)


def hemisphere(n, jitter=0.3, seed=0):
    """An unevenly sampled upper unit hemisphere, and the mask of its boundary."""
    flat, boundary = disc(n, jitter, seed)
    squared = np.sum(flat**2, axis=1)
    points = flat * np.sqrt(2 - squared)[:, None]
    points[:, 2] = np.where(boundary, 0, 1 - squared)
    return points, boundary


def box(n, size=(1.0, 1.0, 1.0), seed=0):
    """Uniformly random points on a box about the origin, and their outward normals."""
    rng, size = np.random.default_rng(seed), np.asarray(size)
    axis = rng.choice(3, n, p=(1 / size) / np.sum(1 / size))
    normals = np.eye(3)[axis] * rng.choice([-1, 1], (n, 1))
    return np.where(normals != 0, normals / 2, rng.uniform(-0.5, 0.5, (n, 3))) * size, normals


def obj_mesh(path):
    """The vertices and triangles of a Wavefront file, numbered as in the file."""
    rows = [line.split() for line in path.read_text().splitlines() if line[:2] in ("v ", "f ")]
    points = np.array([row[1:4] for row in rows if row[0] == "v"], dtype=float)
    faces = [[int(word.split("/")[0]) - 1 for word in row[1:]] for row in rows if row[0] == "f"]
    return points, np.array(faces)
