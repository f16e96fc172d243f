"""Patches: polynomial pieces of surface that points can be projected on, and that blend into one.

In its own frame and in units of its radius, a patch is a height function of degree 4 at most.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.lanes import BLOCK, WIDTH, load, slots, splat, sqrt, store, where
from ..compiled.threads import CHUNK, map_chunks
from . import monomials
from .jets import Scratch, best_plane, new_scratch
from .moments import factorize, sum_moments

# The columns of a table of patches.
_ORIGIN, _FRAME, _RADIUS, _POLYNOMIAL, _COLUMNS = 0, 3, 12, 13, 28
# A fit's polynomials: that through the prior surface, and then the parts, by degree, of that
# through the detail, which is the data's height above the prior. The first part is a whole plane.
_PRIOR, _DETAIL = range(2)
# Penalties on the terms of each degree. They keep a patch from ringing between a few scan lines;
# more would round off corners.
_RIDGE = np.array([0.0, 1e-6, 1e-6, 2e-5, 3e-6])
# A patch takes part in the blend out to this share of its radius. Wider averages more noise away.
_BLEND = 0.75
_BLENDED = 10 * CHUNK  # patches in one task
# The inverse product of a quadric's pivots on a full disc or segment, under the weight (1 − d²)².
_FULL_DISC, _FULL_SEGMENT = 3400.0, 16.0


class Samples(NamedTuple):
    """What is fitted. All arrays are by point."""

    places: np.ndarray  # they set the frames, the weights and u and v, but no heights
    data: np.ndarray
    prior: np.ndarray  # the data's feet on the surface as it is known so far
    masses: np.ndarray
    deviation: np.ndarray  # of the noise of a unit mass


class Fits(NamedTuple):
    """Several polynomials on one frame, for each centre."""

    patches: np.ndarray  # the table, with its polynomials still to be chosen
    polynomials: np.ndarray  # (m, 1 + degree, terms)
    energies: np.ndarray  # (m, degree): of the detail's parts, over the variance of the noise
    width: np.ndarray  # the RMS spread of the points in their narrowest direction
    determinacy: np.ndarray  # near 1 on a full disc, and 0 if the points do not fix a quadric

    @property
    def radius(self) -> np.ndarray:
        """The distance to the last point of each fit."""
        return self.patches[:, _RADIUS]


def fit_patches(samples: Samples, neighbors: np.ndarray, dim: int, degree: int) -> Fits:
    """Fit around the first point of each row, with the weights (1 − d²)²."""
    total, count = neighbors.shape
    layout = monomials.layout(dim - 1, degree)
    powers = np.pad(monomials.exponents(dim - 1, degree), [(0, 0), (0, 3 - dim)])
    degrees = powers.sum(axis=1)
    terms = degrees * (degrees + 1) // 2 + powers[:, 1]
    ridge = monomials.ridge(dim - 1, _RIDGE[: degree + 1])
    patches, measures = np.zeros((total, _COLUMNS)), np.empty((total, 2 + degree))
    polynomials = np.zeros((total, degree + _DETAIL, (degree + 1) * (degree + 2) // 2))

    def work(at: slice) -> None:
        buffers = slots(7 * (count + BLOCK)), slots(polynomials[0].size)
        settings = dim, *layout, degrees, terms, ridge, new_scratch(count, layout[1])
        _fit(
            samples, neighbors[at], *settings, *buffers, patches[at], polynomials[at], measures[at]
        )

    map_chunks(work, total, size=CHUNK // 8)
    return Fits(patches, polynomials, measures[:, 2:], measures[:, 0], measures[:, 1])


def choose_patches(fits: Fits, shares: np.ndarray) -> np.ndarray:
    """The table of patches that follow the prior, and the (m, degree) `shares` of the detail."""
    chosen = np.einsum("mg,mgl->ml", shares, fits.polynomials[:, _DETAIL:])
    chosen += fits.polynomials[:, _PRIOR]
    fits.patches[:, _POLYNOMIAL : _POLYNOMIAL + chosen.shape[1]] = chosen
    return fits.patches


def sag(patches: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """How far the centroids of clusters lie above their patches, which curve away."""
    u, v = (patches[:, at : at + 3] for at in (_FRAME, _FRAME + 3))
    uu, uv, vv = patches[:, _POLYNOMIAL + 3 : _POLYNOMIAL + 6].T[..., None]
    along_u, along_v = (np.einsum("mab,mb->ma", covariances, axis) for axis in (u, v))
    heights = np.vecdot(along_u, uu * u + uv * v) + np.vecdot(along_v, vv * v)
    return heights / patches[:, _RADIUS]


@inner
def _gather(samples: Samples, near: np.ndarray, lane: int, work: Scratch, out: np.ndarray) -> None:
    """One row's offsets and masses into `work`; its prior, detail and deviation into `out`."""
    places, data, prior, masses, deviation = samples
    xs, ys, zs, weights = work.x, work.y, work.z, work.weights
    origin = places[near[0], 0], places[near[0], 1], places[near[0], 2]
    for j in range(len(near)):
        q, at = np.uint64(near[j]), np.uint64(j * WIDTH + lane)
        xs[at], ys[at] = places[q, 0] - origin[0], places[q, 1] - origin[1]
        zs[at], weights[at] = places[q, 2] - origin[2], masses[q]
        base = 7 * j * WIDTH + lane
        for axis in range(3):
            out[np.uint64(base + axis * WIDTH)] = prior[q, axis] - origin[axis]
            out[np.uint64(base + (3 + axis) * WIDTH)] = data[q, axis] - prior[q, axis]
        out[np.uint64(base + 6 * WIDTH)] = deviation[q]


@jit
def _fit(
    samples: Samples,
    neighbors: np.ndarray,
    dim: int,
    moment_of: np.ndarray,
    products: np.ndarray,
    degrees: np.ndarray,
    terms: np.ndarray,
    ridge: np.ndarray,
    work: Scratch,
    gathered: np.ndarray,
    solved: np.ndarray,
    patches: np.ndarray,
    polynomials: np.ndarray,
    measures: np.ndarray,
) -> None:
    xs, ys, zs, weights, loads, frame, moments, lower, vector, results = work
    size, count, degree = len(terms), neighbors.shape[1], degrees[-1]
    for first in range(0, len(neighbors), WIDTH):
        for lane in range(WIDTH):
            _gather(samples, neighbors[min(first + lane, len(neighbors) - 1)], lane, work, gathered)
        x, y, z = load(xs, count - 1), load(ys, count - 1), load(zs, count - 1)
        radius = sqrt(x * x + y * y + z * z) + 1e-150
        scale, noise = 1.0 / radius, splat(0.0)
        for j in range(count):
            x, y, z = load(xs, j) * scale, load(ys, j) * scale, load(zs, j) * scale
            inside = 1.0 - (x * x + y * y + z * z)
            w = where(inside > 0.0, inside * inside, 0.0)
            sigma = w * load(gathered, 7 * j + 6) * scale
            noise += load(weights, j) * sigma * sigma
            store(weights, j, load(weights, j) * w)
            store(xs, j, x)
            store(ys, j, y)
            store(zs, j, z)
        best_plane(work, count, dim)
        nx, ny, nz = load(frame, 6) * scale, load(frame, 7) * scale, load(frame, 8) * scale
        for j in range(count):
            x, y, z = load(xs, j), load(ys, j), load(zs, j)
            store(xs, j, x * load(frame, 0) + y * load(frame, 1) + z * load(frame, 2))
            store(ys, j, x * load(frame, 3) + y * load(frame, 4) + z * load(frame, 5))
            for at in 7 * j, 7 * j + 3:
                x, y, z = load(gathered, at), load(gathered, at + 1), load(gathered, at + 2)
                store(gathered, at, x * nx + y * ny + z * nz)
        sum_moments(xs, ys, zs, weights, count, dim - 1, 2 * degree, moments)
        total = load(moments, 0)
        store(results, 0, radius * _narrowest(moments, products, dim))
        factorize(moments, products, lower, ridge)
        pivots = splat(_FULL_DISC if dim == 3 else _FULL_SEGMENT)
        for i in range(1, 3 * dim - 3):
            pivots *= load(lower, 0) / load(lower, i * size + i)
        store(results, 1, pivots)

        for kind in range(_DETAIL + 1):
            for j in range(count):
                store(loads, j, load(weights, j) * load(gathered, 7 * j + 3 * kind))
            sum_moments(xs, ys, zs, loads, count, dim - 1, degree, moments)
            for i in range(size):
                rest = load(moments, moment_of[i])
                for k in range(i):
                    rest -= load(lower, i * size + k) * load(vector, k)
                store(vector, i, rest * load(lower, i * size + i))
            # These are the coefficients of orthogonal polynomials, so the degrees come apart.
            for part in range(degree if kind == _DETAIL else 1):
                base, energy, freedom = size * (kind + part), splat(0.0), 0
                for i in range(size - 1, -1, -1):
                    rest = splat(0.0)
                    if kind != _DETAIL or max(degrees[i], 1) == part + 1:
                        rest = load(vector, i)
                        energy, freedom = energy + rest * rest, freedom + 1
                    for k in range(i + 1, size):
                        rest -= load(lower, k * size + i) * load(solved, base + k)
                    store(solved, base + i, rest * load(lower, i * size + i))
                store(results, 2 + part, energy * total / (freedom * noise + 1e-30 * total))
        store(results, 9, radius)
        for lane in range(min(WIDTH, len(neighbors) - first)):
            row = first + lane
            for axis in range(3):
                patches[row, _ORIGIN + axis] = samples.places[neighbors[row, 0], axis]
            for i in range(9):
                patches[row, _FRAME + i] = frame[i * WIDTH + lane]
            patches[row, _RADIUS] = results[9 * WIDTH + lane]
            for kind in range(degree + _DETAIL):
                for i in range(size):
                    polynomials[row, kind, terms[i]] = solved[(size * kind + i) * WIDTH + lane]
            for i in range(2 + degree):
                measures[row, i] = results[i * WIDTH + lane]


@inner
def _narrowest(moments: np.ndarray, products: np.ndarray, dim: int) -> float:
    """The root of the least eigenvalue of the tangent coordinates' covariance."""
    total = load(moments, 0)
    u, v = load(moments, products[0, 1]) / total, load(moments, products[0, dim - 1]) / total
    uu = load(moments, products[1, 1]) / total - u * u
    uv = load(moments, products[1, dim - 1]) / total - u * v
    vv = load(moments, products[dim - 1, dim - 1]) / total - v * v
    half = 0.5 * (uu - vv)
    return sqrt(abs(0.5 * (uu + vv) - (dim - 2) * sqrt(half * half + uv * uv)))


def project(
    patches: np.ndarray, neighbors: np.ndarray, owners: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Places and normals on the blend of each point's own patch with that patch's neighbours."""
    feet, normals = np.empty_like(points), np.empty_like(points)

    def work(at: slice) -> None:
        _project(patches, neighbors, owners[at], points[at], feet[at], normals[at])

    map_chunks(work, len(points), size=_BLENDED // neighbors.shape[1])
    return feet, normals


@inner
def _step(patch: np.ndarray, x: float, y: float, z: float) -> tuple[float, ...]:
    """Newton's step to a patch: a length, and the unit normal to go along."""
    scale = 1.0 / patch[_RADIUS]
    x, y, z = (x - patch[0]) * scale, (y - patch[1]) * scale, (z - patch[2]) * scale
    u = x * patch[3] + y * patch[4] + z * patch[5]
    v = x * patch[6] + y * patch[7] + z * patch[8]
    h = x * patch[9] + y * patch[10] + z * patch[11]
    c = patch[_POLYNOMIAL:]
    # The coefficients of 1, u, u² and u³, which are polynomials in v.
    a0 = c[0] + v * (c[2] + v * (c[5] + v * (c[9] + v * c[14])))
    a1, a2 = c[1] + v * (c[4] + v * (c[8] + v * c[13])), c[3] + v * (c[7] + v * c[12])
    a3 = c[6] + v * c[11]
    value = a0 + u * (a1 + u * (a2 + u * (a3 + u * c[10]))) - h
    du = a1 + u * (2 * a2 + u * (3 * a3 + 4 * u * c[10]))
    dv = c[2] + v * (2 * c[5] + v * (3 * c[9] + 4 * v * c[14]))
    dv += u * (c[4] + v * (2 * c[8] + 3 * v * c[13]) + u * (c[7] + 2 * v * c[12] + u * c[11]))
    inverse = 1.0 / np.sqrt(du * du + dv * dv + 1)
    du, dv, dh = du * inverse, dv * inverse, inverse
    return (
        value * inverse * patch[_RADIUS],
        dh * patch[9] - du * patch[3] - dv * patch[6],
        dh * patch[10] - du * patch[4] - dv * patch[7],
        dh * patch[11] - du * patch[5] - dv * patch[8],
    )


@jit
def _project(
    patches: np.ndarray,
    neighbors: np.ndarray,
    owners: np.ndarray,
    points: np.ndarray,
    feet: np.ndarray,
    normals: np.ndarray,
) -> None:
    for row in range(len(points)):
        x, y, z, own = points[row, 0], points[row, 1], points[row, 2], owners[row]
        length, ax, ay, az = _step(patches[own], x, y, z)
        x, y, z = x + length * ax, y + length * ay, z + length * az
        # With no other patch in reach, the point's own decides.
        total, height, nx, ny, nz = 1e-9, 0.0, 1e-9 * ax, 1e-9 * ay, 1e-9 * az
        for j in range(neighbors.shape[1]):
            at = np.uint64(neighbors[own, j])
            dx, dy, dz = x - patches[at, 0], y - patches[at, 1], z - patches[at, 2]
            limit = (_BLEND * patches[at, _RADIUS]) ** 2
            depth = limit - (dx * dx + dy * dy + dz * dz)
            if depth > 0.0:
                length, bx, by, bz = _step(patches[at], x, y, z)
                # Patches that are turned or lifted away belong to another face or sheet.
                share = depth / (limit + 5 * length * length)
                weight = share * share * share * (ax * bx + ay * by + az * bz)
                total, height = total + abs(weight), height + weight * length
                nx, ny, nz = nx + weight * bx, ny + weight * by, nz + weight * bz
        inverse = 1.0 / np.sqrt(nx * nx + ny * ny + nz * nz)
        for axis, (place, part) in enumerate(((x, nx), (y, ny), (z, nz))):
            normals[row, axis] = part * inverse
            feet[row, axis] = place + height / total * part * inverse
