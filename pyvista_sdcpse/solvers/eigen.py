"""The lowest modes of a Laplacian on one connected piece, by the method that suits its size."""

import numpy as np
from scipy import sparse

from ..errors import SurfaceError
from ..petsc import eps
from .block_modes import block_modes, with_guards
from .dense import eig, real_modes
from .gmres import Product
from .linear import DIRECT_FOR_MANY, FALLBACK_ENTRIES, LinearSolver
from .lobpcg import Eigenproblem
from .progress import Progress

# A piece of up to this many points is solved densely, which is then quicker than iterating.
_DENSE = 200


def lowest_modes(
    problem: Eigenproblem, count: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending values, and real columns whose leading ones span the leading modes."""
    layout, matrix = problem.layout, problem.matrix
    size, entries = layout.sum(matrix.shape[0]), layout.sum(matrix.nnz)
    if size <= max(_DENSE, 5 * (sought := with_guards(count))):
        return _dense_modes(problem, count)
    slepc, alone = problem.backend == "petsc" and eps.is_installed(), layout.sum(1) == 1
    # On a small piece a factorisation is affordable, and its modes are exact to rounding.
    by_blocks = entries > DIRECT_FOR_MANY or not (slepc or alone)
    if by_blocks and (found := block_modes(problem, count, progress)):
        return found
    if not (slepc or alone):
        raise SurfaceError(
            "The eigenvalues did not converge by block iteration, and SLEPc, which would take "
            "over, is missing. Install slepc4py (see docs/petsc.md), or use one rank."
        )
    shifted = matrix + sparse.eye_array(*matrix.shape)
    direct, solves = entries <= FALLBACK_ENTRIES, 0
    solver = LinearSolver(shifted, problem.backend, direct=direct, layout=layout)

    def invert(vector: np.ndarray) -> np.ndarray:
        nonlocal solves
        progress((solves := solves + 1) / (solves + sought))  # each mode takes a few
        return solver.solve(vector)

    start = layout.random_rows(1, matrix.shape[0])[0]
    if slepc:
        inverses, vectors = eps.largest_modes(invert, start, sought, layout.comm)
    else:
        inverses, vectors = arnoldi(invert, start, sought)
    values, vectors = real_modes(1 / inverses - 1, vectors)
    return values[:count], vectors[:, :count]


def arnoldi(invert: Product, start: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A linear map's largest complex values, and their vectors as columns, by ARPACK."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    try:
        # It converges to rounding, which lets every copy of a repeated value emerge.
        return eigs(LinearOperator((len(start),) * 2, invert, dtype=float), count, v0=start)
    except ArpackError as error:
        raise SurfaceError(
            f"The eigenvalues did not converge ({error}). Keep stabilize=True, or lower k."
        ) from error


def _dense_modes(problem: Eigenproblem, count: int) -> tuple[np.ndarray, np.ndarray]:
    matrix, layout, root = problem.matrix, problem.layout, np.sqrt(problem.areas)
    own, entries = layout.numbers(matrix.shape[0]), matrix.tocoo()
    dense = np.zeros((layout.sum(len(own)),) * 2)
    weights = entries.data * root[entries.row] / layout.with_ghosts(root)[entries.col]
    np.add.at(dense, (own[entries.row], layout.with_ghosts(own)[entries.col]), weights)
    values, vectors = real_modes(*eig(layout.sum(dense), problem.linear is not None))
    return values[:count], vectors[own, :count] / root[:, None]
