"""Eigenmodes with no factorisation: noise, refined in blocks with multigrid."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from ..compiled.jit import jit
from ..compiled.lanes import WIDTH
from ..compiled.threads import map_chunks, map_rows
from .gmres import Product
from .linear import LinearSolver
from .lobpcg import Eigenproblem, lowest_block
from .multigrid import empty_multivector, product
from .progress import Progress

# More than this many times the wanted modes are iterated on. The rest speed up the last wanted
# ones, and keep a cluster or a complex pair from being cut short.
_GUARDED = 1.25
# The preconditioner is shifted by this share of the highest value, which it then serves best.
_SHIFT = 0.15
_SINGLE = 1e-5  # above this tolerance, single precision serves, in half the time and memory


def with_guards(count: int) -> int:
    """How many modes to iterate on."""
    return (int(_GUARDED * count) // WIDTH + 1) * WIDTH


def block_modes(
    problem: Eigenproblem, count: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray] | None:
    """The modes, or None if block iteration does not find them."""
    layout, matrix = problem.layout, problem.matrix
    highest = 4 * np.pi * count if problem.tangents == 2 else (np.pi * count) ** 2  # Weyl's law
    symmetric = problem.linear is not None
    like = problem.linear if symmetric else matrix
    shifted = like + _SHIFT * highest * sparse.eye_array(*matrix.shape)
    areas = problem.areas if symmetric else None
    solver = LinearSolver(shifted, problem.backend, direct=False, layout=layout, areas=areas)
    engine, row_scale, root = solver.engine, solver.row_scale, np.sqrt(problem.areas)
    del shifted, solver
    dtype = np.float32 if problem.tolerance(highest) > _SINGLE else np.float64
    # Times `root`, vectors make the matrix nearly symmetric.
    if problem.backend == "petsc":
        multiply = partial(_by_vectors, partial(layout.multiply, matrix), 1 / root, root)
        precondition = partial(_by_vectors, engine.precondition, row_scale / root, root)
    else:  # a cycle is bound by memory, and need not be exact
        multiply = partial(_by_lanes, None, partial(product, matrix), 1 / root, root)
        precondition = partial(_by_lanes, np.float32, engine.precondition, row_scale / root, root)

    # BLAS's own threads spin between calls, and would take the cores from ours. If it has only one,
    # another thread may be here, and will restore the number.
    blas = ThreadpoolController().select(user_api="blas")
    several = [each["filepath"] for each in blas.info() if each["num_threads"] > 1]
    with blas.select(filepath=several).limit(limits=1):
        found = lowest_block(
            problem, multiply, precondition, with_guards(count), count, dtype, progress
        )
    return found and (found[0], (found[1] / root).T)


def _by_vectors(
    apply: Product, before: np.ndarray, after: np.ndarray, vectors: np.ndarray, out: np.ndarray
) -> None:
    """out = after * apply(before * vectors), for each row."""
    for vector, row in zip(vectors, out, strict=True):
        row[:] = after * apply(before * vector)


def _by_lanes(
    dtype: Any, apply: Product, before: np.ndarray, after: np.ndarray, vectors: Any, out: np.ndarray
) -> None:
    """The same for a multiple of `WIDTH` rows, with a multivector on each thread.

    It has the vectors' precision, unless a `dtype` is given.
    """

    def work(rows: slice) -> None:
        given = empty_multivector(len(before), dtype or vectors.dtype)
        map_rows(_scale, len(before), given.size, vectors[rows].T, before, given)
        map_rows(_scale, len(after), given.size, apply(given), after, out[rows].T)

    map_chunks(work, len(vectors), size=WIDTH)


@jit
def _scale(given: np.ndarray, scale: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """Scale rows, from one layout into another. NumPy takes several times as long."""
    for i in range(np.uint64(first), np.uint64(last)):
        for lane in range(WIDTH):
            out[i, lane] = scale[i] * given[i, lane]
