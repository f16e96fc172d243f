"""Discs and hemispheres in several samplings, and problems on them with closed-form solutions."""

import numpy as np
import shapes
from scipy.special import jnp_zeros, jv

import pyvista_sdcpse as sd

# Inside, and on the boundary. "cut" has no points on the boundary at all.
SAMPLINGS = ("jittered", "random", "graded", "random boundary", "cut")
CONDITIONS = ("no flux", "flux", "Dirichlet", "mixed")


def sample(shape, sampling, n, seed=0):
    """The points of a unit "disc" or upper "hemisphere", and the mask of those on the boundary."""
    rng = np.random.default_rng(seed)
    if sampling == "jittered":
        return getattr(shapes, shape)(n, seed=seed)
    count = 0 if sampling == "cut" else round(2 * np.sqrt(np.pi * n))
    angle = rng.uniform(0, 2 * np.pi, n + count)
    if sampling != "random boundary":
        angle[n:] = np.linspace(0, 2 * np.pi, count, endpoint=False)
    if sampling == "graded":
        angle += 0.6 * np.sin(angle)
    squared = np.append(rng.random(n), np.ones(count))
    height = 1 - squared if shape == "hemisphere" else 0 * squared
    radius = np.sqrt(squared * (2 - squared) if shape == "hemisphere" else squared)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height]), squared == 1


def sealed_mode(shape, points):
    """An eigenfunction with no flux through the boundary, and its eigenvalue of -Δ."""
    x, y, z = points.T
    if shape == "hemisphere":
        return 3 * z * z - 1 + 2 * x * y, 6.0
    k = jnp_zeros(2, 1)[0]
    return jv(2, k * np.hypot(x, y)) * np.cos(2 * np.arctan2(y, x)), k * k


def open_field(shape, points):
    """A field, its Laplacian, and its outward derivative on the boundary."""
    x, y, z = points.T
    if shape == "hemisphere":
        return x * z + z + y, -6 * x * z - 2 * z - 2 * y, -(x + 1)
    phase = 2 * x + y
    return np.sin(phase), -5 * np.sin(phase), phase * np.cos(phase)


def poisson_errors(shape, sampling, n, seed=0, **options):
    """The relative RMS error under each of `CONDITIONS`."""
    points, _ = sample(shape, sampling, n, seed)
    surface = sd.Surface(points, **options)
    boundary, left = surface.boundary(), points[:, 0] < 0.2
    mode, eigenvalue = sealed_mode(shape, points)
    u, rhs, flux = open_field(shape, points)
    floating = [
        (surface.solve_poisson(-eigenvalue * mode), mode),
        (surface.solve_poisson(rhs, neumann=(boundary, flux)), u),
    ]
    pairs = [(found - found.mean(), exact - exact.mean()) for found, exact in floating] + [
        (surface.solve_poisson(rhs, dirichlet=(boundary, u)), u),
        (
            surface.solve_poisson(
                rhs, dirichlet=(boundary & left, u), neumann=(boundary & ~left, flux)
            ),
            u,
        ),
    ]
    return np.array([shapes.relative_rms(*pair) for pair in pairs])
