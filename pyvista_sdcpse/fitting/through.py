"""Fits that pass through their centre and all but interpolate its nearest neighbours.

This is Shepard's weighting. On exact points it keeps a crease from tilting the normals beside it.
"""

import math

import numpy as np

from ..compiled.jit import jit
from ..compiled.lanes import WIDTH, load, splat, sqrt, store
from ..compiled.threads import CHUNK, map_chunks
from . import monomials
from .jets import Scratch, new_scratch
from .moments import factorize, solve, sum_moments

# A neighbour weighs 1/(d² + _CORE)², with d over the radius. A smaller core gains nothing more.
_CORE = 0.02
# Penalties on the terms of each degree, over the neighbours' weight. They keep the cubic from
# ringing; more would bias it on a smooth surface.
_RIDGE = (0.0, 0.0, 1e-6, 8e-5)
_PINNED = 1e6  # the centre's weight, over that of all the others


def fit_through(points: np.ndarray, neighbors: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The normals of cubics over the planes with the given `normals`, for surfaces in 3D."""
    places, products = monomials.layout(2, 3)
    # The binomials make the penalty the same for any pair of tangents.
    powers = monomials.exponents(2, 3)
    ridge = np.array([_RIDGE[a + b] / math.comb(a + b, a) for a, b in powers]) / _PINNED
    found = np.empty((len(neighbors), 3))

    def work(at: slice) -> None:
        scratch = new_scratch(neighbors.shape[1], products)
        _fit(points, neighbors[at], normals[at], found[at], ridge, places, products, scratch)

    map_chunks(work, len(neighbors), size=CHUNK // 2)
    return found


@jit
def _fit(
    points: np.ndarray,
    neighbors: np.ndarray,
    normals: np.ndarray,
    found: np.ndarray,
    ridge: np.ndarray,
    places: np.ndarray,
    products: np.ndarray,
    work: Scratch,
) -> None:
    xs, ys, zs, weights, loads, frame, moments, lower, vector, results = work
    count, size = neighbors.shape[1] - 1, len(places)
    for first in range(0, len(neighbors), WIDTH):
        for lane in range(WIDTH):
            row = min(first + lane, len(neighbors) - 1)
            p, farthest = np.uint64(neighbors[row, 0]), 0.0
            cx, cy, cz = points[p, 0], points[p, 1], points[p, 2]
            for j in range(count):
                present = neighbors[row, j + 1] >= 0
                q, at = np.uint64(neighbors[row, (j + 1) * present]), np.uint64(j * WIDTH + lane)
                dx, dy, dz = points[q, 0] - cx, points[q, 1] - cy, points[q, 2] - cz
                xs[at], ys[at], zs[at], weights[at] = dx, dy, dz, present
                farthest = max(farthest, dx * dx + dy * dy + dz * dz)
            nx, ny, nz = normals[row, 0], normals[row, 1], normals[row, 2]
            ux, uy, uz = (-ny, nx, 0.0) if abs(nz) < 0.7 else (nz, 0.0, -nx)
            length = np.sqrt(ux * ux + uy * uy + uz * uz)
            ux, uy, uz = ux / length, uy / length, uz / length
            axes = ux, uy, uz, ny * uz - nz * uy, nz * ux - nx * uz, nx * uy - ny * ux, nx, ny, nz
            for slot in range(9):
                frame[slot * WIDTH + lane] = axes[slot]
            results[lane] = 1 / np.sqrt(farthest)

        scale, total = load(results, 0), splat(0.0)
        for j in range(count):
            x, y, z = load(xs, j) * scale, load(ys, j) * scale, load(zs, j) * scale
            softened = x * x + y * y + z * z + _CORE
            weight = load(weights, j) / (softened * softened)
            height = x * load(frame, 6) + y * load(frame, 7) + z * load(frame, 8)
            store(xs, j, x * load(frame, 0) + y * load(frame, 1) + z * load(frame, 2))
            store(ys, j, x * load(frame, 3) + y * load(frame, 4) + z * load(frame, 5))
            store(weights, j, weight)
            store(loads, j, weight * height)
            total += weight
        sum_moments(xs, ys, zs, weights, count, 2, 6, moments)
        store(moments, 0, total * _PINNED)
        factorize(moments, products, lower, ridge)
        sum_moments(xs, ys, zs, loads, count, 2, 3, moments)
        for i in range(size):
            store(vector, i, load(moments, places[i]))
        solve(lower, size, vector)

        du, dv = load(vector, 1), load(vector, 2)
        scale = 1.0 / sqrt(1.0 + du * du + dv * dv)
        for axis in range(3):
            tilt = du * load(frame, axis) + dv * load(frame, 3 + axis)
            store(results, axis, (load(frame, 6 + axis) - tilt) * scale)
            for lane in range(min(WIDTH, len(neighbors) - first)):
                found[first + lane, axis] = results[axis * WIDTH + lane]
