"""Eigenmodes with no factorisation: noise, refined in blocks with multigrid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..compiled.jit import jit
from ..compiled.lanes import WIDTH
from ..compiled.threads import map_chunks, map_strips
from .arnoldi import random_rows
from .gmres import Product
from .layout import Layout
from .linear import LinearSolver
from .lobpcg import Problem, lowest_block
from .multigrid import empty_multivector, product
from .progress import Progress

# The block has at least this many times the wanted modes, and this many more. They speed up the
# last wanted ones.
_GUARDED, _LEAST_GUARDS = 1.25, 4
# The block starts from noise after so many cycles. Many more would leave only the lowest modes.
_SMOOTHING_CYCLES = 2
# The preconditioner is shifted by this share of the highest value, which it then serves best.
_SHIFT = 0.3


@dataclass(frozen=True)
class Eigenproblem:
    """-Δ on a piece, in units in which its area is 1."""

    matrix: sparse.csr_array
    areas: np.ndarray
    tangents: int  # the surface's dimension
    layout: Layout
    backend: str
    # The error that is allowed in a vector, given its value. Krylov methods do better anyway.
    tolerance: Callable[[float], float]
    linear: sparse.csr_array | None = None  # as in `LaplacianRows`


def block_modes(
    problem: Eigenproblem, count: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray] | None:
    """The modes, or None if block iteration does not find them."""
    layout, matrix = problem.layout, problem.matrix
    size = -(-max(int(_GUARDED * count), count + _LEAST_GUARDS) // WIDTH) * WIDTH
    highest = 4 * np.pi * count if problem.tangents == 2 else (np.pi * count) ** 2  # Weyl's law
    symmetric = problem.linear is not None
    like = problem.linear if symmetric else matrix
    shifted = like + _SHIFT * highest * sparse.eye_array(*matrix.shape)
    areas = problem.areas if symmetric else None
    solver = LinearSolver(shifted, problem.backend, direct=False, layout=layout, areas=areas)
    engine, row_scale, root = solver.engine, solver.row_scale, np.sqrt(problem.areas)
    del shifted, solver
    # PETSc takes one vector at a time. Times `root`, they make the matrix nearly symmetric.
    each, times = (
        (_by_vectors, partial(layout.multiply, matrix))
        if problem.backend == "petsc"
        else (_by_multivectors, partial(product, matrix))
    )
    multiply = partial(each, times, 1 / root, root)
    precondition = partial(each, engine.precondition, row_scale / root, root)

    def start(out: np.ndarray) -> None:
        np.multiply(random_rows(layout, size, len(root)), root, out=out)
        for _ in range(_SMOOTHING_CYCLES):
            precondition(out, out)

    block = Problem(multiply, precondition, layout, symmetric)
    found = lowest_block(block, start, (size, len(root)), count, problem.tolerance, progress)
    return found and (found[0], (found[1] / root).T)


def _by_vectors(
    apply: Product, before: np.ndarray, after: np.ndarray, vectors: np.ndarray, out: np.ndarray
) -> None:
    """out = after * apply(before * vectors), for each row."""
    for vector, row in zip(vectors, out, strict=True):
        row[:] = after * apply(before * vector)


def _by_multivectors(
    apply: Product, before: np.ndarray, after: np.ndarray, vectors: np.ndarray, out: np.ndarray
) -> None:
    """The same for a multiple of `WIDTH` rows, with a multivector on each thread."""

    def work(rows: slice) -> None:
        given = empty_multivector(len(before))
        map_strips(_scale, len(before), vectors[rows].T, before, given)
        map_strips(_scale, len(after), apply(given), after, out[rows].T)

    map_chunks(work, len(vectors), size=WIDTH)


@jit
def _scale(given: np.ndarray, scale: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """Scale rows, from one layout into another. NumPy takes several times as long."""
    for i in range(np.uint64(first), np.uint64(last)):
        for lane in range(WIDTH):
            out[i, lane] = scale[i] * given[i, lane]
