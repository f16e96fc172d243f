"""The weak form of one surface: its areas, its stiffness, and advection.

With E the map from the points' values to the elements', the stiffness is Eᵀ K E for a matrix K of
ordinary finite elements. So it is symmetric and semidefinite, and has zero row sums, however poor
the gradients in E are. A poor fit can cost accuracy, but not stability.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ..compiled.csr import graph
from ..compiled.jit import inner, jit
from ..compiled.threads import CHUNK, map_chunks
from ..geometry.cloud import Cloud
from ..geometry.normals import unit
from ..mesh.boundary import Boundary
from ..mesh.halfedges import ends_of, non_manifold
from ..mesh.triangles import row_of, vertex_sums
from ..options import Options
from .arcs import aligned_slopes, arc_excess, arc_trust, boundary_mass
from .condensation import condensed
from .linear import Elements, edge_stiffness, stiffness_of, weigh
from .quadratic import JUMP, Blocks, Corners, Sides, basis_integrals, integrate
from .slopes import Slopes, fade, fit_slopes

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
        count, mixed, points = len(cloud.points), weigh(elements)[2], cloud.points
        self._elements, self._boundary, self._rings = elements, boundary, elements.rings(count)
        linear, (starts, ends) = vertex_sums(elements.corners, mixed, count), self._rings
        slopes, trust = fit_slopes(cloud, options, elements, self._rings, linear)
        trust[slice(None) if options.form == "linear" else loose] = 0.0
        if cloud.dim == 3:
            trust[np.concatenate(ends_of(elements.corners, non_manifold(elements.mates)))] = 0.0
        self._slopes, aligned = aligned_slopes(points, cloud.normals, elements, boundary, slopes)
        self._aligned = aligned = aligned & (trust > 0)
        self._around = around = graph(starts, ends)
        self._typical = around @ (around @ linear) / (around @ np.diff(starts))
        self.trust = np.stack([trust, aligned])  # on inner sides and on arcs
        geometry = points, cloud.normals, self._slopes.frames, trust, aligned * (1.0 - on_mesh)
        field = self.trust[0], self.trust[1], np.ones(count), np.empty((count, 0))
        self._corners = Corners(*geometry, *field)
        self._sides = self._sides_of(elements, mixed)
        self.areas, self.lengths = self._lump(linear)

    def _sides_of(self, elements: Elements, mixed: np.ndarray) -> Sides:
        lengths, count = elements.lengths, len(mixed)
        arcs = arc_trust(self._corners.points, elements, self._boundary, self._aligned)
        found = *np.zeros((2, *lengths.shape)), np.zeros(count), elements.shares
        sides = Sides(lengths, np.ones(lengths.shape), arcs, *found)
        if lengths.shape[1] == 3:
            given = elements, mixed, self._typical, sides
            map_chunks(lambda at: _describe(*given, at.start, at.stop), count, size=4 * CHUNK)
        return sides

    @cached_property
    def _gradient(self) -> list[csr_array]:
        return [self._slopes.matrix(axis) for axis in range(2)]

    def _lump(self, linear: np.ndarray) -> np.ndarray:
        """Each basis function's integrals over surface and boundary. It may lower `trust`."""
        arcs, supports = (self._elements, self._corners, self._sides.arcs), self._slopes.supports
        plain, around = np.stack([linear, self._boundary.lengths + arc_excess(*arcs)]), self._around
        sums, stale = np.empty((len(linear), 4)), np.ones(len(linear), bool)
        for left in range(_PASSES, -1, -1):
            sums[stale] = basis_integrals(self._elements, self._corners, self._sides, stale)
            _spread(self._slopes, sums, found := np.stack([sums[:, 0], plain[1]]))
            lacking, spare = (np.maximum(sign * (_SMALL * plain - found), 0) for sign in (1, -1))
            loans = lacking / np.maximum([around @ row for row in spare], 1e-300)
            if not left or not (strained := loans > _MOST_LOAN).any():
                break
            # What a point lacks is in proportion to the trust around it.
            factors = np.where(strained, _MOST_LOAN / 2 / np.maximum(loans, _MOST_LOAN), 1.0)
            factors = np.pad(factors, ((0, 0), (0, 1)), constant_values=1.0)
            places = np.flatnonzero((factors.min(axis=0) < 1).take(supports))
            rows = np.unique(places // supports.shape[1])
            self.trust[:, rows] *= factors[:, supports[rows]].min(axis=2)
            stale = around @ np.bincount(rows, minlength=len(stale)) > 0
            stale[rows] = True
        return found + lacking - spare * np.minimum([around @ row for row in loans], 1.0)

    def _trusting(self, share: np.ndarray) -> Corners:
        """The points' data, with this share of the field's trust."""
        trust, on_arcs = self.trust * share
        return self._corners._replace(trust=trust, arc_trust=on_arcs, curving=on_arcs)

    def stiffness(
        self, elements: Elements, diffusivity: np.ndarray | None, doubted: np.ndarray
    ) -> csr_array:
        """∫ grad φ · D grad ψ, on the elements or their `mirrored` ones.

        The points in and next to the mask `doubted` get no trust. If it is full, the elements are
        linear.
        """
        sides, slopes, rings, sizes = self._sides, self._slopes, self._rings, self._corners.sizes
        share, directions = 1.0 - (doubted | (self._around @ doubted > 0)), self._corners.directions
        if elements is not self._elements:
            sides, rings = self._sides_of(elements, weigh(elements)[2]), elements.rings(len(sizes))
        if diffusivity is not None:
            sizes = diffusivity if diffusivity.ndim == 1 else np.einsum("mii->m", diffusivity)
            if diffusivity.ndim > 1:
                directions = diffusivity / np.where(sizes > 0, sizes, 1)[:, None, None]
            near = np.where(slopes.supports < 0, np.arange(len(sizes))[:, None], slopes.supports)
            share *= _smoothness(sizes[near])
        corners = self._trusting(share)._replace(sizes=sizes, directions=directions)
        if doubted.all():
            corners = corners._replace(resolved=share)
        matrix = condensed(integrate(elements, corners, sides, rings), slopes)
        if diffusivity is None or not (faded := 1 - _smoothness(sizes[elements.corners])).any():
            return matrix
        at = np.flatnonzero(faded)
        shares = elements.shares[at] * faded[at]
        jumps = Elements(elements.corners[at], elements.lengths[at], at, shares)
        return matrix + edge_stiffness(jumps, corners.points, diffusivity)

    def flux_spread(self, given: np.ndarray) -> csr_array:
        """What ∫ φ g adds to lengths·g, among the points of a mask. Its rows sum to zero.

        It matters where the boundary's points are unevenly spaced.
        """
        corners, count = self._trusting(np.ones(len(given))), len(given)
        mass = boundary_mass(self._elements, corners, self._sides.arcs, self._slopes).tocoo()
        rows, columns, weights = (each[given[mass.row]] for each in (*mass.coords, mass.data))
        points, known = corners.points, given[columns]
        along = np.vecdot(points[columns] - points[rows], self._slopes.frames[rows, 0])
        # Where the mask ends, g goes on along the line that fits it.
        beyond = np.bincount(rows, weights * along * ~known, count)[rows]
        spread = np.bincount(rows, np.abs(weights) * along**2 * np.where(known, 1, _HELD), count)
        slope = beyond / np.maximum(spread[rows], 1e-300)
        weights = known * (weights + slope * np.abs(weights) * along)
        return -stiffness_of(csr_array((weights, (rows, columns)), mass.shape))

    def advection(self, velocity: np.ndarray) -> "Advection":
        """∫ φ v · grad ψ, for an (m, 3) velocity, with damping."""
        # Where the flow enters, nothing upstream is known, and only upwinding does not guess.
        rows, share = np.flatnonzero(self._boundary.mask), np.ones(len(velocity))
        if len(rows):
            entering = np.zeros(len(velocity) + 1)
            entering[rows] = -np.vecdot(unit(velocity[rows]), self._boundary.conormals[rows])
            share = np.interp(entering[self._slopes.supports].max(axis=1), _INFLOW, (1, 0))
        corners = self._trusting(share)._replace(directions=velocity)
        blocks = integrate(self._elements, corners, self._sides, self._rings)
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


def _smoothness(sizes: np.ndarray) -> np.ndarray:
    """By row: 1 if the sizes are alike, falling to 0 at a jump or an insulator."""
    least, most = sizes.min(axis=1), sizes.max(axis=1)
    ratios = np.minimum(most, JUMP[1] * least) / np.where(least > 0, least, 1)
    return np.interp(ratios, JUMP, (1, 0)) * (least > 0)


@inner
def _evenness(lengths: np.ndarray, f: int) -> float:
    return 1 - fade(min(row_of(lengths, f)) / max(row_of(lengths, f)), _EVEN)


@jit
def _describe(
    elements: Elements, mixed: np.ndarray, typical: np.ndarray, sides: Sides, first: int, last: int
) -> None:
    """Fill in what triangles' sides have, and segments' lack."""
    corners, lengths, mates, _ = elements
    for f in range(first, last):
        area, even, around = mixed[f, 0] + mixed[f, 1] + mixed[f, 2], _evenness(lengths, f), 0.0
        for i in range(3):
            (g, j), after = divmod(np.int64(mates[3 * f + i]), 3), (i + 1) % 3
            flow, other = mixed[f, after] - mixed[f, i], mixed[g, (j + 1) % 3] - mixed[g, j]
            skew = (flow - other) / (area + mixed[g, 0] + mixed[g, 1] + mixed[g, 2])
            sides.is_inner[f, i], sides.flows[f, i] = corners[g, j] == corners[f, after], flow / 3
            sides.skews[f, i] = skew * sides.is_inner[f, i] * min(even, _evenness(lengths, g))
            around += typical[corners[f, i]]
        sides.penalties[f] = _PENALTY * (1 - fade(6 * area / around, _LARGE))


@jit
def _spread(slopes: Slopes, sums: np.ndarray, found: np.ndarray) -> None:
    """Pass what `basis_integrals` has on the slopes to the values that they are fitted to."""
    for p in range(len(sums)):
        u, v, along = sums[p, 1], sums[p, 2], sums[p, 3]
        for j in range(slopes.supports.shape[1]):
            q, x, y = slopes.supports[p, j], slopes.weights[p, j, 0], slopes.weights[p, j, 1]
            found[0, q] += x * u + y * v
            found[1, q] += x * along
