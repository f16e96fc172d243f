"""One exact time step of a stiff linear system, by Arnoldi's method on backward Euler."""

from collections.abc import Callable

import numpy as np

# More vectors allow longer steps where the matrix is far from normal, and cost memory.
_MAX_VECTORS = 80
# The estimate of the error compares the result with that of so many vectors before.
_STRIDE = 3
# Modes that backward Euler damps by this much are taken as gone; their sign is only noise.
_GONE = 1e-9


def euler_step_for(durations: np.ndarray) -> float:
    """The backward Euler step whose Krylov space best serves these ascending durations."""
    return 0.1 * float(np.sqrt(durations[0]) * np.sqrt(durations[-1]))


def increments(
    invert: Callable[[np.ndarray], np.ndarray],
    euler_increment: np.ndarray,
    ratios: np.ndarray,
    weights: np.ndarray,
    accuracy: float,
) -> np.ndarray | None:
    """The changes of u under du/dt = A u + b, or None if the step must be shorter.

    Parameters
    ----------
    invert : callable
        Applies the inverse of I - k A, for an Euler step k.
    euler_increment : (m,) array
        The change over one backward Euler step.
    ratios : (t,) array
        The durations, over k. The result has one row for each.
    weights : (m,) array
        Of an inner product in which A is nearly symmetric.
    accuracy : float
        The largest error allowed at any point.
    """
    size = np.sqrt(weights @ euler_increment**2)
    if size == 0:
        return np.zeros((len(ratios), len(weights)))
    basis = np.empty((_MAX_VECTORS + 1, len(weights)))
    basis[0] = euler_increment / size
    hessenberg = np.zeros((_MAX_VECTORS + 1, _MAX_VECTORS))
    probes, earlier = [0, len(ratios) // 2, -1], np.inf
    for count in range(1, _MAX_VECTORS + 1):
        vector = invert(basis[count - 1])
        for _ in range(2):
            overlap = basis[:count] @ (weights * vector)
            hessenberg[:count, count - 1] += overlap
            vector -= overlap @ basis[:count]
        hessenberg[count, count - 1] = norm = np.sqrt(weights @ vector**2)
        exhausted = norm < 1e-14
        if exhausted or count % _STRIDE == 1:
            with np.errstate(all="ignore"):
                coefficients = size * _coefficients(hessenberg[:count, :count], ratios)
                current = coefficients[probes] @ basis[:count]
                change, earlier = np.abs(current - earlier).max(), current
            if change <= accuracy or (exhausted and np.isfinite(current).all()):
                return coefficients @ basis[:count]
        if exhausted:
            break
        basis[count] = vector / norm
    return None


def _coefficients(hessenberg: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The exact increments in the Krylov basis, in units of the Euler increment."""
    damping, modes = np.linalg.eig(hessenberg)
    damping = np.where(np.abs(damping) < _GONE, _GONE, damping)
    exponent = ratios[:, None] * (1 - 1 / damping)
    growth = np.where(exponent == 0, 1, np.expm1(exponent) / exponent)
    start = np.linalg.solve(modes, np.eye(len(modes))[0])
    return ((ratios[:, None] * growth / damping * start) @ modes.T).real
