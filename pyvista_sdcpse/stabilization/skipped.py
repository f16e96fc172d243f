"""Ties from a thinned row to the nearest neighbours that it skips.

Without them a regular grid with crowded lines falls apart into interleaved grids, which exchange
no heat. A tie acts on a neighbour's distance from a polynomial fit, and so keeps the order.
"""

import numpy as np
from scipy.sparse import csr_array

from ..compiled.csr import Block, to_matrices
from ..compiled.threads import map_chunks
from ..finite_volume.cells import tangent_frames
from ..fitting import monomials
from ..geometry.prepare import Cloud

# So many neighbours are tied, each with this share of the row's centre. More smooths faster along
# a crowded line, and lets the fit's error disturb longer waves.
_SKIPPED, _STRENGTH = 6, 0.1
_WIDTH = 0.45  # of the fit's Gaussian window, over the support's radius
_BATCH = 512  # rows at a time, which fit the cache


def couple_skipped(cloud: Cloud, matrix: csr_array, rows: np.ndarray, degree: int) -> csr_array:
    """The Laplacian with ties in the given rows, which have thinned supports."""
    if not len(rows):
        return matrix
    skipped = cloud.supports.unthinned().query(_SKIPPED, rows)[0][:, 1:]
    distance = np.linalg.norm(cloud.points[skipped] - cloud.points[rows, None], axis=2)
    tied = (skipped >= 0) & (distance < cloud.supports.separation[rows, None])
    near = cloud.neighbors[rows]
    columns = np.hstack([near, np.where(tied, skipped, -1)])
    parts = map_chunks(lambda at: _weights(cloud, columns[at], degree), len(rows), size=_BATCH)
    weights = np.concatenate(parts) * (-_STRENGTH * matrix.diagonal()[rows, None])
    order = np.argsort(columns < 0, axis=1, kind="stable")
    columns, weights = (np.take_along_axis(array, order, 1) for array in (columns, weights))
    return matrix + to_matrices([Block(rows, columns, weights[None])], matrix.shape)[0]


def _weights(cloud: Cloud, columns: np.ndarray, degree: int) -> np.ndarray:
    """One on each skipped neighbour, in the last columns, less the fit's value there."""
    centres, present = columns[:, 0], columns >= 0
    offsets = (cloud.points[columns] - cloud.points[centres, None]) * present[..., None]
    offsets /= cloud.radius[centres, None, None]
    frames = tangent_frames(cloud.normals[centres], cloud.dim).swapaxes(1, 2)
    powers = monomials.exponents(cloud.dim - 1, degree, 1)
    terms = monomials.evaluate(offsets @ frames, powers)
    fitted, wanted = terms[:, :-_SKIPPED], terms[:, -_SKIPPED:].sum(axis=1)
    window = np.exp(-np.sum(offsets[:, :-_SKIPPED] ** 2, axis=2) / _WIDTH**2)
    weighted = fitted * window[..., None]
    moments = fitted.swapaxes(1, 2) @ weighted
    ridge = (1e-13 * np.einsum("mll->ml", moments) + 1e-100)[..., None] * np.eye(len(powers))
    fit = (weighted @ np.linalg.solve(moments + ridge, wanted[..., None]))[..., 0]
    weights = np.hstack([-fit, present[:, -_SKIPPED:]])
    # A fit with large weights is ill-posed, and its tie is weakened to match.
    weights /= np.maximum(np.abs(fit).sum(axis=1, keepdims=True) / 2, 1)
    weights[:, 0] = -weights[:, 1:].sum(axis=1)
    return weights
