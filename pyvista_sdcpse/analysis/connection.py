"""Derivatives of tangent fields: scalar weights, applied to vectors carried into one plane.

The least rotation between two normals is parallel transport up to third order, so each derivative
keeps the order of its weights. Unlike a projection, it keeps a vector's length over a crease.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from ..geometry.local_fits import AGREEING


def tangent_part(vectors: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """(m, d) vectors without their component along the normals."""
    return vectors - np.einsum("md,md->m", vectors, normals)[:, None] * normals


def signed_like(normals: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(..., 3) normals, turned over where they oppose others, as at a one-sided surface's seam."""
    return np.where(np.vecdot(normals, others)[..., None] < -AGREEING, -normals, normals)


def turned_into(vectors: np.ndarray, normals: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(..., k, 3) tangents at (..., 3) normals, after the least rotation into other planes."""
    normals = signed_like(normals, others)
    middle = (normals + others) / (1 + np.vecdot(normals, others)[..., None])
    return vectors - np.vecdot(vectors, others[..., None, :])[..., None] * middle[..., None, :]


def transported(weights: Sequence[csr_array], normals: np.ndarray) -> list[csr_array]:
    """Matrices A_j with Σ_j A_j v_j = Σ_i weights_i (R v)_i.

    In the entry (p, q), R drops the normal part of v at q and turns the rest into the plane of p.
    So (R v)_i is v times the axis i, flattened at p and turned into the plane of q.
    """
    parts = []
    for axis, matrix in zip(np.eye(normals.shape[1]), weights, strict=True):
        here = np.repeat(normals, np.diff(matrix.indptr), axis=0)
        pattern = matrix.indices, matrix.indptr
        flat = matrix.data[:, None] * (axis - (here @ axis)[:, None] * here)
        entries = turned_into(flat[:, None], here, normals[matrix.indices])[:, 0]
        parts.append([csr_array((each, *pattern), matrix.shape) for each in entries.T])
    return [sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True)]


def turned(gradient: Sequence[csr_array], normals: np.ndarray) -> list[csr_array]:
    """The components of n × ∇."""

    def term(i: int, j: int) -> csr_array:
        return gradient[j % 3].multiply(normals[:, i % 3, None]).tocsr()

    return [term(i + 1, i + 2) - term(i + 2, i + 1) for i in range(3)]


def connection_laplacian(laplacian: csr_array, normals: np.ndarray) -> list[list[csr_array]]:
    """The matrix from each component j of a field to each component i of its Laplacian."""
    axes, nothing = range(normals.shape[1]), csr_array(laplacian.shape)
    return [transported([laplacian if j == i else nothing for j in axes], normals) for i in axes]
