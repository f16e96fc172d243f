"""Quadratic elements on curved triangles, whose midpoints are no unknowns.

A field is linear on an element, plus a bubble on each side. Along a side from p to q, with the step
t, the gradients g and the trust τ, the bubble's height is

    τ (t·(g_p - g_q) / 8 + κ (u_q - u_p - t·(g_p + g_q) / 2)).

The first term is the cubic through both ends' values and slopes. The second is zero on quadratics,
so κ is free, and moves area between the ends. The surface is raised by the same rule.

Integrals are gathered in 3 × 3 blocks, between the values and the two slopes of adjacent points.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.lanes import WIDTH, gather, greater, lesser, load, slots, splat, sqrt, store, where
from ..compiled.threads import CHUNK, map_threads
from ..mesh.triangles import FLAT, cross, dot, row_of
from .linear import Elements

# A flipped side is trusted less as it exceeds its chord by these factors: it crosses a fold.
_FOLDED = (1.03, 1.1)
# The ratios of the diffusivities at an element's corners, or in a support, between which they go
# from smooth to a jump.
JUMP = (2.0, 4.0)


class Rule(NamedTuple):
    """A quadrature rule, with three corners' hat functions and then three sides' bubbles.

    What a segment lacks is zero, so that all loops have lengths that the compiler knows.
    """

    weights: np.ndarray  # (6,)
    values: np.ndarray  # (6 points, 6 functions)
    slopes: np.ndarray  # (6 points, 2, 6 functions) in the reference element


class Corners(NamedTuple):
    """Arrays by point."""

    points: np.ndarray
    normals: np.ndarray
    frames: np.ndarray
    resolved: np.ndarray  # the trust in the shape
    curving: np.ndarray  # that by which the boundary curves within the surface
    trust: np.ndarray  # the field's, on inner sides
    arc_trust: np.ndarray  # and on arcs, which take the first slopes alone
    sizes: np.ndarray  # of the diffusivity
    directions: np.ndarray  # (m, 3, 3) tensors over their sizes, (m, 3) velocities, or (m, 0)


class Sides(NamedTuple):
    """Arrays by element and side."""

    lengths: np.ndarray
    is_inner: np.ndarray
    arcs: np.ndarray  # how far one on the boundary may be an arc
    skews: np.ndarray  # κ
    flows: np.ndarray  # the area that makes thirds mixed areas, as linear elements have
    penalties: np.ndarray  # by element, on the squares of what κ multiplies
    shares: np.ndarray  # by element


class Blocks(NamedTuple):
    """A matrix on each point's value and slopes, in block CSR form."""

    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray  # (entries, 3, 3)


class _Local(NamedTuple):
    """The slots of a batch of elements."""

    lifts: np.ndarray  # (3 sides, 3) the surface's bubbles
    trust: np.ndarray  # (3 sides,) the field's
    heights: np.ndarray  # (3 sides, 9) the field's bubbles, from the corners' values and slopes
    jumps: np.ndarray  # likewise, what κ multiplies
    areas: np.ndarray  # at the rule's points
    slopes: np.ndarray  # as the rule's, in an orthonormal frame
    turned: np.ndarray  # (3 corners, 3) tensors or velocities in that frame
    nodal: np.ndarray  # (6, 6) the integrals between the hats and bubbles
    mixed: np.ndarray  # (6, 9) and between those and the values and slopes
    found: np.ndarray  # (9, 9) or (3 corners, 4), to be added to the points' rows


def rule_for(corners: int) -> Rule:
    """Six points, of degree 4 on a triangle."""
    if corners == 2:
        places, weights = np.polynomial.legendre.leggauss(6)
        hats, weights = np.column_stack([1 - places, 1 + places, 0 * places]) / 2, weights / 2
        rises = np.array([[-1.0, 1, 0], [0, 0, 0]])
    else:
        orbits = 0.445948490915965, 0.091576213509771
        hats = np.array([np.roll([1 - 2 * c, c, c], shift) for c in orbits for shift in range(3)])
        weights = np.repeat([0.223381589678011, 1 / 3 - 0.223381589678011], 3) / 2
        rises = np.array([[-1.0, 1, 0], [-1, 0, 1]])
    following, rises = np.roll(hats, -1, axis=1), np.tile(rises, (6, 1, 1))
    bubbles = 4 * (hats[:, None] * np.roll(rises, -1, axis=2) + following[:, None] * rises)
    return Rule(weights, np.hstack([hats, 4 * hats * following]), np.dstack([rises, bubbles]))


def basis_integrals(
    elements: Elements, corners: Corners, sides: Sides, wanted: np.ndarray
) -> np.ndarray:
    """At the points of a mask: the integrals of the functions that value and slopes multiply.

    The fourth column is that of the first slope's function along the boundary.
    """
    sums = Blocks(np.empty(0, np.int64), np.empty(0, np.int32), np.zeros((len(wanted), 4, 1)))
    _run(elements, corners, sides, wanted, sums)
    return sums.weights[wanted, :, 0]


def integrate(
    elements: Elements, corners: Corners, sides: Sides, rings: tuple[np.ndarray, np.ndarray]
) -> Blocks:
    """∫ grad φ · D grad ψ, or with velocities the skew part of ∫ φ v · grad ψ and its damping."""
    count, (starts, ends) = len(corners.points), rings
    columns = np.insert(ends, starts[:-1], np.arange(count))
    blocks = Blocks(starts + np.arange(count + 1), columns, np.zeros((len(columns), 3, 3)))
    _run(elements, corners, sides, np.ones(count, bool), blocks)
    return blocks


def _run(
    elements: Elements, corners: Corners, sides: Sides, wanted: np.ndarray, out: Blocks
) -> None:
    """A task fills its own points' rows, from every element that touches them."""
    count, size = len(wanted), max(CHUNK, len(wanted) // 16)
    owners = np.where(wanted, np.arange(count) // size, -1).astype(np.int8)
    tasks, rule = owners.take(elements.corners.T), rule_for(elements.corners.shape[1])
    tables = [type(each)(*map(_table, each)) for each in (corners, sides)]

    def work(task: int) -> None:
        faces, rows = np.flatnonzero((tasks == task).any(axis=0)), np.empty((4, WIDTH), np.int64)
        buffers = [kind(*(slots(81) for _ in kind._fields)) for kind in (Corners, Sides, _Local)]
        _assemble(*tables, elements.corners, faces, owners == task, rule, rows, *buffers, out)

    map_threads(work, range(-(-count // size)), "Integrating" if len(out.starts) else None)


def _table(array: np.ndarray) -> np.ndarray:
    return np.require(array.reshape(len(array), array[:1].size), float, ["C", "W"])


@inner
def _vector(buffer: np.ndarray, i: int) -> Any:
    return load(buffer, 3 * i), load(buffer, 3 * i + 1), load(buffer, 3 * i + 2)


@inner
def _plus(u: Any, factor: Any, v: Any) -> Any:
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2]


@inner
def _times(factor: Any, v: Any) -> Any:
    return factor * v[0], factor * v[1], factor * v[2]


@inner
def _unit(v: Any) -> Any:
    return _times(1.0 / (sqrt(dot(v, v)) + 1e-300), v)


@inner
def _chord(points: np.ndarray, p: int, q: int) -> Any:
    return _plus(_vector(points, q), splat(-1.0), _vector(points, p))


@inner
def _fade(value: Any, limits: tuple[float, float]) -> Any:
    """1 up to the first limit, falling to 0 at the second; 0 for NaN."""
    return lesser(greater((limits[1] - value) / (limits[1] - limits[0]), 0.0), 1.0)


@inner
def _least(buffer: np.ndarray, p: int, q: int) -> Any:
    return lesser(load(buffer, p), load(buffer, q))


@inner
def _raise_sides(at: Corners, sides: Sides, count: int, local: _Local) -> tuple[Any, Any, Any]:
    """The bubbles of surface and field. Returns what the metric lacks.

    A side with no trust has its intrinsic length, which is not its chord's if it was flipped.
    """
    g11, g12, g22 = splat(0.0), splat(0.0), splat(count == 1)
    for p in range(count):
        q, length, skew = (p + 1) % 3, load(sides.lengths, p), load(sides.skews, p)
        chord, is_inner = _chord(at.points, p, q), load(sides.is_inner, p)
        straight = sqrt(dot(chord, chord))
        unfolded = _fade(length / (straight + 1e-300), _FOLDED)
        resolved, arc = unfolded * _least(at.resolved, p, q), unfolded * load(sides.arcs, p)
        own = unfolded * _least(at.trust, p, q)
        own = where(is_inner > 0.0, own, arc * _least(at.arc_trust, p, q))
        store(local.trust, p, own)
        lift, curving = _times(splat(0.0), chord), arc * _least(at.curving, p, q)
        for end in range(2):
            i, sign = q if end else p, 1.0 - 2 * end
            slot, weight = 9 * p + 3 * i, sign / 8 - 0.5 * skew
            normal, tangent = _vector(at.normals, i), _vector(at.frames, 2 * i)
            lift = _plus(lift, (curving - 1.0) * resolved * weight * dot(chord, normal), normal)
            lift = _plus(lift, sign / 8 * curving * dot(chord, tangent), tangent)
            store(local.jumps, slot, splat(-sign))
            store(local.heights, slot, -sign * own * skew)
            for axis in range(2):
                along = own * dot(chord, _vector(at.frames, 2 * i + axis))
                along = along * is_inner if axis else along
                store(local.jumps, slot + 1 + axis, -0.5 * along)
                store(local.heights, slot + 1 + axis, weight * along)
        for axis in range(3):
            store(local.lifts, 3 * p + axis, lift[axis])
        excess = (1.0 - resolved) * (length - straight) * (length + straight)
        g11, g22 = g11 + excess * (p == 0), g22 + excess * (p == 2)
        g12 += excess * ((count == 3) * (-0.5 if p == 1 else 0.5))
    return g11, g12, g22


@inner
def _measure(
    at: Corners, sides: Sides, count: int, rule: Rule, local: _Local, with_slopes: bool
) -> None:
    """For elements of `count` sides: their bubbles, and the area at each point of the rule."""
    g11, g12, g22 = _raise_sides(at, sides, count, local)
    first, second = _chord(at.points, 0, 1), _chord(at.points, 0, 2)
    area, square = cross(first, second), dot(first, first)
    flat = sqrt(dot(area, area))
    has_plane = flat > FLAT * sqrt(square) * sqrt(dot(second, second))
    for k in range(6):
        a, b = first, second
        for side in range(3):
            a = _plus(a, splat(rule.slopes[k, 0, 3 + side]), _vector(local.lifts, side))
            b = _plus(b, splat(rule.slopes[k, 1, 3 + side]), _vector(local.lifts, side))
        base, squared = sqrt(dot(a, a) + g11), dot(b, b) + g22
        shear = (dot(a, b) + g12) / base
        least = FLAT * greater(base * base, squared) / base if count == 3 else splat(1.0)
        # Beside a folded side the metric may be indefinite, and the least height far too stiff.
        height = sqrt(greater(abs(squared - shear * shear), least * least))
        store(local.areas, k, rule.weights[k] * base * height * load(sides.shares, 0))
        if with_slopes:
            # The least rotation from the flat triangle's frame, so that no corner is special.
            cosine = where(has_plane, base * flat + height * square, 1.0)
            sine = where(has_plane, base * dot(first, second) - shear * square, 0.0)
            scale = 1.0 / (sqrt(cosine * cosine + sine * sine) * base * height)
            cosine, sine = scale * cosine, scale * sine
            for i in range(6):
                x = height * rule.slopes[k, 0, i]
                y = base * rule.slopes[k, 1, i] - shear * rule.slopes[k, 0, i]
                store(local.slopes, 12 * k + i, cosine * x + sine * y)
                store(local.slopes, 12 * k + 6 + i, cosine * y - sine * x)


@inner
def _add(buffer: np.ndarray, slot: int, lanes: Any) -> None:
    store(buffer, slot, load(buffer, slot) + lanes)


@inner
def _weigh_basis(sides: Sides, count: int, values: np.ndarray, local: _Local) -> None:
    for i in range(3 + count):
        integral = splat(0.0)
        for k in range(6):
            integral += load(local.areas, k) * values[k, i]
        for a in range(4 if i < 3 else 0):
            store(local.found, 4 * i + a, integral * (a == 0))
        for end in range(2 if i >= 3 else 0):
            side, p = i - 3, (i + end) % 3
            height = _vector(local.heights, 3 * side + p)
            for a in range(3):
                _add(local.found, 4 * p + a, integral * height[a])
            flow = load(sides.flows, side) * (1.0 - load(local.trust, side))
            outer = load(sides.lengths, side) * (1.0 - load(sides.is_inner, side))
            _add(local.found, 4 * p, (2.0 * end - 1.0) * flow)
            _add(local.found, 4 * p + 3, 2 / 3 * outer * height[1])


@inner
def _turn(at: Corners, is_tensor: bool, turned: np.ndarray) -> None:
    """The corners' coefficients in the element's frame. They keep their size over a crease."""
    first = _unit(_chord(at.points, 0, 1))
    own = cross(first, _unit(_chord(at.points, 0, 2)))
    no_plane = where(dot(own, own) > FLAT**2, 0.0, 1.0)
    for i in range(3):
        normal = _vector(at.normals, i)
        up = _unit(_plus(own, no_plane, cross(first, cross(normal, first))))
        second, cosine = cross(up, first), dot(up, normal)
        # The least rotation from the element's plane to the corner's.
        middle = _plus(normal, where(cosine < 0.0, -1.0, 1.0), up)
        scale = -1.0 / (1.0 + abs(cosine))
        a = _plus(first, scale * dot(first, normal), middle)
        b = _plus(second, scale * dot(second, normal), middle)
        u = v = _vector(at.directions, i)
        if is_tensor:
            x, y = _vector(at.directions, 3 * i), _vector(at.directions, 3 * i + 1)
            z = _vector(at.directions, 3 * i + 2)
            u, v = (dot(x, a), dot(y, a), dot(z, a)), (dot(x, b), dot(y, b), dot(z, b))
        store(turned, 3 * i, dot(a, u))
        store(turned, 3 * i + 1, dot(b, v))
        store(turned, 3 * i + 2, dot(a, v))


@inner
def _diffusion(sizes: np.ndarray, is_tensor: bool, values: np.ndarray, local: _Local) -> Any:
    """Sizes are averaged harmonically. At a jump the element fades, and its sides take over.

    Returns the least diffusivity, or 0 for a tensor.
    """
    own, slopes, nodal = _vector(sizes, 0), local.slopes, local.nodal
    least, most = lesser(lesser(own[0], own[1]), own[2]), greater(greater(own[0], own[1]), own[2])
    smooth, ratios = _fade(most / least, JUMP), (most / own[0], most / own[1], most / own[2])
    for k in range(6):
        tensor, hats = (splat(1.0), splat(1.0), splat(0.0)), row_of(values, k)
        for i in range(3 * is_tensor):
            tensor = _plus(_times(splat(i > 0), tensor), splat(hats[i]), _vector(local.turned, i))
        weight = where(smooth > 0.0, smooth * load(local.areas, k) * most / dot(ratios, hats), 0.0)
        xx, yy, xy = _times(weight, tensor)
        for i in range(6):
            s, t = load(slopes, 12 * k + i), load(slopes, 12 * k + 6 + i)
            x, y = xx * s + xy * t, xy * s + yy * t
            for j in range(6):
                s, t = load(slopes, 12 * k + j), load(slopes, 12 * k + 6 + j)
                _add(nodal, 6 * i + j, x * s + y * t)
    return least * (not is_tensor)


@inner
def _advection(values: np.ndarray, local: _Local) -> None:
    for k in range(6):
        v = _times(splat(0.0), _vector(local.turned, 0))
        for i in range(3):
            v = _plus(v, values[k, i] / 2 * load(local.areas, k), _vector(local.turned, i))
        for j in range(6):
            half = v[0] * load(local.slopes, 12 * k + j) + v[1] * load(local.slopes, 12 * k + 6 + j)
            for i in range(6):
                _add(local.nodal, 6 * i + j, (i != j) * values[k, i] * half)
                _add(local.nodal, 6 * j + i, (i != j) * -values[k, i] * half)


@inner
def _weigh_pairs(
    at: Corners, sides: Sides, count: int, columns: int, values: np.ndarray, local: _Local
) -> None:
    """For elements of `count` sides, whose corners' directions have so many columns."""
    nodal, mixed, heights, jumps = local.nodal, local.mixed, local.heights, local.jumps
    if columns:
        _turn(at, columns == 9, local.turned)
    for slot in range(36):
        store(nodal, slot, splat(0.0))
    if columns == 3:
        _advection(values, local)
        # On a smooth field this is of sixth order, and with no trust it is upwinding.
        u, v, w = abs(load(nodal, 1)), abs(load(nodal, 8)), abs(load(nodal, 12))
    else:
        penalty = load(sides.penalties, 0) * _diffusion(at.sizes, columns == 9, values, local)
        u, v, w = _times(penalty, _vector(sides.is_inner, 0))
        for slot in range(0, 9 * count, 3):
            store(jumps, slot, load(jumps, slot) * load(local.trust, slot // 9))
    for b in range(9):
        for i in range(6):
            hat = load(nodal, 6 * i + b // 3) * (b % 3 == 0)
            store(mixed, 9 * i + b, hat + dot(_vector(nodal, 2 * i + 1), _column(heights, b)))
    for a in range(9):
        height, jump = _column(heights, a), _column(jumps, a)
        damped = u * jump[0], v * jump[1], w * jump[2]
        for b in range(9):
            part = dot(height, _column(mixed, 27 + b)) + dot(damped, _column(jumps, b))
            store(local.found, 9 * a + b, part + load(mixed, 9 * (a // 3) + b) * (a % 3 == 0))


@jit
def _assemble(
    by_point: Corners,
    by_side: Sides,
    corners: np.ndarray,
    faces: np.ndarray,
    owned: np.ndarray,
    rule: Rule,
    rows: np.ndarray,
    at: Corners,
    sides: Sides,
    local: _Local,
    out: Blocks,
) -> None:
    """`out` has no pattern if the basis functions' own integrals are wanted."""
    count, in_pairs = by_side.lengths.shape[1], len(out.starts) > 0
    for first in range(0, len(faces), WIDTH):
        for lane in range(WIDTH):
            f = rows[3, lane] = faces[min(first + lane, len(faces) - 1)]
            for i in range(3):
                rows[i, lane] = corners[f, i if i <= count else 0]  # a segment doubles back
        gather(by_point, rows[:3], at)
        gather(by_side, rows[3:], sides)
        _measure(at, sides, count, rule, local, in_pairs)
        if in_pairs:
            _weigh_pairs(at, sides, count, by_point.directions.shape[1], rule.values, local)
        else:
            _weigh_basis(sides, count, rule.values, local)
        for lane in range(min(WIDTH, len(faces) - first)):
            for i in range(3):
                p = np.uint64(rows[i, lane])
                for a in range(4 if owned[p] and not in_pairs else 0):
                    out.weights[p, a, 0] += local.found[np.uint64((4 * i + a) * WIDTH + lane)]
                for j in range(3 if owned[p] and in_pairs else 0):
                    entry = np.uint64(out.starts[p])
                    while out.columns[entry] != rows[j, lane]:
                        entry += np.uint64(1)
                    for a in range(3):
                        for b in range(3):
                            place = np.uint64((27 * i + 9 * a + 3 * j + b) * WIDTH + lane)
                            out.weights[entry, a, b] += local.found[place]


@inner
def _column(buffer: np.ndarray, slot: int) -> Any:
    """Of three rows of nine."""
    return load(buffer, slot), load(buffer, slot + 9), load(buffer, slot + 18)
