"""Prepare once, solve many: sparse systems, on either backend."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..compiled.csr import equilibrated
from ..errors import SurfaceError
from ..petsc.backend import PetscEngine
from ..petsc.ksp import RESTART
from ..petsc.library import has_package, load_petsc
from .cache import bytes_of
from .gmres import Product, ScipyEngine
from .layout import ONE_PROCESS, Layout
from .progress import Progress, digits_gained, part_of, unseen

# A factorisation's solves are quicker than multigrid's, but its cost grows faster than the matrix.
# Up to so many entries it is the first choice, if it serves many solves or only a few.
DIRECT_FOR_MANY, _DIRECT_FOR_FEW = 400_000, 100_000
# Up to so many entries it takes over when multigrid stalls.
FALLBACK_ENTRIES = 15_000_000
# Without MUMPS, PETSc's factorisation serves matrices this many times smaller.
_WITHOUT_MUMPS = 5
_CONJUGATE_CYCLE = 300  # iterations; unlike GMRES, conjugate gradients store nothing for each
# The residual of a row-scaled system cannot fall below this fraction of the solution.
ROUNDING = 2 * np.finfo(float).eps


def check_backend(backend: str) -> None:
    """Raise unless `backend` is known and installed."""
    if backend not in ("scipy", "petsc"):
        raise SurfaceError(f"Unknown backend {backend!r}. Use 'scipy' or 'petsc'.")
    if backend == "petsc":
        load_petsc()


class LinearSolver:
    """Solves with a regular matrix: directly if it is small, else by iterating with multigrid.

    Parameters
    ----------
    matrix : scipy.sparse array
        Like a shifted Laplacian, of any sign and scale. Multigrid stalls on other matrices, such
        as a saddle point's: solve those with `direct=True`, or through `nearby`.
    backend : {"scipy", "petsc"}
    block : int
        The number of interleaved unknowns at each point.
    many : bool
        Whether tens of solves will follow, which repay a larger factorisation.
    direct : bool, optional
        Overrides the choice by size.
    layout : Layout
        Of the matrix and the vectors. Several processes need `backend="petsc"`.
    areas : (m,) array, optional
        If these make the rows symmetric and definite, conjugate gradients replace GMRES.
    """

    def __init__(
        self,
        matrix: Any,
        backend: str = "scipy",
        *,
        block: int = 1,
        many: bool = True,
        direct: bool | None = None,
        layout: Layout = ONE_PROCESS,
        areas: np.ndarray | None = None,
    ) -> None:
        # Rows of one size make residuals comparable.
        self._matrix, self.row_scale = equilibrated(sparse.csr_array(matrix, dtype=float))
        if empty := layout.sum(np.count_nonzero(self.row_scale == 0)):
            raise SurfaceError(f"The system is singular: {empty} equations are empty.")
        self._weights = None if areas is None else areas / np.abs(self.row_scale)
        self._sizes: Any = 1.0  # of the rows
        if self._weights is not None and backend == "petsc":
            # PETSc's CG takes no inner product, so the matrix itself has to be symmetric.
            self._sizes = self._weights / layout.largest(self._weights)
            self._matrix.data *= np.repeat(self._sizes, np.diff(self._matrix.indptr))
            self.row_scale *= self._sizes
        self.layout, self._backend, self._block, self.iterations = layout, backend, block, 0
        slow = backend == "petsc" and not has_package("mumps")
        self._entries = layout.sum(self._matrix.nnz) * (_WITHOUT_MUMPS if slow else 1)
        self.nbytes = 0
        if self._entries:
            limit = DIRECT_FOR_MANY if many else _DIRECT_FOR_FEW
            self._prepare(self._entries <= limit if direct is None else direct)

    def _prepare(self, direct: bool) -> None:
        self.engine: ScipyEngine | PetscEngine
        length = RESTART if self._weights is None else _CONJUGATE_CYCLE
        if self._backend == "petsc":
            mat, symmetric = self.layout.to_mat(self._matrix), self._weights is not None
            self.engine = PetscEngine(mat, direct, self._block, length, symmetric)
        else:
            self.engine = ScipyEngine(self._matrix, direct, self._block, length, self._weights)
        self.direct, self.nbytes = direct, bytes_of(self._matrix) + self.engine.nbytes

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        """A rough solution that is linear in `rhs`, for a block of a larger preconditioner."""
        return self.engine.precondition(self.row_scale * rhs)

    def solve(
        self,
        rhs: np.ndarray,
        tolerance: float = 1e-10,
        nearby: Product | None = None,
        progress: Progress = unseen,
    ) -> np.ndarray:
        """Solve for an (m,) or (m, k) right-hand side, to a relative residual or to rounding.

        With `nearby`, the product with another matrix, solve with that one instead; the prepared
        matrix is then its preconditioner.
        """
        size = self.layout.largest(rhs)
        self.iterations = 0
        if size == 0:
            return np.zeros(rhs.shape)
        if rhs.ndim > 1:
            ends = np.linspace(0, 1, rhs.shape[1] + 1)
            parts = zip(rhs.T, map(partial(part_of, progress), ends, ends[1:]), strict=True)
            return np.column_stack([self.solve(b, tolerance, nearby, watch) for b, watch in parts])
        product = None if nearby is None else lambda x: self.row_scale * nearby(x)
        return size * self._refine(self.row_scale * (rhs / size), tolerance, product, progress)

    def attempt(self, rhs: np.ndarray, tolerance: float, nearby: Product) -> np.ndarray | None:
        """Solve with another matrix in one cycle of GMRES, or give up and return None."""
        scaled = self.row_scale * rhs
        if not (size := self.layout.norm(scaled)):
            return scaled
        residuals = [1.0]
        solution = self.engine.cycle(
            scaled / size, tolerance, lambda x: self.row_scale * nearby(x), residuals.append
        )
        self.iterations = self.engine.iterations
        return size * solution if residuals[-1] <= tolerance else None

    def _refine(
        self, rhs: np.ndarray, tolerance: float, product: Product | None, progress: Progress
    ) -> np.ndarray:
        layout, solution, residual = self.layout, np.zeros(len(rhs)), rhs
        error = initial = layout.norm(rhs)
        floor = 0.0

        def watch(gained: float) -> None:
            progress(digits_gained(gained * error / initial, tolerance))

        while error > (goal := tolerance * initial + floor):
            # Beyond half the digits, a cycle's own residual drifts from the true one.
            reduction = max(0.5 * goal / error, ROUNDING**0.5)
            solution += error * self.engine.cycle(residual / error, reduction, product, watch)
            self.iterations += self.engine.iterations
            reached = product(solution) if product else layout.multiply(self._matrix, solution)
            residual = rhs - reached
            previous, error = error, layout.norm(residual)
            floor = ROUNDING * layout.norm(self._sizes * solution)
            if error < 0.5 * previous:
                continue
            if error <= min(100 * floor + goal, 0.01 * initial):
                break
            if not self.direct and self._entries <= FALLBACK_ENTRIES:
                self._prepare(direct=True)
                return self._refine(rhs, tolerance, product, progress)
            raise SurfaceError(
                f"The linear solver stalled at a relative residual of {error / initial:.1e} "
                f"({self.engine.reason}). The system is singular or unstable: keep "
                "stabilize=True, lower the order, or look at report()."
            )
        return solution
