"""Jets: weighted polynomial fits of the height over the best plane through some neighbours."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.lanes import BLOCK, WIDTH, load, magnitude, several_slots, splat, sqrt, store, where
from ..compiled.threads import CHUNK, map_chunks
from . import monomials
from .moments import factorize, solve, sum_moments

# A neighbour's weight is (1 - taper·(d/reach)²)⁶. Near 1 is more accurate, and noisier.
TAPER = 0.55
# Above this amplification a fit is ill-posed. Boundaries and chance reach 60; neighbours in a few
# lines, far more.
LARGEST_AMPLIFICATION = 120.0
# In Shepard's weighting a neighbour weighs 1/(d² + _CORE)². A smaller core gains nothing more.
_CORE = 0.02
_PINNED = 1e6  # the centre's weight there, over that of all the others
# Penalties on its terms of each degree, over the neighbours' weight. They keep the cubic from
# ringing; more would bias it on a smooth surface.
_RIDGE = np.array([0.0, 0.0, 1e-6, 8e-5])


@dataclass(frozen=True)
class Jets:
    """One fit for each centre. Lengths are in units of the fit's reach."""

    normals: np.ndarray
    height: np.ndarray  # of the fitted surface over the centre, along the normal
    residual: np.ndarray  # weighted RMS
    amplification: np.ndarray  # how much the slope amplifies noise; infinite if it is undetermined
    thickness: np.ndarray  # the share of the variance that lies across the plane
    bend: np.ndarray  # mean curvature, times the radius
    gap: np.ndarray  # cosine of the widest empty angle about the centre, and -1 beyond 180°
    breadth: np.ndarray  # 0 for neighbours on a line, and 1/4 for a disc of them
    radius: np.ndarray  # in the points' own units

    @property
    def is_well_posed(self) -> np.ndarray:
        """The mask of the fits whose neighbours fix the slope."""
        return self.amplification < LARGEST_AMPLIFICATION

    @property
    def slope_error(self) -> np.ndarray:
        """The residual as the slope amplifies it, up to a factor. It is always finite."""
        return np.minimum(self.amplification, 1e6) * self.residual

    def update(self, rows: np.ndarray, other: "Jets", chosen: np.ndarray | slice) -> None:
        """Overwrite some rows with the `chosen` ones of `other`."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)[chosen]


class Scratch(NamedTuple):
    """The buffers of one batch of fits."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    weights: np.ndarray
    loads: np.ndarray
    frame: np.ndarray
    moments: np.ndarray
    lower: np.ndarray
    vector: np.ndarray
    results: np.ndarray


def new_scratch(count: int, products: np.ndarray) -> Scratch:
    """Buffers for fits to `count` points, whose moment matrix has the layout `products`."""
    sizes = *[count + BLOCK] * 5, 9, products.max() + 1, products.size, len(products) + 1, 10
    return Scratch(*several_slots(*sizes))


def fit_jets(
    points: np.ndarray,
    centres: np.ndarray,
    neighbors: np.ndarray,
    dim: int,
    degree: int,
    *,
    count: int | None = None,
    radius: np.ndarray | None = None,
    masses: np.ndarray | None = None,
    taper: float = TAPER,
    gaps: bool = False,
    shepard: bool = False,
    stage: str | None = None,
) -> Jets:
    """Fit to the first `count` of each centre's neighbours, which -1 pads.

    `radius` is by default the distance to the farthest; `masses` weigh the points. With
    `shepard`, a fit passes through its first point and all but interpolates the nearest others.
    """
    total = len(centres)
    used = min(count or neighbors.shape[1], neighbors.shape[1])
    places, products = monomials.layout(dim - 1, degree)
    ridge = monomials.ridge(dim - 1, _RIDGE / _PINNED if shepard else np.zeros(degree + 1))
    radii = np.zeros(total) if radius is None else radius.copy()
    mass = np.empty(0) if masses is None else masses
    normals, measures = np.empty((total, 3)), np.empty((7, total), np.float32)

    def work(at: slice) -> None:
        scratch = new_scratch(used, products)
        settings = used, dim, degree, taper, gaps, shepard, ridge, places, products
        rows = centres[at], neighbors[at], radii[at], normals[at], measures, at.start
        _fit(points, mass, *rows, *settings, scratch)

    map_chunks(work, total, stage, size=CHUNK // 2)
    height, residual, amplification, thickness, bend, gap, breadth = measures
    return Jets(normals, height, residual, amplification, thickness, bend, gap, breadth, radii)


@inner
def best_plane(work: Scratch, count: int, dim: int) -> None:
    """Two tangents and the normal of the weighted plane fit, into `frame`."""
    total = sx = sy = sz = xx = xy = xz = yy = yz = zz = splat(0.0)
    for j in range(count):
        w, x, y, z = load(work.weights, j), load(work.x, j), load(work.y, j), load(work.z, j)
        total, sx, sy, sz = total + w, sx + w * x, sy + w * y, sz + w * z
        xx, xy, xz = xx + w * x * x, xy + w * x * y, xz + w * x * z
        yy, yz, zz = yy + w * y * y, yz + w * y * z, zz + w * z * z
    xx, xy, xz = xx - sx * sx / total, xy - sx * sy / total, xz - sx * sz / total
    yy, yz, zz = yy - sy * sy / total, yz - sy * sz / total, zz - sz * sz / total
    spread = xx + yy + zz + 1e-100
    ridge = 1e-12 * spread
    xx, yy, zz = xx + ridge, yy + ridge, zz + (ridge if dim == 3 else 2.0 * spread)
    # The normal dominates the covariance's adjugate; repeated squaring leaves nothing else.
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    store(work.results, 9, (a + d + f) / (spread * spread))
    for _ in range(10):
        scale = 1.0 / (a + d + f)
        a, b, c, d, e, f = a * scale, b * scale, c * scale, d * scale, e * scale, f * scale
        a, b, c, d, e, f = (
            a * a + b * b + c * c, a * b + b * d + c * e, a * c + b * e + c * f,
            b * b + d * d + e * e, b * c + d * e + e * f, c * c + e * e + f * f,
        )  # fmt: skip
    nx, ny, nz = where(a > d, a, b), where(a > d, b, d), where(a > d, c, e)
    third = f > where(a > d, a, d)
    nx, ny, nz = where(third, c, nx), where(third, e, ny), where(third, f, nz)
    scale = 1.0 / sqrt(nx * nx + ny * ny + nz * nz)
    nx, ny, nz = nx * scale, ny * scale, nz * scale
    upright = magnitude(nz) < 0.7
    ux = where(upright, 0.0 - ny, nz)
    uy = where(upright, nx, 0.0)
    uz = where(upright, 0.0, 0.0 - nx)
    scale = 1.0 / sqrt(ux * ux + uy * uy + uz * uz)
    ux, uy, uz = ux * scale, uy * scale, uz * scale
    frame = ux, uy, uz, ny * uz - nz * uy, nz * ux - nx * uz, nx * uy - ny * ux, nx, ny, nz
    for slot in range(9):
        store(work.frame, slot, frame[slot])
    across = nx * (xx * nx + 2.0 * (xy * ny + xz * nz)) + ny * (yy * ny + 2.0 * yz * nz)
    store(work.results, 6, (across + zz * nz * nz) / spread)


@inner
def _widest_gap(work: Scratch, count: int, dim: int) -> None:
    """Overwrite the tangent coordinates with directions, and find the widest angle between them."""
    xs, ys = work.x, work.y
    low = high = splat(0.0)
    for j in range(count):
        x, y = load(xs, j), load(ys, j)
        low, high = where(x < low, x, low), where(x > high, x, high)
        # The centre and the padding have no direction, and drop out as NaN.
        scale = 1.0 / sqrt(x * x + y * y)
        store(xs, j, x * scale)
        store(ys, j, y * scale)
    widest = where(low * high < 0.0, 1.0, -1.0)
    for i in range(count if dim == 3 else 0):
        x, y = load(xs, i), load(ys, i)
        nearest = where(x < 2.0, -1.0, 1.0)
        for j in range(count):
            cosine = x * load(xs, j) + y * load(ys, j)
            ahead = where(x * load(ys, j) - y * load(xs, j) > 1e-9, cosine, -1.0)
            nearest = where(ahead > nearest, ahead, nearest)
        widest = where(nearest < widest, nearest, widest)
    store(work.results, 8, widest)


@jit
def _fit(
    points: np.ndarray,
    masses: np.ndarray,
    centres: np.ndarray,
    neighbors: np.ndarray,
    radius: np.ndarray,
    normals: np.ndarray,
    measures: np.ndarray,
    offset: int,
    count: int,
    dim: int,
    degree: int,
    taper: float,
    gaps: bool,
    shepard: bool,
    ridge: np.ndarray,
    places: np.ndarray,
    products: np.ndarray,
    work: Scratch,
) -> None:
    xs, ys, zs, weights, loads, frame, moments, lower, vector, results = work
    size = len(places)
    for first in range(0, len(centres), WIDTH):
        for lane in range(WIDTH):
            row = min(first + lane, len(centres) - 1)
            cx, cy, cz, farthest = centres[row, 0], centres[row, 1], centres[row, 2], 0.0
            for j in range(count):
                present = neighbors[row, j] >= 0
                q, at = np.uint64(max(neighbors[row, j], 0)), np.uint64(j * WIDTH + lane)
                dx, dy, dz = points[q, 0] - cx, points[q, 1] - cy, points[q, 2] - cz
                xs[at], ys[at], zs[at] = dx * present, dy * present, dz * present
                weights[at] = (masses[q] if len(masses) else 1.0) * present
                farthest = max(farthest, (dx * dx + dy * dy + dz * dz) * present)
            radius[row] = radius[row] or np.sqrt(farthest)
            results[lane] = 1 / (radius[row] + 1e-300)
        scale = load(results, 0)
        for j in range(count):
            x, y, z = load(xs, j) * scale, load(ys, j) * scale, load(zs, j) * scale
            squared = x * x + y * y + z * z
            w = 1.0 - taper * squared
            w = 1.0 / (squared + _CORE) if shepard else where(w > 0.0, w * w * w, 0.0)
            store(weights, j, load(weights, j) * w * w)
            store(xs, j, x)
            store(ys, j, y)
            store(zs, j, z)
        best_plane(work, count, dim)

        squares = splat(0.0)
        for j in range(count):
            x, y, z = load(xs, j), load(ys, j), load(zs, j)
            store(xs, j, x * load(frame, 0) + y * load(frame, 1) + z * load(frame, 2))
            store(ys, j, x * load(frame, 3) + y * load(frame, 4) + z * load(frame, 5))
            height = x * load(frame, 6) + y * load(frame, 7) + z * load(frame, 8)
            store(loads, j, load(weights, j) * height)
            squares += load(loads, j) * height
        sum_moments(xs, ys, zs, weights, count, dim - 1, 2 * degree, moments)
        total = load(moments, 0)
        if shepard:
            store(moments, 0, (total - load(weights, 0)) * _PINNED)
        factorize(moments, products, lower, ridge)

        variance = splat(0.0)
        for axis in range(1, dim):
            for i in range(size):
                store(vector, i, splat(1.0 if i == axis else 0.0))
            solve(lower, size, vector)
            variance += where(load(vector, size) < 1e-6, load(vector, axis), np.inf)
        sum_moments(xs, ys, zs, loads, count, dim - 1, degree, moments)
        for i in range(size):
            store(vector, i, load(moments, places[i]))
        solve(lower, size, vector)
        for i in range(size):
            squares -= load(vector, i) * load(moments, places[i])

        zero = splat(0.0)
        du, dv = load(vector, 1), load(vector, 2) if dim == 3 else zero
        scale = 1.0 / sqrt(1.0 + du * du + dv * dv)
        for axis in range(3):
            tilt = du * load(frame, axis) + dv * load(frame, 3 + axis)
            store(results, axis, (load(frame, 6 + axis) - tilt) * scale)
        store(results, 3, load(vector, 0) * scale)
        store(results, 4, sqrt(magnitude(squares) / total))
        store(results, 5, sqrt(variance * total))
        bend = zero
        if degree > 1:
            bend = load(vector, 3) + load(vector, 5) if dim == 3 else 2.0 * load(vector, 2)
        store(results, 7, zero - bend)
        if gaps:
            _widest_gap(work, count, dim)
        for lane in range(min(WIDTH, len(centres) - first)):
            for axis in range(3):
                normals[first + lane, axis] = results[axis * WIDTH + lane]
            for measure in range(len(measures)):
                measures[measure, offset + first + lane] = results[(3 + measure) * WIDTH + lane]
