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
from ..compiled.threads import CHUNK, map_chunks
from ..mesh.triangles import FLAT, Vector, cross, dot, row_of, step
from .linear import Elements
from .slopes import fade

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


class Shape(NamedTuple):
    """All that the integrals depend on, but for coefficients and the field's trust."""

    points: np.ndarray
    normals: np.ndarray
    frames: np.ndarray
    resolved: np.ndarray  # by point, the trust in the shape
    elements: Elements
    is_inner: np.ndarray  # by side
    arcs: np.ndarray  # by side, the trust of one on the boundary; it takes the first slopes alone
    skews: np.ndarray  # κ by side
    penalties: np.ndarray  # by element, on the squares of what κ multiplies
    rule: Rule


class Blocks(NamedTuple):
    """A matrix on each point's value and slopes, in block CSR form."""

    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray  # (entries, 3, 3)


class Coefficients(NamedTuple):
    """Arrays by point, each of which may be empty."""

    sizes: np.ndarray  # of the diffusivity
    tensors: np.ndarray  # (m, 3, 3) the diffusivity over its size
    velocity: np.ndarray  # (m, 3), for advection in place of diffusion


class _Local(NamedTuple):
    """The buffers of one element."""

    lifts: np.ndarray  # (3 sides, 3) the surface's bubbles
    heights: np.ndarray  # (3 sides, 9) the field's bubbles, from the corners' values and slopes
    jumps: np.ndarray  # likewise, what κ multiplies
    areas: np.ndarray  # at the rule's points
    slopes: np.ndarray  # as the rule's, in an orthonormal frame
    turned: np.ndarray  # (3 corners, 5) tensors and velocities in that frame
    nodal: np.ndarray  # (6, 6) the integrals between the hats and bubbles
    damping: np.ndarray  # (3 sides,) the weights of the jumps' squares
    mixed: np.ndarray  # (6, 9) and between those and the values and slopes
    rows: np.ndarray  # (3, 9) those of one corner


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


def _new_local(slopes: int = 6) -> _Local:
    sides: list[Any] = [(3, 3), (3, 9), (3, 9)]
    shapes = [*sides, 6, (slopes, 2, 6), (3, 5), (6, 6), 3, (6, 9), (3, 9)]
    return _Local(*map(np.zeros, shapes))


def basis_integrals(shape: Shape, curving: np.ndarray) -> np.ndarray:
    """The (f, 6) integral of each hat function and bubble. See `_measure` for `curving`."""
    found = np.zeros((len(shape.elements.corners), 6))
    map_chunks(
        lambda at: _integrate_basis(shape, curving, _new_local(0), found, at.start, at.stop),
        len(found),
    )
    return found


def integrate(
    shape: Shape, rings: tuple[np.ndarray, np.ndarray], trust: np.ndarray, given: Coefficients
) -> Blocks:
    """∫ grad φ · D grad ψ, or else the skew part of ∫ φ v · grad ψ with its damping.

    `trust` has two rows by point: for inner sides, and for arcs of the boundary.
    """
    count, (starts, ends) = len(shape.points), rings
    columns = np.insert(ends, starts[:-1], np.arange(count))
    blocks = Blocks(starts + np.arange(count + 1), columns, np.zeros((len(columns), 3, 3)))
    # A task fills its own points' rows, from every element that touches them.
    map_chunks(
        lambda at: _assemble(shape, trust, given, _new_local(), blocks, at.start, at.stop),
        count,
        "Integrating",
        size=max(CHUNK, count // 16),
    )
    return blocks


@inner
def _after(shape: Shape, corner: int) -> int:
    return corner + 1 if corner + 1 < shape.elements.corners.shape[1] else 0


@inner
def _side_trust(shape: Shape, trust: np.ndarray, f: int, side: int) -> float:
    """The lesser trust of a side's ends."""
    corners = shape.elements.corners
    p, q = np.int64(corners[f, side]), np.int64(corners[f, _after(shape, side)])
    chord = step(shape.points, p, q)
    stretch = shape.elements.lengths[f, side] / (np.sqrt(dot(chord, chord)) + 1e-300)
    return min(trust[p], trust[q]) * fade(stretch, _FOLDED)


@inner
def bubble(
    shape: Shape, trust: np.ndarray, f: int, side: int, height: np.ndarray, jump: np.ndarray
) -> float:
    """A side's bubble and what κ multiplies, as weights on the corners' values and slopes.

    Returns its trust.
    """
    corners, skew, is_inner = shape.elements.corners, shape.skews[f, side], shape.is_inner[f, side]
    own = _side_trust(shape, trust[1 - is_inner], f, side) * (
        1.0 if is_inner else shape.arcs[f, side]
    )
    after = _after(shape, side)
    chord = step(shape.points, np.int64(corners[f, side]), np.int64(corners[f, after]))
    for i in range(9):
        height[i] = jump[i] = 0.0
    for corner, sign in (side, 1.0), (after, -1.0):
        jump[3 * corner], height[3 * corner] = -sign, -sign * own * skew
        for axis in range(1 + is_inner):
            along = own * dot(chord, _axis(shape, np.int64(corners[f, corner]), axis))
            jump[3 * corner + 1 + axis] = -along / 2
            height[3 * corner + 1 + axis] = along * (sign / 8 - skew / 2)
    return own


@inner
def _axis(shape: Shape, p: int, axis: int) -> Vector:
    return shape.frames[p, axis, 0], shape.frames[p, axis, 1], shape.frames[p, axis, 2]


@inner
def _measure(shape: Shape, f: int, curving: np.ndarray, local: _Local) -> None:
    """The area at each point of the rule, and any `local.slopes` of the basis there.

    A side with no trust has its intrinsic length, which is not its chord's if it was flipped.
    The boundary curves within the surface by the trust `curving`.
    """
    points, normals, elements, rule = shape.points, shape.normals, shape.elements, shape.rule
    size, sides, lifts = elements.corners.shape[1], elements.lengths.shape[1], local.lifts
    g11 = g12 = 0.0
    g22 = 0.0 if size == 3 else 1.0
    for side in range(sides):
        p, q = (
            np.int64(elements.corners[f, side]),
            np.int64(elements.corners[f, _after(shape, side)]),
        )
        chord, trust = step(points, p, q), _side_trust(shape, shape.resolved, f, side)
        at_p = dot(chord, row_of(normals, p)) * (shape.skews[f, side] / 2 - 1 / 8)
        at_q = dot(chord, row_of(normals, q)) * (shape.skews[f, side] / 2 + 1 / 8)
        for axis in range(3):
            lifts[side, axis] = trust * (at_p * normals[p, axis] + at_q * normals[q, axis])
        if shape.arcs[f, side] > 0:
            share = shape.arcs[f, side] * _side_trust(shape, curving, f, side)
            at_p, at_q = dot(chord, _axis(shape, p, 0)), dot(chord, _axis(shape, q, 0))
            for axis in range(3):
                arc = (at_p * shape.frames[p, 0, axis] - at_q * shape.frames[q, 0, axis]) / 8
                lifts[side, axis] += share * (arc - lifts[side, axis])
        length = np.sqrt(dot(chord, chord))
        excess = (
            (1 - trust)
            * (elements.lengths[f, side] - length)
            * (elements.lengths[f, side] + length)
        )
        g11, g22 = g11 + excess * (side == 0), g22 + excess * (side == 2)
        g12 += excess * (size - 2) * (-0.5 if side == 1 else 0.5)
    origin = np.int64(elements.corners[f, 0])
    first = step(points, origin, np.int64(elements.corners[f, 1]))
    second = step(points, origin, np.int64(elements.corners[f, _after(shape, 1)]))
    area = cross(first, second)
    flat = np.sqrt(dot(first, first)), dot(first, second), np.sqrt(dot(area, area))
    for k in range(6):
        a, b = first, second
        for side in range(3):
            x, y, z = row_of(lifts, side)
            s, t = rule.slopes[k, 0, 3 + side], rule.slopes[k, 1, 3 + side]
            a = a[0] + s * x, a[1] + s * y, a[2] + s * z
            b = b[0] + t * x, b[1] + t * y, b[2] + t * z
        base = np.sqrt(dot(a, a) + g11)
        shear, squared = (dot(a, b) + g12) / base, dot(b, b) + g22
        least = FLAT * max(base * base, squared) / base if size == 3 else 1.0
        height = np.sqrt(max(squared - shear * shear, least * least))
        local.areas[k] = rule.weights[k] * base * height * elements.shares[f]
        if not len(local.slopes):
            continue
        # The least rotation from the flat triangle's frame, so that no corner is special.
        cosine = base * flat[2] + height * flat[0] ** 2 if flat[2] > 0 else 1.0
        sine = (base * flat[1] - shear * flat[0] ** 2) * (flat[2] > 0)
        scale = 1 / (np.sqrt(cosine * cosine + sine * sine) * base * height)
        cosine, sine = scale * cosine, scale * sine
        for i in range(6):
            x = height * rule.slopes[k, 0, i]
            y = base * rule.slopes[k, 1, i] - shear * rule.slopes[k, 0, i]
            local.slopes[k, 0, i], local.slopes[k, 1, i] = (
                cosine * x + sine * y,
                cosine * y - sine * x,
            )


@jit
def _integrate_basis(
    shape: Shape, curving: np.ndarray, local: _Local, found: np.ndarray, first: int, last: int
) -> None:
    for f in range(first, last):
        _measure(shape, f, curving, local)
        for k in range(6):
            for i in range(6):
                found[f, i] += local.areas[k] * shape.rule.values[k, i]


@inner
def _unit(v: Vector) -> Vector:
    scale = 1 / (np.sqrt(dot(v, v)) + 1e-300)
    return v[0] * scale, v[1] * scale, v[2] * scale


@inner
def _turn(shape: Shape, given: Coefficients, f: int, turned: np.ndarray) -> None:
    """The corners' coefficients in the element's frame. They keep their size over a crease."""
    corners, points = shape.elements.corners[f], shape.points
    first = _unit(step(points, np.int64(corners[0]), np.int64(corners[1])))
    own = cross(first, step(points, np.int64(corners[0]), np.int64(corners[-1])))
    has_plane, own = corners[1] != corners[-1] and dot(own, own) > 0, _unit(own)
    for i, p in enumerate(corners):
        normal = row_of(shape.normals, np.int64(p))
        up = own if has_plane else _unit(cross(first, cross(normal, first)))
        second, sign = cross(up, first), np.copysign(1.0, dot(up, normal))
        # The least rotation from the element's plane to the corner's.
        x, y, z = normal[0] + sign * up[0], normal[1] + sign * up[1], normal[2] + sign * up[2]
        s, t = dot(first, normal), dot(second, normal)
        s, t = s / (1 + sign * dot(up, normal)), t / (1 + sign * dot(up, normal))
        a = first[0] - s * x, first[1] - s * y, first[2] - s * z
        b = second[0] - t * x, second[1] - t * y, second[2] - t * z
        if len(given.velocity):
            velocity = row_of(given.velocity, np.int64(p))
            turned[i, 3], turned[i, 4] = dot(a, velocity), dot(b, velocity)
        else:
            tensor = given.tensors[p]
            turned[i, 0] = turned[i, 1] = turned[i, 2] = 0.0
            for axis, (a_part, b_part) in enumerate(((a[0], b[0]), (a[1], b[1]), (a[2], b[2]))):
                turned[i, 0] += a_part * dot(row_of(tensor, axis), a)
                turned[i, 1] += a_part * dot(row_of(tensor, axis), b)
                turned[i, 2] += b_part * dot(row_of(tensor, axis), b)


@inner
def _diffusion(shape: Shape, given: Coefficients, f: int, local: _Local) -> float:
    """Sizes are averaged harmonically. At a jump the element fades, and its sides take over.

    Returns the least diffusivity, or 0 for a tensor.
    """
    corners, values, slopes = shape.elements.corners[f], shape.rule.values, local.slopes
    least, most = np.inf, 0.0
    for p in corners[: len(given.sizes)]:
        least, most = min(least, given.sizes[p]), max(most, given.sizes[p])
    smooth = fade(most / least, JUMP) if least > 0 else 0.0
    for k in range(6 if smooth > 0 else 0):
        resistance, xx, xy, yy = 1.0, 1.0, 0.0, 1.0
        for i in range(len(corners) if len(given.sizes) else 0):
            resistance += values[k, i] * (most / given.sizes[corners[i]] - 1)
        for i in range(3 if len(given.tensors) else 0):
            xx += values[k, i] * (local.turned[i, 0] - 1)
            xy += values[k, i] * local.turned[i, 1]
            yy += values[k, i] * (local.turned[i, 2] - 1)
        weight = smooth * local.areas[k] * (most if len(given.sizes) else 1.0) / resistance
        for i in range(6):
            x = weight * (xx * slopes[k, 0, i] + xy * slopes[k, 1, i])
            y = weight * (xy * slopes[k, 0, i] + yy * slopes[k, 1, i])
            for j in range(i, 6):
                local.nodal[i, j] += x * slopes[k, 0, j] + y * slopes[k, 1, j]
    for i in range(6):
        for j in range(i):
            local.nodal[i, j] = local.nodal[j, i]
    return 0.0 if len(given.tensors) else least if len(given.sizes) else 1.0


@inner
def _advection(values: np.ndarray, local: _Local) -> None:
    slopes, turned, nodal = local.slopes, local.turned, local.nodal
    for k in range(6):
        x = y = 0.0
        for i in range(3):
            x, y = x + values[k, i] * turned[i, 3], y + values[k, i] * turned[i, 4]
        for j in range(6):
            half = local.areas[k] * (x * slopes[k, 0, j] + y * slopes[k, 1, j]) / 2
            for i in range(6):
                nodal[j, i] -= values[k, i] * half
    for i in range(6):
        for j in range(i + 1):
            skew = nodal[i, j] - nodal[j, i]
            nodal[i, j], nodal[j, i] = skew, -skew


@jit
def _assemble(
    shape: Shape,
    trust: np.ndarray,
    given: Coefficients,
    local: _Local,
    blocks: Blocks,
    first: int,
    last: int,
) -> None:
    corners, nodal, mixed, heights = shape.elements.corners, local.nodal, local.mixed, local.heights
    size, sides = corners.shape[1], shape.elements.lengths.shape[1]
    for f in range(len(corners)):
        touches = False
        for i in range(size):
            touches |= first <= corners[f, i] < last
        if not touches:
            continue
        _measure(shape, f, trust[1], local)
        if len(given.tensors) or len(given.velocity):
            _turn(shape, given, f, local.turned)
        for i in range(6):
            for j in range(6):
                nodal[i, j] = 0.0
        penalty = 0.0
        if len(given.velocity):
            _advection(shape.rule.values, local)
        else:
            penalty = shape.penalties[f] * _diffusion(shape, given, f, local)
        for side in range(sides):
            own = bubble(shape, trust, f, side, heights[side], local.jumps[side])
            if len(given.velocity):
                # On a smooth field this is of sixth order, and with no trust it is upwinding.
                local.damping[side] = abs(nodal[side, _after(shape, side)])
            else:
                local.damping[side] = penalty * shape.is_inner[f, side]
                for corner in range(3):
                    local.jumps[side, 3 * corner] *= own
        for i in range(6):
            x, y, z = nodal[i, 3], nodal[i, 4], nodal[i, 5]
            for b in range(9):
                mixed[i, b] = x * heights[0, b] + y * heights[1, b] + z * heights[2, b]
            for j in range(3):
                mixed[i, 3 * j] += nodal[i, j]
        for i in range(np.uint64(size)):
            if first <= corners[f, i] < last:
                _add_rows(corners[f], i, local, blocks)


@inner
def _add_rows(corners: np.ndarray, i: int, local: _Local, blocks: Blocks) -> None:
    """Add corner i's three rows."""
    mixed, heights, jumps, damping = local.mixed, local.heights, local.jumps, local.damping
    for a in range(3):
        row = np.uint64(3 * np.int64(i) + a)
        x, y, z = heights[0, row], heights[1, row], heights[2, row]
        u, v, w = damping[0] * jumps[0, row], damping[1] * jumps[1, row], damping[2] * jumps[2, row]
        for b in range(9):
            local.rows[a, b] = (
                (0.0 if a else mixed[i, b])
                + (x * mixed[3, b] + y * mixed[4, b] + z * mixed[5, b])
                + (u * jumps[0, b] + v * jumps[1, b] + w * jumps[2, b])
            )
    for j in range(len(corners)):
        at = np.uint64(blocks.starts[corners[i]])
        while blocks.columns[at] != corners[j]:
            at += np.uint64(1)
        for a in range(3):
            for b in range(3):
                blocks.weights[at, a, b] += local.rows[a, 3 * j + b]
