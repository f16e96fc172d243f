"""The lowest modes of a Laplacian on one connected piece, by the method that suits its size."""

import numpy as np
from scipy import sparse

from ..errors import SurfaceError
from ..petsc import eps
from ..petsc.library import has_package
from .arnoldi import arnoldi, random_rows, real_modes
from .block_modes import Eigenproblem, block_modes
from .dense import eig
from .linear import LinearSolver
from .progress import Progress

# A piece of up to this many points is solved densely, which is then quicker than iterating.
_DENSE = 200
# Modes found beyond those wanted, so that no cluster or complex pair is cut short.
_SPARE = 8
# Block iteration is the quicker above so many entries, given so many points for each mode.
_BLOCK_ENTRIES, _BLOCK_POINTS = 400_000, 150
# Hundreds of solves repay a factorisation of a matrix of up to this many entries.
_DIRECT_ENTRIES = 30_000_000
# SLEPc, on a factorisation by MUMPS, is used up to this many entries. It converges to rounding.
_SLEPC_ENTRIES = 3_000_000
_SOLVES_PER_MODE = 4  # that Arnoldi's method takes, roughly; only its progress bar uses this


def lowest_modes(
    problem: Eigenproblem, count: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending values, and real columns whose leading ones span the leading modes."""
    layout, matrix = problem.layout, problem.matrix
    size, entries = layout.sum(matrix.shape[0]), layout.sum(matrix.nnz)
    if size <= max(_DENSE, 5 * (count + _SPARE)):
        return _dense_modes(problem, count)
    slepc, alone = problem.backend == "petsc" and eps.is_installed(), layout.sum(1) == 1
    most = _SLEPC_ENTRIES if slepc and has_package("mumps") else _BLOCK_ENTRIES
    by_blocks = (entries > most and size > _BLOCK_POINTS * count) or not (slepc or alone)
    if by_blocks and (found := block_modes(problem, count, progress)):
        return found
    if not (slepc or alone):
        raise SurfaceError(
            "The eigenvalues did not converge by block iteration, and SLEPc, which would take "
            "over, is missing. Install slepc4py (see docs/petsc.md), or use one rank."
        )
    shifted = matrix + sparse.eye_array(*matrix.shape)
    solver = LinearSolver(
        shifted, problem.backend, direct=entries <= _DIRECT_ENTRIES, layout=layout
    )
    solves = 0

    def invert(vector: np.ndarray) -> np.ndarray:
        nonlocal solves
        progress(min((solves := solves + 1) / (_SOLVES_PER_MODE * (count + _SPARE)), 0.99))
        return solver.solve(vector)

    start = random_rows(layout, 1, matrix.shape[0])[0]
    if slepc:
        inverses, vectors = eps.largest_modes(invert, start, count + _SPARE, layout.comm)
    else:
        inverses, vectors = arnoldi(invert, start, count + _SPARE)
    values, vectors = real_modes(1 / inverses - 1, vectors)
    return values[:count], vectors[:, :count]


def _dense_modes(problem: Eigenproblem, count: int) -> tuple[np.ndarray, np.ndarray]:
    matrix, layout, root = problem.matrix, problem.layout, np.sqrt(problem.areas)
    own, entries = layout.numbers(matrix.shape[0]), matrix.tocoo()
    dense = np.zeros((layout.sum(len(own)),) * 2)
    weights = entries.data * root[entries.row] / layout.with_ghosts(root)[entries.col]
    np.add.at(dense, (own[entries.row], layout.with_ghosts(own)[entries.col]), weights)
    values, vectors = real_modes(*eig(layout.sum(dense), problem.linear is not None))
    return values[:count], vectors[own, :count] / root[:, None]
