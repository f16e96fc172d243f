"""The lowest modes of a large, nearly symmetric matrix, by block iteration with a preconditioner.

This is Knyazev's LOBPCG with a nonsymmetric Rayleigh-Ritz step. Each iteration finds the best block
in the span of the last one, of its last step, and of its preconditioned residuals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..compiled.lanes import WIDTH
from ..compiled.threads import BATCH, map_chunks
from .dense import eig, real_modes
from .layout import Layout
from .progress import Progress, digits_gained

# The block starts from noise after so many cycles, which are cheaper than its own steps.
_SMOOTHING_CYCLES = 3
# The iteration has stalled if so many steps do not halve the error.
_PATIENCE = 8

# Takes rows, and writes to others.
Map = Callable[[np.ndarray, np.ndarray], None]


class Eigenproblem(NamedTuple):
    """-Δ on a piece, in units in which its area is 1."""

    matrix: csr_array
    areas: np.ndarray
    tangents: int  # the surface's dimension
    layout: Layout
    backend: str
    # The error that is allowed in a vector, given its value. Krylov methods do better anyway.
    tolerance: Callable[[float], float]
    linear: csr_array | None = None  # as in `LaplacianRows`


def lowest_block(
    problem: Eigenproblem,
    multiply: Map,
    precondition: Map,
    size: int,
    wanted: int,
    dtype: type[np.floating],
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Ascending values, and orthonormal rows whose leading ones span their modes; None if stalled.

    Of the `size` rows that are iterated on, only the `wanted` have to converge.
    """
    layout, symmetric, length = problem.layout, problem.linear is not None, len(problem.areas)
    # The block, its last step, and the new directions; then those directions' products.
    basis, work = np.empty((3 * size, length), dtype), np.empty((size, length), dtype)
    np.multiply(layout.random_rows(size, length), np.sqrt(problem.areas), out=basis[:size])
    projected, values, errors = np.empty((0, 0)), np.full(size, np.inf), np.ones(size)
    known, new, history, rounding = 0, size, [np.inf] * _PATIENCE, np.finfo(dtype).eps

    def overlap(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        parts = map_chunks(lambda at: rows[:, at] @ others[:, at].T, length)
        return layout.sum(sum(parts, np.zeros((len(rows), len(others)))))

    for _ in range(_SMOOTHING_CYCLES):
        precondition(basis[:size], basis[:size])
        squares, axes = np.linalg.eigh(overlap(basis[:size], basis[:size]))
        _combine(basis, axes / np.sqrt(np.abs(squares) + rounding * squares[-1]), basis)
    while True:
        count, directions = known + new, basis[known : known + new]
        overlaps = overlap(basis[:count], directions)
        matrix = np.zeros((count, count))
        matrix[:known, :known] = projected
        multiply(directions, work[:new])
        matrix[:, known:] = overlap(basis[:count], work[:new])
        matrix[known:, :known] = matrix[:known, known:].T
        for first in range(0, 0 if symmetric else known, size):
            some = slice(first, min(first + size, known))
            multiply(basis[some], images := work[: some.stop - first])
            matrix[known:, some] = overlap(directions, images)
        if known:
            errors[size - new :] = np.sqrt(np.diag(overlaps[known:]))
        if not np.isfinite(matrix).all():
            return None
        frame = _orthonormal_frame(overlaps, known, rounding**0.6)
        if frame.shape[1] < size:
            return None
        matrix = frame.T @ matrix @ frame
        earlier, (values, block) = values, real_modes(*eig(matrix, symmetric))
        values, block = values[:size], np.linalg.qr(block[:, :size])[0]

        # A mode that emerges late moves the values, even among those that had converged.
        goal = problem.tolerance(values[wanted - 1])
        doubts = np.maximum(errors, np.abs(values - earlier) / abs(values[wanted - 1]))[:wanted]
        unsettled = np.flatnonzero(doubts > goal)
        if not len(unsettled):
            break
        history.append(float(doubts.max()))
        if min(history[-_PATIENCE:]) > 0.5 * min(history[:-_PATIENCE]):
            return None
        progress(digits_gained(history[-1], goal))

        first = unsettled[0] // WIDTH * WIDTH
        step = block[:, first:] * (np.arange(len(block)) >= size)[:, None]
        kept = np.linalg.qr(np.hstack([block, step]))[0] if known else block
        _combine(basis, frame @ kept, basis)
        projected, known, new = kept.T @ matrix @ kept, kept.shape[1], size - first
        residuals = basis[known : known + new]
        multiply(basis[first:size], residuals)
        _combine(basis, -projected[:size, first:size], residuals, adds=True)
        precondition(residuals, residuals)

    # One step in full precision, since values have twice as many digits as their vectors.
    _combine(basis, frame @ block, work)
    basis = directions = residuals = work.astype(float)  # which frees the old basis
    multiply(basis, work := np.empty_like(basis))
    frame = _orthonormal_frame(overlap(basis, basis), 0, 0.0)
    values, block = real_modes(*eig(frame.T @ overlap(basis, work) @ frame, symmetric))
    _combine(basis, frame @ np.linalg.qr(block[:, :wanted])[0], work)
    return values[:wanted], work[:wanted]


def _orthonormal_frame(overlaps: np.ndarray, known: int, least: float) -> np.ndarray:
    """The combinations that are orthonormal. The `known` vectors already are, and stay.

    A direction is dropped if less than `least` of its squared length is new.
    """
    lengths = np.sqrt(np.maximum(np.diag(overlaps[known:]), 1e-300))
    along = overlaps[:known] / lengths
    squares, axes = np.linalg.eigh(overlaps[known:] / np.outer(lengths, lengths) - along.T @ along)
    axes = axes[:, squares > least] / np.sqrt(squares[squares > least])
    added = np.vstack([-along @ axes, axes / lengths[:, None]])
    return np.hstack([np.eye(len(overlaps), known), added])


def _combine(basis: np.ndarray, weights: np.ndarray, out: np.ndarray, adds: bool = False) -> None:
    """Set the first rows of `out` to combinations of those of `basis`, or add these to them."""
    (old, new), weights = weights.shape, weights.astype(basis.dtype)

    def work(at: slice) -> None:
        part = weights.T @ basis[:old, at]
        out[:new, at] = np.add(part, out[:new, at], out=part) if adds else part

    map_chunks(work, basis.shape[1], size=BATCH)
