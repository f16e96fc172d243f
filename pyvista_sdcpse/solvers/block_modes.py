"""Eigenmodes with no factorisation: from a coarse level's, refined in blocks with multigrid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled.lanes import WIDTH
from ..petsc.arrays import to_array, to_vec
from ..petsc.backend import PetscEngine
from .aggregation import left_weights
from .arnoldi import arnoldi, random_rows, real_modes
from .gmres import ScipyEngine
from .layout import ONE_PROCESS, Layout
from .linear import LinearSolver
from .lobpcg import lowest_block
from .multigrid import Multigrid, product
from .multivectors import MultigridProblem, by_multivectors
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
# Jacobi steps from the areas towards the left null vector. Under the areas themselves, the rows of
# a rough scan are so far from symmetric that false modes appear.
_LEFT_STEPS = 10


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
    engine, row_scale = solver.engine, solver.row_scale
    del shifted, solver
    block: MultigridProblem | _PetscProblem
    if isinstance(engine, ScipyEngine) and isinstance(multigrid := engine.inverse, Multigrid):
        transpose, root = matrix, np.sqrt(problem.areas)
        if not symmetric:
            transpose = matrix.T.tocsr()
            root = np.sqrt(left_weights(transpose.dot, problem.areas, row_scale, _LEFT_STEPS))
        block = MultigridProblem(matrix, transpose, root, multigrid, row_scale)
        coarse = _coarse_modes(multigrid, row_scale, size)
    else:
        assert isinstance(engine, PetscEngine)
        block = _PetscProblem(problem, engine, row_scale)
        root, coarse = block.root, None
    del engine

    def start(out: np.ndarray) -> None:
        if coarse is None:
            np.multiply(random_rows(layout, size, len(root)), root, out=out)
            for _ in range(_SMOOTHING_CYCLES):
                block.precondition(out)
        else:
            by_multivectors(
                coarse.interpolate, coarse.modes, out, np.ones(coarse.modes.shape[1]), root
            )

    found = lowest_block(
        block, start, (size, len(root)), count, problem.tolerance, progress, symmetric
    )
    return found and (found[0], (found[1] / root).T)


class _CoarseModes(NamedTuple):
    modes: np.ndarray  # rows
    interpolations: list[sparse.csr_array]  # from the coarsest up

    def interpolate(self, multivector: np.ndarray) -> np.ndarray:
        for interpolation in self.interpolations:
            multivector = product(interpolation, multivector)
        return multivector


def _coarse_modes(multigrid: Multigrid, mass: np.ndarray, count: int) -> _CoarseModes | None:
    """The modes of a coarse level, whose points stand for groups of the cloud's."""
    interpolations: list[sparse.csr_array] = []
    for level in multigrid.levels:
        mass = level.restriction @ mass
        interpolations.insert(0, level.interpolation)
        if len(mass) <= _COARSE_POINTS * count:
            break
    if not interpolations or len(mass) < 3 * count:
        return None
    solver, start = (
        LinearSolver(level.coarse, direct=True),
        random_rows(ONE_PROCESS, 1, len(mass))[0],
    )
    inverses, vectors = arnoldi(
        lambda x: solver.solve(mass * x), start, count + 1, _COARSE_TOLERANCE
    )
    return _CoarseModes(real_modes(1 / inverses, vectors)[1].T[:count].copy(), interpolations)


class _PetscProblem:
    """A `lobpcg.Problem` on PETSc's matrix and preconditioner."""

    def __init__(self, problem: Eigenproblem, engine: PetscEngine, row_scale: np.ndarray) -> None:
        self.layout, self._engine, self._row_scale = problem.layout, engine, row_scale
        self._mat = self.layout.to_mat(problem.matrix)
        transposed = partial(self._product, transposed=True)
        steps = _LEFT_STEPS * (problem.linear is None)
        self.root = np.sqrt(left_weights(transposed, problem.areas, row_scale, steps))

    def _product(self, vector: np.ndarray, transposed: bool) -> np.ndarray:
        result = self._mat.createVecRight()
        (self._mat.multTranspose if transposed else self._mat.mult)(to_vec(vector, result), result)
        return to_array(result)

    def multiply(self, vectors: np.ndarray, out: np.ndarray, transposed: bool = False) -> None:
        scale = 1 / self.root if transposed else self.root
        for vector, row in zip(vectors, out, strict=True):
            row[:] = scale * self._product(vector / scale, transposed)

    def precondition(self, vectors: np.ndarray) -> None:
        for row in vectors:
            row[:] = self.root * self._engine.precondition(self._row_scale * row / self.root)
