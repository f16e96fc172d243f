"""What `backend="petsc"` runs: sequential solvers behind plain arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import to_array, to_mat, to_vec
from .ksp import configure
from .library import PREFIX, load_petsc, reason_name


class _Shell:
    """The context of a matrix that is known only by its product."""

    product: Callable[[np.ndarray], np.ndarray] | None = None

    def __init__(self, mat: Any) -> None:
        self._mat = mat

    def mult(self, shell: Any, x: Any, out: Any) -> None:
        if self.product:
            out.array[:] = self.product(x.array_r.real)
        else:
            self._mat.mult(x, out)


class PetscEngine:
    """A `KSP` that runs one cycle of GMRES, with LU or GAMG as its right preconditioner."""

    def __init__(self, matrix: sparse.csr_array, direct: bool, block: int, length: int) -> None:
        PETSc = load_petsc()
        self._mat = to_mat(matrix)
        self._mat.setBlockSize(block)
        self._shell = _Shell(self._mat)
        shell = PETSc.Mat().createPython(matrix.shape, self._shell, comm=PETSc.COMM_SELF)
        shell.setUp()
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setOperators(shell, self._mat)
        configure(self._ksp, "gmres", "lu" if direct else "gamg", 0.1)
        self._ksp.getPC().setFactorOrdering("rcm")
        self._ksp.setPCSide(PETSc.PC.Side.RIGHT)
        self._ksp.setTolerances(max_it=length)
        self._ksp.setOptionsPrefix(PREFIX)
        self._ksp.setFromOptions()
        self.iterations, self.reason = 0, ""

    def cycle(
        self, rhs: np.ndarray, gain: float, product: Callable[[np.ndarray], np.ndarray] | None
    ) -> np.ndarray:
        """Reduce the residual by `gain`, or as far as one cycle can. The caller checks."""
        self._shell.product, solution = product, self._mat.createVecRight()
        self._ksp.setTolerances(rtol=gain)
        self._ksp.solve(to_vec(rhs), solution)
        self.iterations = self._ksp.getIterationNumber()
        self.reason = f"PETSc's KSP: {reason_name(self._ksp)}"
        return to_array(solution)
