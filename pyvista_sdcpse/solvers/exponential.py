"""One exact time step of a stiff linear system, by Arnoldi's method on backward Euler."""

from collections.abc import Callable

import numpy as np

from .layout import Layout
from .linear import ROUNDING
from .progress import Progress, digits_gained

# More vectors allow longer steps where the matrix is far from normal, and cost memory.
_MAX_VECTORS = 80
# The estimate of the error compares the result with that of so many vectors before.
_STRIDE = 3


def euler_step_for(durations: np.ndarray) -> float:
    """The backward Euler step whose Krylov space best serves these ascending durations."""
    return 0.1 * float(np.sqrt(durations[0]) * np.sqrt(durations[-1]))


def increments(
    invert: Callable[[np.ndarray, float], np.ndarray],
    euler_increment: np.ndarray,
    ratios: np.ndarray,
    weights: np.ndarray,
    accuracy: float,
    layout: Layout,
    progress: Progress,
) -> np.ndarray | None:
    """The changes of u under du/dt = A u + b, or None if the step must be shorter.

    Parameters
    ----------
    invert : callable
        Applies the inverse of I - k A, for an Euler step k, given the error that is allowed.
    euler_increment : (m,) array
        The change over one backward Euler step.
    ratios : (t,) array
        The durations, over k. The result has one row for each.
    weights : (m,) array
        Of an inner product in which A is nearly symmetric.
    accuracy : float
        The largest error allowed at any point.
    """

    def norm(vector: np.ndarray) -> float:
        return float(np.sqrt(layout.sum(np.einsum("i,i,i->", weights, vector, vector))))

    if (size := norm(euler_increment)) == 0:
        return np.zeros((len(ratios), len(weights)))
    basis = np.empty((_MAX_VECTORS + 1, len(weights)))
    basis[0] = euler_increment / size
    hessenberg = np.zeros((_MAX_VECTORS + 1, _MAX_VECTORS))
    probes, earlier = np.unique([0, len(ratios) // 2, len(ratios) - 1]), np.inf
    latest = min(size, 1.0)  # a bound on the coefficient of the newest vector
    for count in range(1, _MAX_VECTORS + 1):
        # Later vectors count for less, so their solves can be loose: that halves the iterations.
        vector = invert(basis[count - 1], accuracy / max(latest, ROUNDING))
        # With einsum, BLAS's threads stay asleep, which would compete with the solver's.
        for _ in range(2):
            overlap = layout.sum(np.einsum("ji,i->j", basis[:count], weights * vector))
            hessenberg[:count, count - 1] += overlap
            vector -= np.einsum("j,ji->i", overlap, basis[:count])
        hessenberg[count, count - 1] = remainder = norm(vector)
        exhausted = remainder < 1e-14
        with np.errstate(all="ignore"):
            coefficients = size * _coefficients(hessenberg[:count, :count], ratios)
            latest = float(np.fmin(np.abs(coefficients[:, -2:]).max(), 1.0))
            latest *= min(ratios[-1] * remainder, 1.0)
            if exhausted or count % _STRIDE == 1:
                current = np.einsum("tj,ji->ti", coefficients[probes], basis[:count])
                change = layout.largest(np.nan_to_num(current - earlier, nan=np.inf))
                if change <= accuracy or (exhausted and np.isfinite(coefficients).all()):
                    return coefficients @ basis[:count]
                earlier = current
                progress(digits_gained(change, accuracy))
        if exhausted:
            break
        basis[count] = vector / remainder
    return None


def _coefficients(hessenberg: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The exact increments in the Krylov basis, in units of the Euler increment."""
    damping, modes = np.linalg.eig(hessenberg)
    # Modes that backward Euler damps by half the digits are gone; their sign is only noise.
    damping = np.where(np.abs(damping) ** 2 < ROUNDING, ROUNDING**0.5, damping)
    exponent = ratios[:, None] * (1 - 1 / damping)
    growth = np.where(exponent == 0, 1, np.expm1(exponent) / exponent)
    start = np.linalg.solve(modes, np.eye(len(modes))[0])
    return ((ratios[:, None] * growth / damping * start) @ modes.T).real
