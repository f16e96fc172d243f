"""Surface DC-PSE in plain NumPy.

This is the statement of the method, the check on the compiled assembly, and the path for kernel
bases with trial functions of their own. Lengths are in units of the cutoff.
"""

import numpy as np

from ..fitting import monomials
from .scheme import LARGEST_DEFECT, Scheme, Stencils


def extend_along_normals(
    points: np.ndarray, normals: np.ndarray, stencils: Stencils, layers: int
) -> np.ndarray:
    """Copy each neighbour along its own normal: offsets from the centre, (m, k, copies, 3)."""
    steps = np.arange(-layers, layers + 1)[:, None] * stencils.normal_spacing[:, None, None, None]
    offsets = points[stencils.neighbors] - stencils.centres[:, None]
    copies = offsets[:, :, None] + steps * normals[stencils.neighbors][:, :, None]
    return copies / stencils.cutoff[:, None, None, None]


def window_of_copies(z: np.ndarray, stencils: Stencils, scheme: Scheme) -> np.ndarray:
    """The window at each copy; zero beyond the cutoff, and at the centre itself."""
    distance = np.linalg.norm(z, axis=-1)
    window = np.interp(distance, np.linspace(0, 1, len(scheme.window)), scheme.window, right=0.0)
    window[stencils.neighbors < 0] = 0.0
    if scheme.total_order:
        window[:, 0, scheme.layers] = 0.0
    return window


def solve_moment_conditions(z: np.ndarray, window: np.ndarray, scheme: Scheme) -> np.ndarray:
    """The kernel η = w·(φ·a) at (m, c) copies, with a such that Σ η z^β = α! δ_αβ.

    The trial functions φ are the monomials z^β, unless the basis has its own.
    """
    tests = trials = monomials.evaluate(z, scheme.exponents)
    if scheme.functions is not None:
        values = scheme.functions(z.reshape(-1, scheme.dim), scheme.degree)
        trials = values.reshape(*window.shape, -1)
    left, right = (
        np.sqrt(np.einsum("mc,mcl->ml", window, f * f)) + 1e-300 for f in (tests, trials)
    )
    weighted = window[..., None] * trials / right[:, None]
    matrix = (tests / left[:, None]).swapaxes(1, 2) @ weighted
    # The pseudo-inverse copes with too few layers, and with more trial functions than conditions.
    kernel = weighted @ (np.linalg.pinv(matrix, rcond=1e-14) @ (scheme.targets.T / left[..., None]))
    defect = np.abs(tests.swapaxes(1, 2) @ kernel - scheme.targets.T).sum(axis=1, keepdims=True)
    return np.where(defect < LARGEST_DEFECT, kernel, np.nan)


def reduce_to_surface(kernel: np.ndarray, stencils: Stencils, scheme: Scheme) -> np.ndarray:
    """Add up the copies of each neighbour. The centre's weight makes the row act on f_q - f_p."""
    weights = kernel.sum(axis=2).transpose(2, 0, 1) / stencils.cutoff[:, None] ** scheme.total_order
    weights[..., 0] = (scheme.total_order == 0) - weights[..., 1:].sum(axis=-1)
    return weights


def reference_weights(
    points: np.ndarray, normals: np.ndarray, stencils: Stencils, scheme: Scheme
) -> np.ndarray:
    """The (derivatives, m, k) weights; NaN in rows whose support cannot meet the conditions."""
    z = extend_along_normals(points, normals, stencils, scheme.layers)[..., : scheme.dim]
    window = window_of_copies(z, stencils, scheme)
    z[window == 0] = 0.0
    rows = len(z)
    kernel = solve_moment_conditions(
        z.reshape(rows, -1, scheme.dim), window.reshape(rows, -1), scheme
    )
    return reduce_to_surface(kernel.reshape(*window.shape, -1), stencils, scheme)
