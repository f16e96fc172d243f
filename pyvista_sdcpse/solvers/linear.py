"""Prepare once, solve many: sparse nonsymmetric systems, on either backend."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..errors import SurfaceError
from ..petsc.backend import PetscEngine
from ..petsc.library import load_petsc

Product = Callable[[np.ndarray], np.ndarray]

# A factorisation's solves are far quicker than multigrid's, but its cost grows faster than the
# matrix. Up to so many entries it is the first choice, if it serves many solves or only a few.
# PETSc's own factorisation is much slower than SuperLU.
_DIRECT_FOR_MANY, _DIRECT_FOR_FEW = {"scipy": 1_200_000, "petsc": 100_000}, 100_000
# Up to so many entries it takes over when multigrid stalls.
_FALLBACK = {"scipy": 15_000_000, "petsc": 3_000_000}
# Multigrid groups points whose weight is this share of the diagonal. Smaller groups cost more
# memory, and keep the iterations from growing with the size.
_STRONG = 0.08
# GMRES stores one vector for each iteration of a cycle, and stalls less in long ones.
_CYCLE = 50
# One cycle gains no more than this, as GMRES's own residual then drifts from the true one.
_CYCLE_GAIN = 1e-8
# The residual of a row-scaled system cannot fall below this fraction of the solution.
_ROUNDING = 2 * np.finfo(float).eps


def check_backend(backend: str) -> None:
    """Raise unless `backend` is known and installed."""
    if backend not in ("scipy", "petsc"):
        raise SurfaceError(f"Unknown backend {backend!r}. Use 'scipy' or 'petsc'.")
    if backend == "petsc":
        load_petsc()


class _Engine(Protocol):
    iterations: int
    reason: str

    def cycle(self, rhs: np.ndarray, gain: float, product: Product | None) -> np.ndarray: ...


class LinearSolver:
    """Solves with a regular matrix: directly if it is small, else by GMRES with multigrid.

    Parameters
    ----------
    matrix : scipy.sparse array
        Like a shifted Laplacian, of any sign and scale.
    backend : {"scipy", "petsc"}
    block : int
        The number of interleaved unknowns at each point.
    many : bool
        Whether tens of solves will follow, which repay a larger factorisation.
    direct : bool, optional
        Overrides the choice by size.
    """

    def __init__(
        self,
        matrix: Any,
        backend: str = "scipy",
        *,
        block: int = 1,
        many: bool = True,
        direct: bool | None = None,
    ) -> None:
        self._matrix = sparse.csr_array(matrix, dtype=float, copy=True)
        size = abs(self._matrix).sum(axis=1)
        if not size.all():
            raise SurfaceError(f"The system is singular: {np.sum(size == 0)} equations are empty.")
        # Rows of one size make residuals comparable, and the left null vector nearly constant.
        self._row_scale = np.where(self._matrix.diagonal() < 0, -1, 1) / size
        self._matrix.data *= np.repeat(self._row_scale, np.diff(self._matrix.indptr))
        self._backend, self._block, self.iterations = backend, block, 0
        if len(size):
            limit = _DIRECT_FOR_MANY[backend] if many else _DIRECT_FOR_FEW
            self._prepare(self._matrix.nnz <= limit if direct is None else direct)

    def _prepare(self, direct: bool) -> None:
        kind = PetscEngine if self._backend == "petsc" else _ScipyEngine
        self._engine: _Engine = kind(self._matrix, direct, self._block, _CYCLE)
        self.direct = direct

    def solve(
        self,
        rhs: np.ndarray,
        tolerance: float = 1e-10,
        nearby: Product | None = None,
    ) -> np.ndarray:
        """Solve for an (m,) or (m, k) right-hand side, to a relative residual or to rounding.

        With `nearby`, the product with another matrix, solve with that one instead; the prepared
        matrix is then its preconditioner.
        """
        size = np.abs(rhs).max(initial=0)
        self.iterations = 0
        if size == 0:
            return np.zeros(rhs.shape)
        if rhs.ndim > 1:
            return np.column_stack([self.solve(column, tolerance, nearby) for column in rhs.T])
        product = None if nearby is None else lambda x: self._row_scale * nearby(x)
        return size * self._refine(self._row_scale * (rhs / size), tolerance, product)

    def attempt(self, rhs: np.ndarray, tolerance: float, nearby: Product) -> np.ndarray | None:
        """Solve with another matrix in one cycle of GMRES, or give up and return None."""
        scaled = self._row_scale * rhs
        if not (size := np.linalg.norm(scaled)):
            return scaled
        solution = self._engine.cycle(
            scaled / size, tolerance, lambda x: self._row_scale * nearby(x)
        )
        self.iterations = self._engine.iterations
        return size * solution if self.iterations < _CYCLE else None

    def _refine(self, rhs: np.ndarray, tolerance: float, product: Product | None) -> np.ndarray:
        solution, residual = np.zeros(len(rhs)), rhs
        error = initial = float(np.linalg.norm(rhs))
        floor = 0.0
        while error > (goal := tolerance * initial + floor):
            gain = max(0.5 * goal / error, _CYCLE_GAIN)
            solution += error * self._engine.cycle(residual / error, gain, product)
            self.iterations += self._engine.iterations
            residual = rhs - (product(solution) if product else self._matrix @ solution)
            previous, error = error, float(np.linalg.norm(residual))
            floor = _ROUNDING * float(np.linalg.norm(solution))
            if error < 0.5 * previous:
                continue
            if error <= min(100 * floor + goal, 0.01 * initial):
                break
            if not self.direct and self._matrix.nnz <= _FALLBACK[self._backend]:
                self._prepare(direct=True)
                return self._refine(rhs, tolerance, product)
            raise SurfaceError(
                f"The linear solver stalled at a relative residual of {error / initial:.1e} "
                f"({self._engine.reason}). The system is singular or unstable: keep "
                "stabilize=True, lower the order, or look at report()."
            )
        return solution


class _ScipyEngine:
    """SuperLU or PyAMG, as the right preconditioner of one cycle of GMRES."""

    def __init__(self, matrix: sparse.csr_array, direct: bool, block: int, length: int) -> None:
        self._matrix, self._direct, self._length = matrix, direct, length
        self._inverse = _factorise(matrix) if direct else _multigrid(matrix, block)
        self.iterations, self.reason = 0, "SuperLU" if direct else "GMRES with PyAMG"

    def cycle(self, rhs: np.ndarray, gain: float, product: Product | None) -> np.ndarray:
        from scipy.sparse.linalg import LinearOperator, gmres

        self.iterations = 1
        if self._direct and product is None:
            return self._inverse(rhs)
        latest: list[np.ndarray] = []

        def preconditioned(x: np.ndarray) -> np.ndarray:
            self.iterations += 1
            latest[:] = x.copy(), self._inverse(x)
            return product(latest[1]) if product else self._matrix @ latest[1]

        operator = LinearOperator(self._matrix.shape, preconditioned, dtype=float)
        found = gmres(operator, rhs, rtol=gain, restart=self._length, maxiter=1)[0]
        # GMRES ends by checking its residual, which has already applied the preconditioner.
        return latest[1] if latest and np.array_equal(latest[0], found) else self._inverse(found)


def _factorise(matrix: sparse.csr_array) -> Product:
    from scipy.sparse.linalg import splu

    try:
        # The pattern is nearly symmetric and the diagonal heavy, so pivoting would only add fill.
        return splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True}
        ).solve
    except RuntimeError as error:
        raise SurfaceError(
            f"The system is singular ({error}). Keep stabilize=True, or look at report()."
        ) from error


def _multigrid(matrix: sparse.csr_array, block: int) -> Product:
    import pyamg

    narrow = matrix.indices.astype(np.int32, copy=False), matrix.indptr.astype(np.int32, copy=False)
    fine = sparse.csr_array((matrix.data, *narrow), matrix.shape)
    levels = pyamg.smoothed_aggregation_solver(
        fine.tobsr((block, block)) if block > 1 else fine,
        # Restriction by the transpose serves as well here, and needs no random start vectors.
        symmetry="symmetric",
        strength=("symmetric", {"theta": _STRONG}),
        smooth=("jacobi", {"weighting": "local", "omega": 2.0}),
        improve_candidates=None,
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=2000,
        coarse_solver="splu",
    )
    return levels.aspreconditioner().matvec
