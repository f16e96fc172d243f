"""Damping between a thinned row and the nearest neighbours that it skips.

Without it a regular grid with crowded lines falls apart into interleaved grids, which exchange no
heat.
"""

import numpy as np
from scipy.sparse import csr_array

from ..compiled.csr import Block, to_matrices
from ..compiled.threads import BATCH, map_chunks
from ..fitting import monomials
from ..fitting.frames import local_coordinates
from ..fitting.least_squares import LeastSquares
from ..geometry.cloud import Cloud
from .windows import gaussian

# So many neighbours are coupled, each with this share of the row's centre. More smooths faster
# along a crowded line, and lets the fit's error disturb longer waves.
_SKIPPED, _STRENGTH = 6, 0.1


def couple_skipped(cloud: Cloud, matrix: csr_array, rows: np.ndarray, degree: int) -> csr_array:
    """The Laplacian with that damping in the given rows, which have thinned supports."""
    if not len(rows):
        return matrix
    skipped = cloud.supports.unthinned().query(_SKIPPED, rows)[0][:, 1:]
    distance = np.linalg.norm(cloud.points[skipped] - cloud.points[rows, None], axis=2)
    coupled = (skipped >= 0) & (distance < cloud.supports.separation[rows, None])
    columns = np.hstack([cloud.neighbors[rows], np.where(coupled, skipped, -1)])
    parts = map_chunks(lambda at: _weights(cloud, columns[at], degree), len(rows), size=BATCH)
    weights = np.concatenate(parts) * (-_STRENGTH * matrix.diagonal()[rows, None])
    order = np.argsort(columns < 0, axis=1, kind="stable")
    columns, weights = (np.take_along_axis(array, order, 1) for array in (columns, weights))
    return matrix + to_matrices([Block(rows, columns, weights[None])], matrix.shape)[0]


def _weights(cloud: Cloud, columns: np.ndarray, degree: int) -> np.ndarray:
    """One on each skipped neighbour, in the last columns, less the support's fit there."""
    places, distance = local_coordinates(cloud.points, cloud.normals, columns, cloud.dim)
    radius = cloud.radius[columns[:, :1]]
    powers = monomials.exponents(cloud.dim - 1, degree, 1)
    fitted = np.arange(columns.shape[1]) < columns.shape[1] - _SKIPPED
    window = gaussian(distance / radius) * fitted
    fit = LeastSquares(monomials.evaluate(places / radius[..., None], powers), window)
    weights = fit.damping(1.0 * ((columns >= 0) & ~fitted))
    # A fit with large weights is ill-posed, and its damping is weakened to match.
    weights /= np.maximum(np.abs(weights[:, fitted]).sum(axis=1, keepdims=True) / 2, 1)
    weights[:, 0] = -weights[:, 1:].sum(axis=1)
    return weights
