"""The weak form of one surface: its areas, its stiffness, and advection.

With E the map from the points' values to the elements', the stiffness is Eᵀ K E for a matrix K of
ordinary finite elements. So it is symmetric and semidefinite, and has zero row sums, however poor
the gradients in E are. A poor fit can cost accuracy, but not stability.
"""

from functools import cached_property, reduce

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ..compiled.jit import jit
from ..geometry.cloud import Cloud
from ..geometry.normals import unit
from ..mesh.boundary import Boundary
from ..mesh.halfedges import ends_of, non_manifold, on_boundary
from ..mesh.triangles import measure, vertex_sums
from ..options import Options
from .arcs import aligned_slopes, arc_excess, arc_trust, boundary_mass
from .condensation import condensed
from .linear import Elements, edge_stiffness, stiffness_of, weigh
from .quadratic import (
    JUMP,
    Blocks,
    Coefficients,
    Shape,
    basis_integrals,
    bubble,
    integrate,
    rule_for,
)
from .slopes import Slopes, fit_slopes

# An area or a length is at least this share of its linear one: its neighbours lend what it lacks.
# More damps overshoot, and costs accuracy.
_SMALL = 0.45
# Where that would take more than this share of what they can spare, trust is lowered, in so many
# passes. Each pass deepens a rank's halo.
_MOST_LOAN, _PASSES = 0.2, 3
# Between these ratios of their shortest side to their longest, elements go from irregular to even.
# On even ones κ makes the areas those of Voronoi cells; on irregular ones it would add overshoot.
_EVEN = (0.4, 0.6)
_INFLOW = (0.01, 0.1)  # sines of the angle of entry, over which advection loses its trust
_HELD = 0.01  # keeps a slope that rests on a few close points from being followed far
# A diagonal mass slows the shortest waves, so much that a large element traps heat. The stiffness
# therefore has a weight on how far a field is from a quadratic. It rises to this value between
# these sizes of an element, over those around it. More is more accurate, and overshoots more.
_PENALTY, _LARGE = 0.12, (1.8, 3.8)
_NONE = Coefficients(np.empty(0), np.empty((0, 3, 3)), np.empty((0, 3)))


class WeakForm:
    """Diffusivities are (m,) numbers or (m, 3, 3) tangent tensors, and 1 if they are None."""

    def __init__(
        self,
        cloud: Cloud,
        options: Options,
        elements: Elements,
        boundary: Boundary,
        loose: np.ndarray,
        on_mesh: bool,
    ) -> None:
        """`loose` lists the points of overlapping fans and of links.

        A mesh's area and length are those within its outline; bare points sample a curve.
        """
        count, mixed = len(cloud.points), weigh(elements)[2]
        self._rings, linear = elements.rings(count), vertex_sums(elements.corners, mixed, count)
        tilts = _tilts(cloud, elements)
        self._slopes, trust = fit_slopes(cloud, options, self._rings, linear, tilts)
        trust[slice(None) if options.form == "linear" else loose] = 0.0
        if cloud.dim == 3:
            trust[np.concatenate(ends_of(elements.corners, non_manifold(elements.mates)))] = 0.0
        points, normals, self._boundary = (
            cloud.points,
            np.ascontiguousarray(cloud.normals),
            boundary,
        )
        self._slopes, aligned = aligned_slopes(points, normals, elements, boundary, self._slopes)
        self._aligned = aligned & (trust > 0)
        around = self._around
        self._typical = around @ (around @ linear) / (around @ around.sum(axis=1))
        self._geometry = points, normals, self._slopes.frames, trust
        self._shape, flows = self._shape_of(elements, mixed)
        curving = self._aligned * (1.0 - on_mesh)
        self.trust, self.areas, self.lengths = self._lump(flows, linear, curving)

    def _shape_of(self, elements: Elements, mixed: np.ndarray) -> tuple[Shape, np.ndarray]:
        """Also returns the flows of `_sides`."""
        (is_inner, flows, skews), size = _sides(elements, mixed), elements.corners.shape[1]
        arcs = arc_trust(self._geometry[0], elements, self._boundary, self._aligned)
        sizes = 2 * size * sum(mixed.T) / sum(self._typical[elements.corners].T)
        penalties = np.interp(sizes, _LARGE, (0, _PENALTY)) * (size == 3)
        sides = is_inner, arcs, skews
        return Shape(*self._geometry, elements, *sides, penalties, rule_for(size)), flows

    @cached_property
    def _gradient(self) -> list[csr_array]:
        return [self._slopes.matrix(axis) for axis in range(2)]

    @property
    def _around(self) -> csr_array:
        starts, ends = self._rings
        return csr_array((np.ones(len(ends)), ends, starts), (len(starts) - 1,) * 2)

    def _lump(
        self, flows: np.ndarray, linear: np.ndarray, curving: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Each point's trust, and its basis function's integrals over surface and boundary."""
        shape, straight = self._shape, self._boundary.lengths + arc_excess(self._shape, curving)
        trust, integrals = (
            np.stack([shape.resolved, self._aligned]),
            basis_integrals(shape, curving),
        )
        plain, around = np.stack([linear, straight]), self._around
        for left in range(_PASSES, -1, -1):
            found, scratch = np.zeros(trust.shape), (np.zeros((len(linear), 4)), np.empty((2, 9)))
            _add_integrals(shape, self._slopes, trust, integrals, flows, *scratch, found)
            found[1] += straight
            lacking, spare = (np.maximum(sign * (_SMALL * plain - found), 0) for sign in (1, -1))
            loans = lacking / np.maximum([around @ row for row in spare], 1e-300)
            if not left or not (strained := loans > _MOST_LOAN).any():
                break
            # What a point lacks is in proportion to the trust around it.
            factors = np.where(strained, _MOST_LOAN / 2 / np.maximum(loans, _MOST_LOAN), 1.0)
            factors = np.pad(factors, ((0, 0), (0, 1)), constant_values=1.0)
            rows = np.flatnonzero((factors.min(axis=0) < 1)[self._slopes.supports].any(axis=1))
            trust[:, rows] *= factors[:, self._slopes.supports[rows]].min(axis=2)
        lent = spare * np.minimum([around @ row for row in loans], 1.0)
        return trust, *(found + lacking - lent)

    def stiffness(
        self, elements: Elements, diffusivity: np.ndarray | None, doubted: np.ndarray
    ) -> csr_array:
        """∫ grad φ · D grad ψ, on the elements or their `mirrored` ones.

        The points in and next to the mask `doubted` get no trust. If it is full, the elements are
        linear.
        """
        shape, slopes, rings, given = self._shape, self._slopes, self._rings, _NONE
        trust = self.trust * ~(doubted | (self._around @ doubted > 0))
        if elements is not shape.elements:
            shape = self._shape_of(elements, weigh(elements)[2])[0]
            rings = elements.rings(len(shape.points))
        if doubted.all():
            shape, slopes = shape._replace(resolved=trust[0]), _without_gradients(slopes)
        if diffusivity is None:
            return condensed(integrate(shape, rings, trust, given), slopes)
        sizes = np.array(diffusivity if diffusivity.ndim == 1 else np.einsum("mii->m", diffusivity))
        given = given._replace(sizes=sizes)
        if diffusivity.ndim > 1:
            given = given._replace(
                tensors=diffusivity / np.where(sizes > 0, sizes, 1)[:, None, None]
            )
        near = np.where(slopes.supports < 0, np.arange(len(sizes))[:, None], slopes.supports)
        blocks = integrate(shape, rings, trust * _smoothness(sizes[near]), given)
        matrix = condensed(blocks, slopes)
        faded = 1 - _smoothness(sizes[elements.corners])
        if not (at := np.flatnonzero(faded)).size:
            return matrix
        jumps = Elements(
            elements.corners[at], elements.lengths[at], at, (elements.shares * faded)[at]
        )
        return matrix + edge_stiffness(jumps, shape.points, diffusivity)

    def flux_spread(self, given: np.ndarray) -> csr_array:
        """What ∫ φ g adds to lengths·g, among the points of a mask. Its rows sum to zero.

        It matters where the boundary's points are unevenly spaced.
        """
        mass, count = boundary_mass(self._shape, self._slopes, self.trust[1]).tocoo(), len(given)
        rows, columns, weights = (each[given[mass.row]] for each in (*mass.coords, mass.data))
        points, known = self._shape.points, given[columns]
        along = np.vecdot(points[columns] - points[rows], self._slopes.frames[rows, 0])
        # Where the mask ends, g goes on along the line that fits it.
        beyond = np.bincount(rows, weights * along * ~known, count)[rows]
        spread = np.bincount(rows, np.abs(weights) * along**2 * np.where(known, 1, _HELD), count)[
            rows
        ]
        weights = known * (weights + beyond * np.abs(weights) * along / np.maximum(spread, 1e-300))
        return -stiffness_of(csr_array((weights, (rows, columns)), mass.shape))

    def advection(self, velocity: np.ndarray) -> "Advection":
        """∫ φ v · grad ψ, for an (m, 3) velocity, with damping."""
        given = _NONE._replace(velocity=np.ascontiguousarray(velocity))
        trust, rows = self.trust, np.flatnonzero(self._boundary.mask)
        if len(rows):
            # Where the flow enters, nothing upstream is known, and only upwinding does not guess.
            entering = np.zeros(len(velocity) + 1)
            entering[rows] = -np.vecdot(unit(velocity[rows]), self._boundary.conormals[rows])
            trust = trust * np.interp(entering[self._slopes.supports].max(axis=1), _INFLOW, (1, 0))
        blocks = integrate(self._shape, self._rings, trust, given)
        return Advection(blocks, self._slopes, self._gradient)


class Advection:
    """A skew matrix plus a semidefinite one, with the diagonal that keeps constants constant."""

    def __init__(self, blocks: Blocks, slopes: Slopes, gradient: list[csr_array]) -> None:
        self._parts, self._gradient, count = (blocks, slopes), gradient, len(slopes.supports)
        self._blocks, self.sums = bsr_array(blocks[::-1], (3 * count,) * 2), np.zeros(count)
        # That diagonal is half the weak divergence, and all that can make a field's norm grow.
        self.sums = self.times(np.ones(count))

    def matrix(self) -> csr_array:
        """It costs as much as some tens of products."""
        return condensed(*self._parts)

    def times(self, field: np.ndarray) -> np.ndarray:
        """The product with one field."""
        first, second = self._gradient
        jets = np.column_stack([field, first @ field, second @ field])
        on_values, x, y = (self._blocks @ jets.ravel()).reshape(-1, 3).T
        return on_values + first.T @ x + second.T @ y - self.sums * field


def _tilts(cloud: Cloud, elements: Elements) -> np.ndarray:
    """By point, the greatest sine between its normal and a triangle's."""
    least = np.ones(len(cloud.points))
    if cloud.dim == 3:
        normals = measure(cloud.points, elements.corners).normals
        # A sliver along the boundary may stand at any angle.
        normals[on_boundary(elements.mates) // 3] = 0.0
        has_plane = np.einsum("fd,fd->f", normals, normals) > 0
        for corner in elements.corners.T:
            cosines = np.einsum("fd,fd->f", normals, cloud.normals.take(corner, axis=0))
            np.minimum.at(least, corner, np.where(has_plane, cosines**2, 1.0))
    return np.sqrt(1 - least)


def _smoothness(sizes: np.ndarray) -> np.ndarray:
    """By row: 1 if the sizes are alike, falling to 0 at a jump or an insulator."""
    least, most = sizes.min(axis=1), sizes.max(axis=1)
    ratios = np.minimum(most, JUMP[1] * least) / np.where(least > 0, least, 1)
    return np.interp(ratios, JUMP, (1, 0)) * (least > 0)


def _without_gradients(slopes: Slopes) -> Slopes:
    count = len(slopes.supports)
    return Slopes(np.full((count, 1), -1, np.int32), np.zeros((count, 1, 2)), slopes.frames)


def _sides(elements: Elements, mixed: np.ndarray) -> tuple[np.ndarray, ...]:
    """By side: whether it has two elements; the area that makes thirds mixed areas; and κ."""
    corners, lengths, mates, _ = elements
    if corners.shape[1] == 2:
        return np.ones(lengths.shape, bool), np.zeros(lengths.shape), np.zeros(lengths.shape)
    is_inner = (corners.take(mates) == elements.ends()[1].ravel()).reshape(-1, 3)
    flows, others = (np.roll(mixed, -1, axis=1) - mixed) / 3, (mates // 3).reshape(-1, 3)
    thirds = reduce(np.add, mixed.T) / 3  # NumPy is slow to reduce along a short axis
    even = np.interp(reduce(np.minimum, lengths.T) / reduce(np.maximum, lengths.T), _EVEN, (0, 1))
    skews = (flows - flows.take(mates).reshape(-1, 3)) / (thirds[:, None] + thirds[others])
    return is_inner, flows, skews * is_inner * np.minimum(even[:, None], even[others])


@jit
def _add_integrals(
    shape: Shape,
    slopes: Slopes,
    trust: np.ndarray,
    integrals: np.ndarray,
    flows: np.ndarray,
    sums: np.ndarray,
    heights: np.ndarray,
    found: np.ndarray,
) -> None:
    """The areas, and what the boundary's bubbles add to its lengths.

    A side with no trust moves its `flows` of area, as linear elements have Voronoi areas.
    """
    corners, areas = shape.elements.corners, found[0]
    size = corners.shape[1]
    for f in range(len(corners)):
        for side in range(flows.shape[1]):
            own = bubble(shape, trust, f, side, heights[0], heights[1])
            along = 0.0 if shape.is_inner[f, side] else 2 / 3 * shape.elements.lengths[f, side]
            for i, sign in (side, -1.0), ((side + 1) % size, 1.0):
                areas[corners[f, i]] += sign * (1 - own) * flows[f, side]
                for a in range(3):
                    sums[corners[f, i], a] += integrals[f, 3 + side] * heights[0, 3 * i + a]
                sums[corners[f, i], 3] += along * heights[0, 3 * i + 1]
        for i in range(size):
            areas[corners[f, i]] += integrals[f, i]
    for p in range(len(areas)):
        areas[p] += sums[p, 0]
        for j in range(slopes.supports.shape[1]):
            q, x, y = slopes.supports[p, j], slopes.weights[p, j, 0], slopes.weights[p, j, 1]
            areas[q] += x * sums[p, 1] + y * sums[p, 2]
            found[1, q] += x * sums[p, 3]
