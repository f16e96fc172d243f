"""The operator -v·grad by collocation, made stable on uneven points.

Gradient rows alone let modes at the scale of the spacing grow. Each point is therefore also
pulled towards a polynomial fit of its neighbours. A smooth field lies on that fit to one order
more than the scheme's, so the order is kept; a rough one is damped as by upwinding. Where no fit
can be trusted, first-order upwind rows take over.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..analysis.connection import tangent_part
from ..analysis.plane_fit import damping_weights
from ..compiled.jit import jit
from ..compiled.threads import CHUNK, map_chunks
from ..discretization import Discretization
from ..geometry.estimators import in_space
from ..mesh.triangles import step
from ..solvers.domain import Domain

# The pull towards the fit, in units of the gradient row's size. More is safer, costs little
# accuracy, and shortens explicit steps.
_DAMPING = 1.5
# A row with a smaller share of its neighbours upstream would extrapolate from downstream.
_UPSTREAM_SHARE = 0.1
# A row with a larger share of under-resolved neighbours is not trusted either.
_ROUGH_SHARE = 0.2


class _Rows(NamedTuple):
    """What does not depend on the velocity, for each entry of one CSR pattern."""

    starts: np.ndarray
    columns: np.ndarray
    slopes: np.ndarray  # (entries, 3) the gradient's weights
    pull: np.ndarray  # towards the fit; zero off the support, and at its centre


class Advection:
    """Makes the matrix for any velocity, cheaply, and always with the entries of `pattern`."""

    def __init__(self, surface: Discretization) -> None:
        self._surface, neighbors, count = surface, surface.neighbors, len(surface.points)
        weights = np.concatenate(
            map_chunks(
                lambda at: damping_weights(surface.cloud, neighbors[at], surface.order), count
            )
        )
        rows, slots = np.nonzero(weights)
        fit = sparse.csr_array((weights[rows, slots], (rows, neighbors[rows, slots])), (count,) * 2)
        parts = fit, surface.stiffness, sparse.eye_array(count), *surface.gradient
        self.pattern = sparse.csr_array(sum(abs(part.copy()) for part in parts), dtype=bool)
        self.pattern.sort_indices()
        entries = self.pattern.nonzero()
        slopes = in_space(np.column_stack([partial[entries] for partial in surface.gradient]))
        self._rows = _Rows(self.pattern.indptr, self.pattern.indices, slopes, fit[entries])
        self._centres = np.flatnonzero(entries[0] == entries[1])
        self._cells = np.maximum(-surface.stiffness[entries], 0)
        rough = np.append(surface.row_kinds.low_order, True)[neighbors]
        self._untrusted = rough[:, 0] | (rough.mean(axis=1) > _ROUGH_SHARE) | surface.boundary
        self.nbytes = 45 * self.pattern.nnz

    def matrix(self, velocity: np.ndarray, damping: np.ndarray | None = None) -> sparse.csr_array:
        """The (m, m) matrix of -v·grad u. The normal part of the (m, d) velocity is ignored.

        `damping` is the rate of a further pull towards the fit, which acts where nothing moves too.
        """
        cloud, (starts, columns, _, _) = self._surface.cloud, self._rows
        velocity = np.ascontiguousarray(tangent_part(in_space(velocity), cloud.normals))
        weights, upwind = np.zeros(len(columns)), self._untrusted.copy()
        arrays = np.ascontiguousarray(cloud.points), velocity, weights, upwind
        map_chunks(
            lambda at: _weigh(self._rows, *arrays, at.start, at.stop), len(upwind), size=2 * CHUNK
        )
        if upwind.any():
            places = np.flatnonzero(np.repeat(upwind, np.diff(starts)) & (self._cells > 0))
            rows = np.searchsorted(starts, places, "right") - 1
            edges = rows, columns[places], self._cells[places]
            weights[places] = _upwind_weights(self._surface, velocity, *edges)
        if damping is not None:
            weights += np.repeat(damping, np.diff(starts)) * self._rows.pull
        weights[self._centres] -= np.add.reduceat(weights, starts[:-1])
        return sparse.csr_array((weights, columns.copy(), starts.copy()), self.pattern.shape)


def advection_on(domain: Domain) -> Advection:
    """The one that the domain keeps."""
    return domain.cache.get(("advection",), lambda: Advection(domain.surface))


@jit
def _weigh(
    rows: _Rows,
    points: np.ndarray,
    velocity: np.ndarray,
    weights: np.ndarray,
    upwind: np.ndarray,
    first: int,
    last: int,
) -> None:
    """The gradient's rows with the pull. One that cannot serve stays zero, and joins `upwind`."""
    starts, columns, slopes, pull = rows
    for p in range(first, last):
        x, y, z = velocity[p, 0], velocity[p, 1], velocity[p, 2]
        if upwind[p] or x == y == z == 0:
            continue
        size, support, upstream = 0.0, 0, 0
        for at in range(starts[p], starts[p + 1]):
            weights[at] = -(x * slopes[at, 0] + y * slopes[at, 1] + z * slopes[at, 2])
            size += abs(weights[at])
            if pull[at] != 0:
                dx, dy, dz = step(points, p, np.int64(columns[at]))
                support += 1
                upstream += x * dx + y * dy + z * dz < 0
        upwind[p] = upstream < _UPSTREAM_SHARE * max(support, 1)
        for at in range(starts[p], starts[p + 1]):
            weights[at] = 0.0 if upwind[p] else weights[at] + _DAMPING * size * pull[at]


def _upwind_weights(
    surface: Discretization,
    velocity: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    faces: np.ndarray,
) -> np.ndarray:
    """Positive weights on the Voronoi neighbours that lie upstream, from their faces' stiffness.

    They are exact for a linear field where such neighbours lie on both sides of the flow.
    """
    cloud, speed = surface.cloud, np.linalg.norm(velocity[rows], axis=1)
    forward = velocity[rows] / np.where(speed > 0, speed, 1)[:, None]
    offsets = cloud.points[columns] - cloud.points[rows]
    flat = np.vecdot([forward, np.cross(cloud.normals[rows], forward)], offsets)
    # Over a crease, a neighbour keeps its distance.
    length = np.linalg.norm(flat, axis=0)
    along, across = flat * np.linalg.norm(offsets, axis=1) / np.where(length > 0, length, 1)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(rows, values)[rows]

    weights = faces * np.maximum(-along, 0)
    left, right = (total(weights * np.maximum(sign * across, 0)) for sign in (1, -1))
    both = np.minimum(left, right) > 1e-3 * np.maximum(left, right)
    weights *= np.where(both, np.where(across > 0, right, left), 1)
    weights /= np.maximum(total(weights), np.finfo(float).tiny)
    behind, aside = -total(weights * along), total(weights * across)
    # Where the flow enters, the neighbours lie to its side, and the weights fade to nothing.
    weights *= behind / np.maximum(behind**2 + aside**2, (0.02 * surface.spacing[rows]) ** 2)
    return speed * weights
