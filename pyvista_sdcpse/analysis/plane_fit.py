"""Least-squares polynomials in a point's tangent plane, under a window that is nearly flat."""

import numpy as np

from ..finite_volume.cells import tangent_frames
from ..fitting.monomials import evaluate, exponents
from ..geometry.prepare import Cloud


def fit_weights(cloud: Cloud, near: np.ndarray, degree: int, width: float) -> np.ndarray:
    """(p, k, dim) weights on supports, for the fit's value and its slopes along `tangent_frames`.

    `width` is that of the Gaussian window, over the support's radius.
    """
    offsets = (cloud.points[near] - cloud.points[near[:, :1]]) * (near >= 0)[..., None]
    distance = np.linalg.norm(offsets, axis=2)
    radius = np.maximum(distance.max(axis=1, keepdims=True), 1e-150)
    flat = offsets @ tangent_frames(cloud.normals[near[:, 0]], cloud.dim).swapaxes(1, 2)
    monomials = evaluate(flat / radius[..., None], exponents(cloud.dim - 1, degree))
    weighted = monomials * (np.exp(-((distance / radius / width) ** 2)) * (near >= 0))[..., None]
    # The ridge serves supports that do not determine the polynomial, such as two scan lines.
    identity = np.eye(monomials.shape[2])
    moments = monomials.swapaxes(1, 2) @ weighted + 1e-13 * identity
    weights = weighted @ np.linalg.solve(moments, identity[:, : cloud.dim])
    weights[..., 1:] /= radius[..., None]
    return weights
