"""The operator -v·grad, made stable on uneven points.

Gradient rows alone let modes at the scale of the spacing grow. Each point is therefore also
pulled towards a polynomial fit of its neighbours. A smooth field lies on that fit to one order
more than the scheme's, so the order is kept; a rough one is damped as by upwinding.
"""

import numpy as np
from scipy import sparse

from ..discretization import Discretization
from .diffusivity import balanced

# The pull towards the fit, in units of the gradient row's size. More is safer and less accurate.
_DAMPING = 1.0
# The fit's Gaussian window, over its support's radius. Wider damps longer waves too.
_WINDOW = 0.5
# Points fitted at a time, which bounds the memory.
_CHUNK = 4096


def advection_matrix(surface: Discretization, velocity: np.ndarray) -> sparse.csr_array:
    """The (m, m) matrix of -v·grad u. The normal part of the (m, d) velocity is ignored."""
    normals = surface.normals
    velocity = velocity - np.sum(velocity * normals, axis=1, keepdims=True) * normals
    parts = zip(velocity.T, surface.gradient, strict=True)
    transport = -sum(sparse.diags_array(speed) @ gradient for speed, gradient in parts)
    # One-sided rows extrapolate where the flow enters, and an unresolved surface has no fit.
    rough = surface.low_order | surface.rim
    smooth = sparse.diags_array(1.0 - rough) @ transport
    pull = _DAMPING * abs(smooth).sum(axis=1)
    weights = np.zeros(surface.neighbors.shape)
    for start in range(0, len(rough), _CHUNK):
        rows = np.arange(start, min(start + _CHUNK, len(rough)))
        fitted, upwinded = rows[pull[rows] > 0], rows[rough[rows]]
        weights[fitted] = pull[fitted, None] * _fit_weights(surface, fitted, velocity[fitted])
        weights[upwinded] = _upwind_weights(surface, upwinded, velocity[upwinded])
    weights[:, 0] = 0
    rows, slots = np.nonzero(weights)
    entries = weights[rows, slots], (rows, surface.neighbors[rows, slots])
    return (smooth + balanced(sparse.csr_array(entries, smooth.shape))).tocsr()


def _flow_coordinates(
    surface: Discretization, rows: np.ndarray, velocity: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Neighbours' offsets along and across the flow over the support's radius, a window, and it."""
    neighbors = surface.neighbors[rows]
    offsets = surface.points[neighbors] - surface.points[rows, None]
    offsets[neighbors < 0] = 0
    distance = np.linalg.norm(offsets, axis=2)
    radius = np.maximum(distance.max(axis=1, keepdims=True), np.finfo(float).tiny)
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    forward = velocity / np.where(speed > 0, speed, 1)
    sideways = np.cross(surface.normals[rows], forward) if surface.dim == 3 else 0 * forward
    along, across = (
        np.einsum("pkd,pd->pk", offsets, axis) / radius for axis in (forward, sideways)
    )
    return along, across, distance / radius, radius


def _fit_weights(surface: Discretization, rows: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The weights that give a least-squares polynomial's value at each point."""
    along, across, distance, _ = _flow_coordinates(surface, rows, velocity)
    window = np.exp(-((distance / _WINDOW) ** 2)) * (surface.neighbors[rows] >= 0)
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
    # A lopsided support's fit leans on the point itself, and must not pull less for that.
    return weights / np.maximum(np.abs(weights[:, 1:]).sum(axis=1, keepdims=True), 1e-6)


def _upwind_weights(surface: Discretization, rows: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Positive weights on upstream neighbours, exact for a linear field where both sides exist."""
    along, across, distance, radius = _flow_coordinates(surface, rows, velocity)
    upstream = np.maximum(-along, 0)
    weights = upstream * (upstream / np.maximum(distance, 1e-3)) ** 4 * np.exp(-16 * distance**2)
    left, right = (np.sum(weights * np.maximum(s * across, 0), 1, keepdims=True) for s in (1, -1))
    both = np.minimum(left, right) > 1e-3 * np.maximum(left, right)
    weights *= np.where(both, np.where(across > 0, right, left), 1)
    total = np.sum(weights, axis=1, keepdims=True)
    total[total == 0] = 1
    behind, aside = (np.sum(weights * x, axis=1, keepdims=True) / total for x in (upstream, across))
    # Where the flow enters, the neighbours lie to its side, and the weights fade to nothing.
    reach = behind / np.maximum(behind**2 + aside**2, 1e-4)
    return np.linalg.norm(velocity, axis=1, keepdims=True) / radius * reach * weights / total
