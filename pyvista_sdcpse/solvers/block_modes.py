"""Eigenmodes with no factorisation: from a coarse level's, refined in blocks with multigrid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from scipy import sparse

from ..compiled.jit import jit
from ..compiled.lanes import WIDTH
from ..compiled.threads import map_chunks, map_strips
from .arnoldi import arnoldi, random_rows, real_modes
from .gmres import Product
from .layout import ONE_PROCESS, Layout
from .linear import LinearSolver
from .lobpcg import Problem, lowest_block
from .multigrid import Multigrid, empty_multivector, product
from .progress import Progress

# The block has at least this many times the wanted modes, and this many more. They speed up the
# last wanted ones.
_GUARDED, _LEAST_GUARDS = 1.25, 4
# The block starts from the first multigrid level with at most so many unknowns for each vector.
_COARSE_POINTS = 40
_COARSE_TOLERANCE = 1e-2  # well below the error of that level's modes
# Where there is no such level, it starts from noise after so many cycles.
_SMOOTHING_CYCLES = 3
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
    multigrid = getattr(engine, "inverse", None)
    # PETSc takes one vector at a time. Times `root`, they make the matrix nearly symmetric.
    each = _by_multivectors if multigrid else _by_vectors
    times = partial(product if multigrid else layout.multiply, matrix)
    multiply = partial(each, times, 1 / root, root)
    precondition = partial(each, engine.precondition, row_scale / root, root)

    def start(out: np.ndarray) -> None:
        if multigrid and _start_coarse(multigrid, row_scale, root, out):
            return
        np.multiply(random_rows(layout, size, len(root)), root, out=out)
        for _ in range(_SMOOTHING_CYCLES):
            precondition(out, out)

    block = Problem(multiply, precondition, layout, symmetric)
    found = lowest_block(block, start, (size, len(root)), count, problem.tolerance, progress)
    return found and (found[0], (found[1] / root).T)


def _start_coarse(
    multigrid: Multigrid, mass: np.ndarray, root: np.ndarray, out: np.ndarray
) -> bool:
    """Write the modes of a coarse level, whose points stand for groups, if a level suits."""
    interpolations, count = list[sparse.csr_array](), len(out)
    for level in multigrid.levels:
        mass = level.restriction @ mass
        interpolations.insert(0, level.interpolation)
        if len(mass) <= _COARSE_POINTS * count:
            break
    if not interpolations or len(mass) < 3 * count:
        return False
    solve = LinearSolver(level.coarse, direct=True).solve
    start = random_rows(ONE_PROCESS, 1, len(mass))[0]
    inverses, vectors = arnoldi(lambda x: solve(mass * x), start, count + 1, _COARSE_TOLERANCE)
    modes = real_modes(1 / inverses, vectors)[1].T[:count].copy()
    interpolate = partial(reduce, lambda coarse, matrix: product(matrix, coarse), interpolations)
    _by_multivectors(interpolate, np.ones(len(mass)), root, modes, out)
    return True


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
