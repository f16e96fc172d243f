"""Least-squares polynomials in a point's tangent plane, under a window that is nearly flat."""

import numpy as np

from ..fitting.frames import local_coordinates
from ..fitting.least_squares import LeastSquares
from ..fitting.monomials import evaluate, exponents
from ..geometry.cloud import Cloud


def fit_weights(cloud: Cloud, near: np.ndarray, degree: int, width: float) -> np.ndarray:
    """(p, k, dim) weights on supports, for the fit's value and its slopes along `tangent_frames`.

    `width` is that of the Gaussian window, over the support's radius.
    """
    terms, window, radius = _pose(cloud, near, degree, width)
    weights = LeastSquares(terms, window).weights(np.eye(terms.shape[2], cloud.dim))
    weights[..., 1:] /= radius[..., None]
    return weights


def damping_weights(cloud: Cloud, near: np.ndarray, degree: int) -> np.ndarray:
    """(p, k) weights that pull each point towards its neighbours' fit. Their sizes sum to one."""
    terms, window, _ = _pose(cloud, near, degree, 1.0)
    window[:, 0] = 0
    weights = LeastSquares(terms[..., 1:], window).damping(window)
    return weights / np.maximum(np.abs(weights).sum(axis=1, keepdims=True), 1e-6)


def _pose(cloud: Cloud, near: np.ndarray, degree: int, width: float) -> tuple[np.ndarray, ...]:
    places, distance = local_coordinates(cloud.points, cloud.normals, near, cloud.dim)
    radius = np.maximum(distance.max(axis=1, keepdims=True), 1e-150)
    terms = evaluate(places / radius[..., None], exponents(cloud.dim - 1, degree))
    return terms, np.exp(-((distance / radius / width) ** 2)) * (near >= 0), radius
