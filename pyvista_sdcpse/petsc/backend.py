"""What `backend="petsc"` runs: a `KSP` behind plain arrays, on one rank or many."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import shell_mat, to_array, to_vec
from .ksp import configure
from .library import PREFIX, default_options, has_package, load_petsc, own_errors, reason_name

# Sparser coarse levels and a cheaper smoother than hypre's defaults, which take twice as long.
_BOOMERAMG = {
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_relax_type_down": "SOR/Jacobi",
    "pc_hypre_boomeramg_relax_type_up": "backward-SOR/Jacobi",
    "pc_hypre_boomeramg_no_CF": True,
}
# PETSc does not say how large a preconditioner is. With its matrix, it takes about so many bytes
# for each entry of that.
_MULTIGRID_BYTES, _FACTOR_BYTES = 45, 300


class _Shell:
    """The context of a matrix that is known only by its product."""

    product: Callable[[np.ndarray], np.ndarray] | None = None
    watch: Callable[[float], None] | None = None

    def __init__(self, mat: Any) -> None:
        self._mat = mat

    def mult(self, shell: Any, x: Any, out: Any) -> None:
        if self.product:
            out.array[:] = self.product(x.array_r.real)
        else:
            self._mat.mult(x, out)

    def monitor(self, ksp: Any, iteration: int, residual: float) -> None:
        if self.watch:
            self.watch(residual)


class PetscEngine:
    """One cycle of GMRES or of CG, with LU or algebraic multigrid as its preconditioner."""

    def __init__(
        self, mat: Any, direct: bool, block: int, length: int, symmetric: bool = False
    ) -> None:
        PETSc, comm = load_petsc(), mat.getComm()
        mat.setBlockSize(block)
        self._mat, self._shell = mat, _Shell(mat)
        self._ksp = ksp = PETSc.KSP().create(comm)
        ksp.setOperators(shell_mat(self._shell, mat.createVecRight()), mat)
        kind, options = _preconditioner(direct, comm.getSize())
        configure(ksp, "cg" if symmetric else "gmres", kind, 0.1)
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setPCSide(PETSc.PC.Side.LEFT if symmetric else PETSc.PC.Side.RIGHT)
        ksp.setTolerances(max_it=length)
        ksp.setMonitor(self._shell.monitor)
        ksp.setOptionsPrefix(PREFIX)
        with default_options(PREFIX, options):
            ksp.setFromOptions()
            ksp.setUp()
        entries = mat.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"]
        self.nbytes = int(entries * (_FACTOR_BYTES if direct else _MULTIGRID_BYTES))
        self.iterations, self.reason = 0, ""

    def cycle(
        self,
        rhs: np.ndarray,
        reduction: float,
        nearby: Callable[[np.ndarray], np.ndarray] | None,
        watch: Callable[[float], None],
    ) -> np.ndarray:
        """Reduce the residual of a unit `rhs` by `reduction`, or as far as one cycle can."""
        self._shell.product, self._shell.watch = nearby, watch
        solution = self._mat.createVecRight()
        self._ksp.setTolerances(rtol=reduction)
        try:
            with own_errors(self._ksp):
                self._ksp.solve(to_vec(rhs, self._mat), solution)
        finally:
            self._shell.product = self._shell.watch = None
        self.iterations = self._ksp.getIterationNumber()
        self.reason = f"PETSc's KSP: {reason_name(self._ksp)}"
        return to_array(solution)

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        """One application of the preconditioner."""
        solution = self._mat.createVecRight()
        self._ksp.getPC().apply(to_vec(rhs, self._mat), solution)
        return to_array(solution)


def _preconditioner(direct: bool, ranks: int) -> tuple[str, dict[str, Any]]:
    """The best type of `PC` that this PETSc has, and its options."""
    if not direct:
        return ("hypre", _BOOMERAMG) if has_package("hypre") else ("gamg", {})
    if has_package("mumps"):
        return "lu", {"pc_factor_mat_solver_type": "mumps"}
    return ("lu", {"pc_factor_mat_ordering_type": "rcm"}) if ranks == 1 else ("redundant", {})
