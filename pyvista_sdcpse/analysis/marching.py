"""Fast marching over triangles that are known by their side lengths, with round fronts.

Each vertex carries the time at which the front passed, and its heading and curvature κ there. Two
finished corners of a triangle fix a circle, which goes on to the third. On its way the front
flattens, and the surface's own curvature K focuses it: κ′ = -κ² - K. So a plane is exact, and a
smooth surface is of second order. Directions are complex numbers.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.heap import lift, take
from ..compiled.jit import inner, jit
from ..mesh.cotangent import Intrinsic
from ..mesh.halfedges import ends_of
from ..rounding import SINGLE_ROUNDING

# A finished vertex is taken up again if it gains this share of an edge. Less costs time.
_WORTH = 1e-3
# The most that a front may converge, as κ times an edge. Beyond that it is about to cross itself.
_FOCUS = 0.5
# Two fronts have met on an edge if their slopes along it exceed one circle's by this much.
_MET = 0.05

Ray = tuple[complex, float]  # a front's heading and κ
# The time taken, the share along the edge, the heading at the end, and κ at the start.
Crossing = tuple[float, float, complex, float]
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # of a CSR matrix


class Fans(NamedTuple):
    """The corners at vertex p are the rows `starts[p]:starts[p + 1]`."""

    starts: np.ndarray
    ends: np.ndarray  # (k, 2) the triangle's other vertices, anticlockwise
    shapes: np.ndarray  # (k, 4) the sides that lead to them, and their angle's cosine and sine
    # (k, 4) those sides' directions at p, and then at their ends. NaN where fans overlap.
    directions: np.ndarray
    curvature: np.ndarray  # (m,) Gaussian, or -inf at a corner that a front spreads from anew
    pivots: np.ndarray  # the mask of the vertices at which a shortest path may bend
    halfedges: np.ndarray  # (k,) those that start at the corners
    intrinsic: Intrinsic
    is_smooth: bool  # whether the sides are arcs of a smooth surface

    @property
    def nbytes(self) -> int:
        """The memory."""
        return sum(array.nbytes for array in (*self[:-2], *self.intrinsic))


class Front(NamedTuple):
    """Arrays by vertex, and the queue."""

    times: np.ndarray
    bends: np.ndarray  # κ
    headings: np.ndarray
    parents: np.ndarray  # (m, 2) the ends of the edge that the front came across
    shares: np.ndarray  # how far along that edge
    reached: np.ndarray  # a list of the vertices that have a time
    keys: np.ndarray
    queue: np.ndarray
    places: np.ndarray  # in the queue; 0 if not reached, and -1 if finished

    @classmethod
    def of(cls, count: int) -> "Front":
        """One that has reached none of so many vertices."""
        times, bends, shares, keys = np.full((4, count + 1), np.inf)
        reached, queue, places = np.zeros((3, count + 1), np.int32)
        headings, parents = np.empty(count, np.complex64), np.empty((count, 2), np.int32)
        return cls(times[:-1], bends, headings, parents, shares, reached, keys, queue, places)


def fans_of(intrinsic: Intrinsic, count: int, is_smooth: bool) -> Fans:
    """What a front needs to know of the triangles on so many vertices."""
    corners, mates, lengths = intrinsic
    triangles, own = corners.reshape(-1, 3), np.arange(len(mates))
    after, before = (np.roll(own.reshape(-1, 3), shift, axis=1).ravel() for shift in (-1, 1))
    products = np.maximum(lengths * lengths[before], 1e-300)
    cosines = (lengths**2 + lengths[before] ** 2 - lengths[after] ** 2) / (2 * products)
    angles = np.arccos(cosines := np.clip(cosines, -1, 1))
    sines, sums = np.sin(angles), np.bincount(corners, angles, count)
    areas = np.bincount(corners, products * sines / 6, count)
    is_inner = (mates != own) & (mates[mates] == own) & (corners[mates] == corners[after])
    rim = np.concatenate(ends_of(triangles, np.flatnonzero(~is_inner)))
    curvature = (2 * np.pi - sums) / np.maximum(areas, 1e-300)
    # A surplus angle that is only rounding casts no shadow.
    curvature[rim] = np.where(sums[rim] > np.pi + SINGLE_ROUNDING, -np.inf, 0.0)
    pivots = sums > 2 * np.pi + SINGLE_ROUNDING
    pivots[rim], sums[rim] = True, 2 * np.pi

    # Go round each vertex, from the boundary if it has one, with the angles scaled to a full turn.
    angles, polar = angles * 2 * np.pi / sums[corners], np.full(len(own), np.nan)
    order = np.argsort(2 * corners.astype(np.int64) + is_inner, kind="stable")
    starts = np.r_[0, np.cumsum(np.bincount(corners, minlength=count))]
    at = order[starts[:-1][np.diff(starts) > 0]]
    polar[at] = 0.0
    while len(at := at[is_inner[before[at]] & np.isnan(polar[mates[before[at]]])]):
        polar[mates[before[at]]], at = polar[at] + angles[at], mates[before[at]]
    pivots[corners[np.isnan(polar)]] = True  # where sheets meet
    first, last = (np.exp(1j * each.astype(np.float32)) for each in (polar, polar + angles))
    columns = (
        [corners[after].astype(np.uint32), corners[before].astype(np.uint32)],
        [lengths, lengths[before], cosines, sines],
        [first, last, -last[after], -first[before]],
    )
    ends, shapes, directions = (np.column_stack(each).take(order, axis=0) for each in columns)
    rows = starts.astype(np.uint64), ends, shapes, directions
    return Fans(*rows, curvature, pivots, order, intrinsic, is_smooth)


@inner
def _circle(heading: complex, bend: float, edge: float, x: float, y: float) -> Crossing:
    """How a front at the origin gets to (x, y), if it does so between there and (edge, 0)."""
    u, v = heading.real, heading.imag
    crossing, up = (x * v - y * u) * edge, v + bend * y
    power = bend * (x * x + y * y) + 2 * (u * x + v * y)
    growth, whole = np.sqrt(1 + bend * power), up * edge * edge
    way = power / (1 + growth) if (up > 0) & (crossing >= 0) & (crossing <= whole) else np.inf
    return way, crossing / whole, complex(u + bend * x, up) * (1 / growth), bend


@inner
def _across(near: Ray, far: Ray, rise: float, edge: float, x: float, y: float) -> Crossing:
    """The same, for a front that passed (edge, 0) too, later by `rise`."""
    if far[1] == np.inf:  # a source, which has a front of its own
        return _circle(*near, edge, x, y)
    then = 1 / (1 / far[1] - rise)
    bend = max((near[1] + then) / 2, -_FOCUS / edge)
    slope = (rise + bend * (rise - edge) * (rise + edge) / 2) / edge
    joint = _circle(complex(slope, np.sqrt(1 - slope * slope)), bend, edge, x, y)
    if not near[0].real - far[0].real + (slope + bend * edge) / (1 + bend * rise) > slope + _MET:
        return joint
    # Two fronts have met, and each goes on by itself. The circle that joins them would be early.
    early = joint[0] if joint[0] < np.inf else -np.inf
    first, second = _circle(*near, edge, x, y), _circle(*far, -edge, x - edge, y)
    if first[0] <= second[0] + rise:
        return max(first[0], early), 0.0, first[2], near[1]
    return max(second[0] + rise, early), 1.0, second[2], then


@inner
def _spread(bend: float, way: float, gaussian: float, step: float) -> float:
    """The curvature of a front after some way. An edge of length `step` bounds what it gains."""
    most = _FOCUS / step
    bend = 1 / (way + 1 / max(bend, -most))
    focus = gaussian * way * max(1 - bend * way, 1 / 3) if gaussian > -np.inf else 0.0
    return max(bend - min(max(focus, -most), most), -most)


@jit
def march(fans: Fans, front: Front, seeds: np.ndarray, settled: float, limit: float) -> int:
    """Go on from distinct seeds, which have their times and bends, to just beyond a limit.

    Times up to `settled` are kept. Returns how many vertices were reached.
    """
    starts, ends, shapes, directions, curvature = fans[:5]
    times, bends, headings, parents, shares, reached, keys, queue, places = front
    size = count = np.int64(0)
    for seed in seeds:
        parents[seed, 0], parents[seed, 1], headings[seed] = seed, seed, np.nan
        reached[count], size, count = seed, size + 1, count + 1
        lift(keys, queue, places, size, times[seed], np.int32(seed))
    margin = 0.0
    while size and keys[1] <= limit + margin:
        p, time = np.uint32(queue[1]), keys[1]
        take(keys, queue, places, size)
        size, places[p] = size - 1, -1
        for at in range(starts[p], starts[p + np.uint32(1)]):
            for side in range(2):
                q, r = ends[at, side], ends[at, 1 - side]
                step, edge = shapes[at, side], shapes[at, 1 - side]
                # Only past an obtuse corner does a front come from a later vertex.
                if (times[q] <= time) & (step >= edge * shapes[at, 2]):
                    continue
                # The edge from p to r is the x axis, and q lies above it.
                x, y, sign = step * shapes[at, 2], step * shapes[at, 3], 2 * side - 1
                way, rise = np.inf, times[r] - time
                if places[r] < 0:
                    a = headings[p] * directions[at, 1 - side].conjugate()
                    b = headings[r] * directions[at, 3 - side].conjugate()
                    near = complex(np.float64(a.real), sign * a.imag), bends[p]
                    far = complex(np.float64(b.real), sign * b.imag), bends[r]
                    way, share, heading, bend = _across(near, far, rise, edge, x, y)
                if not way < step:
                    way, share, heading, rise, r = step, 0.0, complex(x, y) * (1 / step), 0.0, p
                    bend = bends[p] if curvature[p] > -np.inf else np.inf
                if time + way >= times[q] - (places[q] < 0) * _WORTH * step or times[q] <= settled:
                    continue
                if places[q] == 0:
                    reached[count], count = q, count + 1
                if places[q] <= 0:
                    places[q] = size = size + 1
                times[q], parents[q, 0], parents[q, 1], shares[q] = time + way, p, r, share
                turn = heading * complex(x, -y) * (1 / step)
                headings[q] = complex(turn.real, sign * turn.imag) * directions[at, 2 + side]
                bends[q] = _spread(1 / (1 / bend + rise / 2), way - rise / 2, curvature[q], step)
                margin = max(margin, step if time <= limit else 0.0)
                lift(keys, queue, places, np.int64(places[q]), time + way, np.int32(q))
    return int(count)


@jit
def march_each(fans: Fans, front: Front, sources: np.ndarray, limit: float, out: Rows) -> int:
    """Write a row for each source while there is room, and return how many. That of -1 is empty."""
    values, columns, ends = out
    for i in range(len(sources)):
        size = np.int64(ends[i])
        if size + len(front.times) > len(values):
            return i
        if sources[i] >= 0:
            front.times[sources[i]], front.bends[sources[i]] = 0.0, np.inf
            for p in front.reached[: march(fans, front, sources[i : i + 1], -np.inf, limit)]:
                if front.times[p] <= limit:
                    values[size], columns[size], size = front.times[p], p, size + 1
                front.times[p], front.places[p] = np.inf, 0
        ends[i + 1] = size
    return len(sources)
