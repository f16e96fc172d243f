"""A smooth function that is negative at inside voxels, and positive at their outside neighbours.

It is a support vector machine whose kernel is a polyharmonic spline, so nothing pulls it inward.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter, map_coordinates, spline_filter
from scipy.spatial import KDTree

from ..compiled.jit import jit

LevelSet = Callable[[np.ndarray], np.ndarray]

# A smaller patch is never split, or noise would split it without end; a larger one always is.
_FEWEST_VOXELS, _MOST_VOXELS = 6000, 40_000
# The share of a patch's voxels that may be left to bumps, which are faster but less smooth.
_MISSED = 0.06
# Each monomial up to degree 3, as three factors among (1, x, y, z).
_MONOMIALS = np.array(list(combinations_with_replacement(range(4), 3)))


def fit_level_set(voxels: np.ndarray, sides: np.ndarray, spacing: np.ndarray) -> LevelSet:
    """A function of (n, 3) indices that has the signs `sides` at the `voxels`."""
    axis = (extent := np.ptp(voxels, axis=0)).argmax()
    middle, overlap = voxels[:, axis].min() + extent[axis] / 2, 3 + extent[axis] / 20
    if (room := 1 - len(voxels) / _MOST_VOXELS) > 0:
        spline, gaps = _fit_spline(voxels, sides, spacing)
        if np.mean(gaps <= 0) <= _MISSED * min(3 * room**2, 1) or len(voxels) < _FEWEST_VOXELS:
            return spline if (gaps > 0).all() else _with_bumps(spline, voxels, sides, gaps, spacing)
    halves = (sign * (voxels[:, axis] - middle) > -overlap - 1 for sign in (-1, 1))
    lower, upper = (fit_level_set(voxels[half], sides[half], spacing) for half in halves)

    def blend(points: np.ndarray) -> np.ndarray:
        t = np.clip((points[:, axis] - middle + overlap) / (2 * overlap), 0, 1)
        step, values = t**3 * (10 - 15 * t + 6 * t**2), np.zeros(len(points))
        for half, weight in (lower, 1 - step), (upper, step):
            if (near := weight > 0).any():
                values[near] += weight[near] * half(points[near])
        return values

    return blend


def _fit_spline(
    voxels: np.ndarray, sides: np.ndarray, spacing: np.ndarray
) -> tuple[LevelSet, np.ndarray]:
    """The stiffest spline that separates the voxels, and how far each is on its own side."""
    middle = voxels.mean(axis=0)
    scale = spacing / np.linalg.norm((voxels - middle) * spacing, axis=1).max()
    points = (voxels - middle) * scale
    # A tree's order spreads the centres evenly. The cost grows with the square of their number.
    stride = len(points) // min(200, 2 * int(len(points) ** 0.5))
    centres = points[KDTree(points).indices[stride // 2 :: stride]].T.copy()
    rows = _terms(points, centres) @ (basis := _energy_basis(centres)) * sides[:, None]
    weights, before = np.zeros(basis.shape[1]), len(points)
    for stiffness in 30.0 ** -np.arange(8):
        weights = _widest_margin(rows, weights, stiffness)
        gaps = rows @ weights - 0.01  # so that no triangle shrinks to a voxel's centre
        missed, few = (gaps <= 0).sum(), len(points) // 4000 if stiffness < 1 else 0
        # A softer spline would only ring for the last few voxels, or for noise and creases.
        if missed <= few or (missed > 0.7 * before and stiffness < 1e-3):
            break
        before = missed
    size = abs(gaps).mean()  # patches are blended, so their slopes must be alike
    coefficients = basis @ weights / size

    def spline(indices: np.ndarray) -> np.ndarray:
        chunks = np.array_split((indices - middle) * scale, len(indices) // 1000 + 1)
        return np.concatenate([_terms(chunk, centres) @ coefficients for chunk in chunks])

    return spline, gaps / size


def _terms(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """For each point, the seventh power of its distance to each centre, then its monomials."""
    terms = np.empty((len(points), centres.shape[1] + len(_MONOMIALS)))
    _fill_terms(points, centres, terms)
    return terms


@jit
def _fill_terms(points: np.ndarray, centres: np.ndarray, terms: np.ndarray) -> None:
    for i, (x, y, z) in enumerate(points):
        for j in range(centres.shape[1]):
            square = (x - centres[0, j]) ** 2 + (y - centres[1, j]) ** 2 + (z - centres[2, j]) ** 2
            terms[i, j] = square * square * square * np.sqrt(square)
        factors = 1.0, x, y, z
        for j, (a, b, c) in enumerate(_MONOMIALS):
            terms[i, centres.shape[1] + j] = factors[a] * factors[b] * factors[c]


def _energy_basis(centres: np.ndarray) -> np.ndarray:
    """Combinations of the terms, in which the spline's energy is the sum of squared weights."""
    kernel, monomials = np.hsplit(_terms(centres.T.copy(), centres), [centres.shape[1]])
    free = np.linalg.qr(monomials, "complete")[0][:, len(_MONOMIALS) :]
    root = np.linalg.cholesky(free.T @ kernel @ free + 1e-10 * np.eye(free.shape[1]))
    # Quadrics cost almost nothing, so a cell is continued as one beyond its last slice.
    polynomials = np.diag(np.where(_MONOMIALS.all(axis=1), 10.0, 1000.0))
    return block_diag(np.linalg.solve(root, free.T).T, polynomials)


def _widest_margin(rows: np.ndarray, weights: np.ndarray, stiffness: float) -> np.ndarray:
    """Minimise stiffness·|w|² + Σ max(0, 1 − row·w)² by Newton's method, from `weights`."""
    lack = 1 - rows @ weights
    for _ in range(12):
        close = np.flatnonzero(lack > 0)
        sample = rows[close[:: (stride := len(close) // 1500 + 1)]]
        hessian = sample.T @ sample * stride + stiffness * np.eye(len(weights))
        step = np.linalg.solve(hessian, np.maximum(lack, 0) @ rows - stiffness * weights)
        change, length = rows @ step, 1.0
        for _ in range(4):  # the same method along the step
            moved = change * (lack > length * change)
            slope = moved @ lack - stiffness * weights @ step
            length = slope / (moved @ moved + stiffness * step @ step or 1)
        weights, lack = weights + length * step, lack - length * change
        if abs(change[close]).max(initial=0) < 0.5:
            break
    return weights


def _with_bumps(
    spline: LevelSet, voxels: np.ndarray, sides: np.ndarray, gaps: np.ndarray, spacing: np.ndarray
) -> LevelSet:
    """Add Gaussian bumps that take each missed voxel a little way to its own side."""
    corner, wanted = voxels.min(axis=0) - 3, 0.01 + 0.3 * np.maximum(-gaps, 0) - gaps
    at = tuple((voxels - corner).T)
    grid, heights = np.zeros((2, *np.ptp(voxels, axis=0) + 7), np.float32)
    for width in 2.5, 2, 1.5, 1.2, 1, 0.7, 0:  # wide ones bend less; the last moves single voxels
        heights[at] = (lack := np.maximum(wanted - sides * grid[at], 0)) > 0
        crowding = gaussian_filter(heights, width / spacing, truncate=3)[at]
        heights[at] = sides * lack / np.where(lack > 0, crowding, 1)
        grid += gaussian_filter(heights, width / spacing, truncate=3)
    grid = spline_filter(grid)
    return lambda x: spline(x) + map_coordinates(grid, (x - corner).T, prefilter=False)
