"""Each point's gradient, from a polynomial fit over its rings of neighbours; and its trust.

The fit is weighted by area, and is not forced through its own point. Either omission makes some of
the weak form's areas negative.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..compiled.jit import inner, jit
from ..compiled.threads import CHUNK, map_chunks
from ..dcpse.windows import tabulate
from ..fitting import monomials
from ..fitting.frames import tangent_frames
from ..geometry.cloud import Cloud
from ..mesh.triangles import dot, row_of, step
from ..neighbors.walk import mean_height, relate, tie_free
from ..options import Options
from ..plugins import find_basis

# Neighbours by dimension and degree. More make the rows longer; fewer make steps overshoot more.
_NEIGHBORS = {2: {2: 4, 3: 6, 4: 8}, 3: {2: 14, 3: 22, 4: 34}}
_WIDTH = 0.7  # of the window, over the support's radius
# Holds back the terms above the first degree, where the neighbours lie on a few lines.
_RIDGE = 1e-6
_UNDETERMINED = 1e-9  # the pivot at which they lie on one line, and give no gradient
_MOST_CANDIDATES = 4096
# Trust falls from 1 to 0 between two values of each measure. The first is the sine by which an
# element leaves the tangent plane, which grows as the shape gets coarser. The second is that by
# which an edge leaves the mean of its ends' planes: zero on a sphere, and large at a crease.
_STEEP, _KINKED = (0.45, 0.6), (0.2, 0.35)
# It also falls with the factor by which the gradient, followed along an edge, amplifies noise.
# That is large where long edges meet short ones.
_AMPLIFYING = (15.0, 30.0)
# An edge counts as at least this share of the point's longest: a sliver's may point anywhere.
_SHORT = 0.3

_Limits = tuple[tuple[float, float], tuple[float, float]]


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
    rings: tuple[np.ndarray, np.ndarray],
    areas: np.ndarray,
    tilts: np.ndarray,
) -> tuple[Slopes, np.ndarray]:
    """The gradients, and how far the shape at each point lets them be trusted, from 0 to 1.

    `tilts` are the sines by which triangles leave their corners' tangent planes.
    """
    count, degree = len(areas), (options.order + 3) // 2
    size, terms = _NEIGHBORS[cloud.dim][degree] + 1, monomials.exponents(cloud.dim - 1, degree)
    # Each monomial is an earlier one, by its place, times one coordinate.
    axes = terms.argmax(axis=1)
    earlier = terms - np.eye(cloud.dim - 1, dtype=int)[axes]
    factors = np.column_stack([(earlier[:, None] == terms).all(axis=2).argmax(axis=1), axes])
    normals = np.ascontiguousarray(cloud.normals)
    window = tabulate(find_basis(options.kernel), _WIDTH, 1)
    supports, weights = np.full((count, size), -1, np.int32), np.zeros((count, size, 2))
    slopes, trust = Slopes(supports, weights, tangent_frames(normals, 3)), np.zeros(count)
    judged = cloud.points, normals, *rings, tilts, size, (_STEEP, _KINKED), trust
    map_chunks(lambda at: _judge(*judged, at.start, at.stop), count)
    passable = trust > 0

    def work(at: slice) -> None:
        found, keys = np.empty(_MOST_CANDIDATES, np.int32), np.empty(_MOST_CANDIDATES)
        search = np.zeros(count, np.int32), found, keys, supports
        _gather(cloud.points, *rings, passable, *search, at.start, at.stop)
        scratch = np.empty((size, len(terms) + 1)), np.empty((len(terms), len(terms) + 2))
        given = cloud.points, rings[0], areas, window, factors, cloud.dim, _AMPLIFYING
        _fit(*given, *scratch, slopes, trust, at.start, at.stop)

    map_chunks(work, count, "Fitting gradients", size=2 * CHUNK)
    return slopes, trust


@inner
def fade(value: float, limits: tuple[float, float]) -> float:
    """1 up to the first limit, falling to 0 at the second."""
    return min(max((limits[1] - value) / (limits[1] - limits[0]), 0.0), 1.0)


@jit
def _judge(
    points: np.ndarray,
    normals: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    tilts: np.ndarray,
    size: int,
    limits: _Limits,
    trust: np.ndarray,
    first: int,
    last: int,
) -> None:
    """A point gets no trust unless its first ring fits in a support of that size."""
    for p in range(first, last):
        longest, steep, kinked = 0.0, tilts[p], 0.0
        for q in ends[starts[p] : starts[p + 1]]:
            longest = max(longest, relate(points, normals, p, np.int64(q))[3])
        for q in ends[starts[p] : starts[p + 1]]:
            cosine, over_p, over_q, squared = relate(points, normals, p, np.int64(q))
            length = np.sqrt(max(squared, _SHORT**2 * longest))
            steep = max(steep, abs(over_p) / length)
            # A kink that is all in the other end's normal is no fault of this point.
            kinked = max(
                kinked, min(abs(mean_height(cosine, over_p, over_q)), abs(over_p)) / length
            )
        fits = starts[p + 1] - starts[p] < size
        trust[p] = fade(steep, limits[0]) * fade(kinked, limits[1]) * fits


@jit
def _gather(
    points: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    passable: np.ndarray,
    seen: np.ndarray,
    found: np.ndarray,
    keys: np.ndarray,
    supports: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Whole rings while they fit, and the nearest of the next. They do not cross a crease."""
    size = supports.shape[1]
    for p in range(first, last):
        found[0], seen[p], inside, count = p, p + 1, 0, int(passable[p])
        while inside < count < size:
            before, inside = inside, count
            for v in found[before:inside]:
                for at in range(starts[v], starts[v + passable[v]]):
                    if seen[ends[at]] != p + 1 and count < len(found):
                        found[count], seen[ends[at]] = ends[at], p + 1
                        count += 1
        for i in range(inside, count):
            x, y, z = step(points, p, np.int64(found[i]))
            keys[i] = tie_free(x, y, z)
        for i in range(min(count, size)):
            nearest = i
            for j in range(i + 1, count if i >= inside else 0):
                nearest = j if keys[j] < keys[nearest] else nearest
            supports[p, i], found[nearest], keys[nearest] = found[nearest], found[i], keys[i]


@jit
def _fit(
    points: np.ndarray,
    starts: np.ndarray,
    areas: np.ndarray,
    window: np.ndarray,
    factors: np.ndarray,
    dim: int,
    amplifying: tuple[float, float],
    terms: np.ndarray,
    system: np.ndarray,
    slopes: Slopes,
    trust: np.ndarray,
    first: int,
    last: int,
) -> None:
    """The last column of `terms` holds the weights, and the last two of `system` the solutions."""
    supports, weights, frames = slopes
    size = len(factors)
    for p in range(first, last):
        count, radius, total = 0, 0.0, 0.0
        while count < supports.shape[1] and supports[p, count] >= 0:
            offset = step(points, p, np.int64(supports[p, count]))
            radius, count = max(radius, np.sqrt(dot(offset, offset))), count + 1
        for j in range(count):
            offset = step(points, p, np.int64(supports[p, j]))
            x, y = (
                dot(offset, row_of(frames[p], 0)) / radius,
                dot(offset, row_of(frames[p], 1)) / radius,
            )
            terms[j, 0] = 1.0
            for a in range(1, size):
                terms[j, a] = terms[j, np.uint64(factors[a, 0])] * (y if factors[a, 1] else x)
            place = np.sqrt(dot(offset, offset)) / radius * (len(window) - 1)
            below = min(int(place), len(window) - 2) if place >= 0 else 0
            height = window[below] + (place - below) * (window[below + 1] - window[below])
            terms[j, size] = height * areas[supports[p, j]]
            total += terms[j, size]
        for a in range(size):
            for b in range(a, size):
                moment = total * _RIDGE * (a == b >= dim)
                for j in range(count):
                    moment += terms[j, size] * terms[j, a] * terms[j, b]
                system[a, b] = moment
            system[a, size], system[a, size + 1] = a == 1, a == 2 and dim == 3
        for a in range(size):
            trust[p] *= system[a, a] > _UNDETERMINED * total
            for b in range(a + 1, size):
                factor = system[a, b] / system[a, a]
                for c in range(b, size + 2):
                    system[b, c] -= factor * system[a, c]
        for axis in range(2 if trust[p] > 0 else 0):
            for a in range(size - 1, -1, -1):
                for b in range(a + 1, size):
                    system[a, size + axis] -= system[a, b] * system[b, size + axis]
                system[a, size + axis] /= system[a, a]
            for j in range(1, count):
                weight = 0.0
                for a in range(size):
                    weight += terms[j, a] * system[a, size + axis]
                weights[p, j, axis] = weight * terms[j, size] / radius
                weights[p, 0, axis] -= weights[p, j, axis]
        worst = 0.0
        for i in range(1, min(count, starts[p + 1] - starts[p] + 1)):
            x, y, total = terms[i, 1] * radius, terms[i, 2] * radius * (dim - 2), 0.0
            for j in range(count):
                total += abs(x * weights[p, j, 0] + y * weights[p, j, 1])
            worst = max(worst, total)
        trust[p] *= fade(worst, amplifying)
