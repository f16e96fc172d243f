"""The operator -v·grad, made stable on uneven points.

Gradient rows alone let modes at the scale of the spacing grow. Each point is therefore also
pulled towards a polynomial fit of its neighbours. A smooth field lies on that fit to one order
more than the scheme's, so the order is kept; a rough one is damped as by upwinding. Where no fit
can be trusted, first-order upwind rows take over.
"""

import numpy as np
from scipy import sparse

from ..compiled.threads import map_chunks
from ..discretization import Discretization
from .diffusivity import balanced

# The pull towards the fit, in units of the gradient row's size. More is safer, costs little
# accuracy, and shortens explicit steps.
_DAMPING = 1.5
# A row with a smaller share of its neighbours upstream would extrapolate from downstream.
_UPSTREAM_SHARE = 0.1
# A row with a larger share of under-resolved neighbours is not trusted either.
_ROUGH_SHARE = 0.2


def advection_matrix(surface: Discretization, velocity: np.ndarray) -> sparse.csr_array:
    """The (m, m) matrix of -v·grad u. The normal part of the (m, d) velocity is ignored."""
    normals, neighbors = surface.normals, surface.neighbors
    velocity = velocity - np.sum(velocity * normals, axis=1, keepdims=True) * normals
    speed = np.linalg.norm(velocity, axis=1)
    forward = velocity / np.where(speed > 0, speed, 1)[:, None]
    frames = np.stack([forward, np.cross(normals, forward) if surface.dim == 3 else 0 * forward])

    fits = map_chunks(lambda rows: _fit_weights(surface, frames, rows), len(speed))
    weights, upstream = (np.concatenate(part) for part in zip(*fits, strict=True))
    rows, slots = np.nonzero(weights)
    fit = sparse.csr_array(
        (weights[rows, slots], (rows, neighbors[rows, slots])), (len(speed),) * 2
    )
    parts = zip(velocity.T, surface.gradient, strict=True)
    transport: sparse.csr_array = -sum(sparse.diags_array(v) @ partial for v, partial in parts)
    transport += sparse.diags_array(_DAMPING * abs(transport).sum(axis=1)) @ balanced(fit)

    rough = np.append(surface.low_order, True)[neighbors]
    upwind = rough[:, 0] | (rough.mean(axis=1) > _ROUGH_SHARE) | surface.rim
    upwind |= upstream < _UPSTREAM_SHARE
    smooth = sparse.diags_array(1.0 - upwind) @ transport
    return (smooth + sparse.diags_array(speed * upwind) @ _upwind_rows(surface, frames)).tocsr()


def _fit_weights(
    surface: Discretization, frames: np.ndarray, rows: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Neighbours' weights in a polynomial fit at each point, and the share that is upstream."""
    neighbors = surface.neighbors[rows]
    offsets = surface.points[neighbors] - surface.points[rows, None]
    offsets[neighbors < 0] = 0
    distance = np.linalg.norm(offsets, axis=2)
    radius = np.maximum(distance.max(axis=1, keepdims=True), np.finfo(float).tiny)
    along, across = np.einsum("pkd,apd->apk", offsets, frames[:, rows]) / radius
    window = np.exp(-((distance / radius) ** 2)) * (neighbors >= 0)
    degree = surface.order
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    monomials = np.stack(
        [along**i * across**j for i, j in powers if surface.dim == 3 or j == 0], axis=1
    )
    moments = (monomials * window[:, None]) @ monomials.transpose(0, 2, 1)
    # The ridge serves supports that do not determine the polynomial, such as two scan lines.
    identity = np.eye(monomials.shape[1])
    coefficients = np.linalg.solve(moments + 1e-13 * identity, identity[0])
    weights = window * np.einsum("pl,plk->pk", coefficients, monomials)
    weights[:, 0] = 0
    # A lopsided support's fit leans on the point itself, and must not pull less for that.
    weights /= np.maximum(np.abs(weights).sum(axis=1, keepdims=True), 1e-6)
    return weights, np.mean(along[:, 1:] < 0, axis=1)


def _upwind_rows(surface: Discretization, frames: np.ndarray) -> sparse.csr_array:
    """Rows for unit speed, with positive weights on the Voronoi neighbours that lie upstream.

    They are exact for a linear field where such neighbours lie on both sides of the flow.
    """
    edges = surface.stiffness.tocoo()
    rows, columns = edges.row, edges.col
    offsets = surface.points[columns] - surface.points[rows]
    flat = np.einsum("ed,aed->ae", offsets, frames[:, rows])
    # Over a crease, a neighbour keeps its distance.
    length = np.linalg.norm(flat, axis=0)
    along, across = flat * np.linalg.norm(offsets, axis=1) / np.where(length > 0, length, 1)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(rows, values, edges.shape[0])[rows]

    weights = np.maximum(edges.data, 0) * np.maximum(-along, 0)
    left, right = (total(weights * np.maximum(sign * across, 0)) for sign in (1, -1))
    both = np.minimum(left, right) > 1e-3 * np.maximum(left, right)
    weights *= np.where(both, np.where(across > 0, right, left), 1)
    weights /= np.maximum(total(weights), np.finfo(float).tiny)
    behind, aside = -total(weights * along), total(weights * across)
    # Where the flow enters, the neighbours lie to its side, and the weights fade to nothing.
    weights *= behind / np.maximum(behind**2 + aside**2, (0.02 * surface.spacing[rows]) ** 2)
    return balanced(sparse.csr_array((weights, (rows, columns)), edges.shape))
