"""Each point's gradient, from a polynomial fit over its rings of neighbours; and its trust.

The fit is weighted by area, and is not forced through its own point. Either omission makes some of
the weak form's areas negative.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..compiled.jit import inner, jit
from ..compiled.lanes import BLOCK, WIDTH, greater, load, several_slots, splat, sqrt, store, where
from ..compiled.threads import CHUNK, map_chunks
from ..dcpse.windows import tabulate
from ..fitting import monomials
from ..fitting.frames import tangent_frames
from ..fitting.moments import factorize, solve, sum_moments
from ..geometry.cloud import Cloud
from ..mesh.halfedges import on_boundary
from ..mesh.prepare import SHORT
from ..mesh.triangles import dot, measure, row_of, step
from ..neighbors.walk import mean_height, relate, tie_free
from ..options import Options
from ..plugins import find_basis
from .linear import Elements

# Neighbours by dimension and degree. More make the rows longer; fewer make steps overshoot more.
_NEIGHBORS = {2: {2: 4, 3: 6, 4: 8}, 3: {2: 14, 3: 22, 4: 34}}
_WIDTH = 0.7  # of the window, over the support's radius
# Holds back the terms above the first degree, where the neighbours lie on a few lines. With a
# smaller pivot than this in the first degree, they lie on one line, and give no gradient.
_RIDGE = 1e-6
# Trust falls from 1 to 0 between two values of each measure. The first is the sine by which an
# element leaves the tangent plane, which grows as the shape gets coarser. The second is that by
# which an edge leaves the mean of its ends' planes: zero on a sphere, and large at a crease.
_STEEP, _KINKED = (0.45, 0.6), (0.2, 0.35)
# It also falls with the factor by which the gradient, followed along an edge, amplifies noise.
# That is large where long edges meet short ones.
_AMPLIFYING = (15.0, 30.0)


class Slopes(NamedTuple):
    """The gradient at p has the parts `weights[p].T @ u[supports[p]]` along `frames[p]`."""

    supports: np.ndarray  # (m, k), padded with -1
    weights: np.ndarray  # (m, k, 2)
    frames: np.ndarray  # (m, 2, 3)

    def matrix(self, axis: int) -> csr_array:
        """The matrix that gives one of those parts."""
        present = self.supports >= 0
        starts = np.r_[0, np.cumsum(present.sum(axis=1))]
        arrays = self.weights[..., axis][present], self.supports[present], starts
        return csr_array(arrays, (len(present),) * 2)


def fit_slopes(
    cloud: Cloud,
    options: Options,
    elements: Elements,
    rings: tuple[np.ndarray, np.ndarray],
    areas: np.ndarray,
) -> tuple[Slopes, np.ndarray]:
    """The gradients, and how far the shape at each point lets them be trusted, from 0 to 1."""
    count, degree, points = len(areas), (options.order + 3) // 2, cloud.points
    size, normals = _NEIGHBORS[cloud.dim][degree] + 1, np.ascontiguousarray(cloud.normals)
    # On a curve the second coordinate is zero, and its terms drop out.
    products = monomials.layout(2, degree)[1]
    ridge = _RIDGE * (np.arange(len(products)) > 2)
    fit = tabulate(find_basis(options.kernel), _WIDTH, 1), products, ridge, cloud.dim, degree
    supports, weights = np.full((count, size), -1, np.int32), np.empty((count, size, 2))
    slopes, trust = Slopes(supports, weights, np.empty((count, 2, 3))), np.zeros(count)
    if cloud.dim == 3:
        planes = measure(points, elements.corners).normals
        planes[on_boundary(elements.mates) // 3] = 0.0  # a sliver there may stand at any angle
        _tilt(normals, planes, elements.corners, trust)
    map_chunks(lambda at: _judge(points, normals, rings, size, trust, at.start, at.stop), count)
    passable = trust > 0

    def work(at: slice) -> None:
        slopes.frames[at] = tangent_frames(normals[at], 3)
        search = np.zeros(count, np.int32), np.empty(size**2, np.int32), np.empty(size**2)
        _gather(points, rings, passable, *search, supports, at.start, at.stop)
        scratch = several_slots(*[size + BLOCK] * 4, 2 * size, *[products.size] * 3)
        _fit(points, rings[0], areas, *fit, tuple(scratch), slopes, trust, at.start, at.stop)

    map_chunks(work, count, "Fitting gradients", size=2 * CHUNK)
    return slopes, trust


@inner
def fade(value: float, limits: tuple[float, float]) -> float:
    """1 up to the first limit, falling to 0 at the second."""
    return min(max((limits[1] - value) / (limits[1] - limits[0]), 0.0), 1.0)


@jit
def _tilt(normals: np.ndarray, planes: np.ndarray, corners: np.ndarray, tilts: np.ndarray) -> None:
    """By point, the greatest squared sine between its normal and a triangle's."""
    for f in range(len(planes)):
        up = row_of(planes, f)
        for p in corners[f, : 3 * (dot(up, up) > 0)]:
            tilts[p] = max(tilts[p], 1 - dot(up, row_of(normals, np.int64(p))) ** 2)


@jit
def _judge(
    points: np.ndarray,
    normals: np.ndarray,
    rings: tuple[np.ndarray, np.ndarray],
    size: int,
    trust: np.ndarray,
    first: int,
    last: int,
) -> None:
    """`trust` holds the tilts at first. A point gets none unless its ring fits in a support."""
    starts, ends = rings
    for p in range(first, last):
        longest, steep, kinked = 0.0, np.sqrt(trust[p]), 0.0
        for q in ends[starts[p] : starts[p + 1]]:
            longest = max(longest, relate(points, normals, p, np.int64(q))[3])
        for q in ends[starts[p] : starts[p + 1]]:
            cosine, over_p, over_q, squared = relate(points, normals, p, np.int64(q))
            length = np.sqrt(max(squared, SHORT**2 * longest))
            steep = max(steep, abs(over_p) / length)
            # A kink that is all in the other end's normal is no fault of this point.
            kink = min(abs(mean_height(cosine, over_p, over_q)), abs(over_p))
            kinked = max(kinked, kink / length)
        fits = starts[p + 1] - starts[p] < size
        trust[p] = fade(steep, _STEEP) * fade(kinked, _KINKED) * fits


@jit
def _gather(
    points: np.ndarray,
    rings: tuple[np.ndarray, np.ndarray],
    passable: np.ndarray,
    seen: np.ndarray,
    found: np.ndarray,
    keys: np.ndarray,
    supports: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Whole rings while they fit, and the nearest of the next. They do not cross a crease."""
    (starts, ends), size = rings, supports.shape[1]
    for p in range(first, last):
        found[0], seen[p], inside, count = p, p + 1, 0, int(passable[p])
        while inside < count < size:
            before, inside = inside, count
            for v in found[before:inside]:
                for at in range(starts[v], starts[v + passable[v]]):
                    found[np.uint64(count)] = q = np.uint32(ends[np.uint64(at)])
                    count, seen[q] = count + (seen[q] != p + 1), p + 1
        for i in range(inside):
            supports[p, i] = found[i]
        for i in range(np.uint64(inside), np.uint64(count)):
            x, y, z = step(points, p, np.int64(found[i]))
            keys[i] = tie_free(x, y, z)
        for i in range(np.uint64(inside), np.uint64(count)):
            place = inside
            for j in range(np.uint64(inside), np.uint64(count)):
                place += (keys[j] < keys[i]) | (keys[j] == keys[i]) & (j < i)
            if place < size:
                supports[p, place] = found[i]


@jit
def _fit(
    points: np.ndarray,
    starts: np.ndarray,
    areas: np.ndarray,
    table: np.ndarray,
    products: np.ndarray,
    ridge: np.ndarray,
    dim: int,
    degree: int,
    scratch: tuple[np.ndarray, ...],
    slopes: Slopes,
    trust: np.ndarray,
    start: int,
    stop: int,
) -> None:
    xs, ys, distances, window, found, moments, lower, vector = scratch
    (supports, weights, frames), size, terms = slopes, slopes.supports.shape[1], len(products)
    for first in range(start, stop, WIDTH):
        for lane in range(WIDTH):
            p = min(first + lane, stop - 1)
            for j in range(size):
                at, q = np.uint64(j * WIDTH + lane), np.int64(supports[p, j])
                offset, window[at] = step(points, p, p if q < 0 else q), areas[q] * (q >= 0)
                xs[at] = dot(offset, row_of(frames[p], 0))
                ys[at] = dot(offset, row_of(frames[p], 1))
                distances[at] = dot(offset, offset)
        squared = splat(1e-300)
        for j in range(size):
            squared = greater(squared, load(distances, j))
        scale = 1.0 / sqrt(squared)
        for j in range(size):
            store(xs, j, scale * load(xs, j))
            store(ys, j, scale * load(ys, j))
            store(distances, j, scale * sqrt(load(distances, j)) * (len(table) - 1))
        for k in range(np.uint64(size * WIDTH)):
            below = np.uint32(np.minimum(np.int32(distances[k]), len(table) - 2))
            window[k] *= table[below] + (distances[k] - below) * (table[below + 1] - table[below])
        sum_moments(xs, ys, ys, window, size, np.int64(2), 2 * degree, moments)
        factorize(moments, products, lower, ridge)
        sound = splat(1.0)
        for a in range(dim):
            inverse = load(lower, a * terms + a)
            share = (
                _RIDGE * load(moments, 0) * inverse * inverse
            )  # over the pivot, or 0 without one
            sound *= where(share * share < share, 1.0, 0.0)
        for axis in range(2):
            for a in range(terms):
                store(vector, a, sound * (a == 1 + axis))
            solve(lower, terms, vector)
            centre = splat(0.0)
            for j in range(1, size):
                weight = _polynomial(vector, degree, load(xs, j), load(ys, j)) * load(window, j)
                store(found, 2 * j + axis, weight)
                centre -= weight
            store(found, axis, centre)
        for i in range(size):
            x, y, total = load(xs, i), load(ys, i), splat(0.0)
            for j in range(size):
                total += abs(x * load(found, 2 * j) + y * load(found, 2 * j + 1))
            store(distances, i, total)
        store(vector, 0, sound)
        store(vector, 1, scale)
        for p in range(first, min(first + WIDTH, stop)):
            worst, lane = 0.0, p - first
            for j in range(size):
                in_ring = j <= starts[p + 1] - starts[p]
                worst = max(worst, distances[np.uint64(j * WIDTH + lane)] * in_ring)
                for axis in range(2):
                    at = np.uint64((2 * j + axis) * WIDTH + lane)
                    weights[p, j, axis] = found[at] * vector[WIDTH + lane]
            trust[p] *= vector[lane] * fade(worst, _AMPLIFYING)


@inner
def _polynomial(coefficients: np.ndarray, degree: int, x: Any, y: Any) -> Any:
    """By Horner's rule, for the terms 1, x, y, x², xy, y², ..."""
    in_x = splat(0.0)
    for a in range(degree, -1, -1):
        in_y = splat(0.0)
        for b in range(degree - a, -1, -1):
            in_y = in_y * y + load(coefficients, (a + b) * (a + b + 1) // 2 + b)
        in_x = in_x * x + in_y
    return in_x
