"""SLEPc's eigensolver, behind plain arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import SurfaceError
from ..rounding import FINEST
from .arrays import shell_mat, to_array, to_vec
from .library import PREFIX, load_petsc, own_errors, reason_name


def is_installed() -> bool:
    """Whether slepc4py can be imported."""
    load_petsc()
    try:
        from slepc4py import SLEPc  # noqa: F401
    except ImportError:
        return False
    return True


class _Shell:
    """Keeps an error, or Ctrl-C, until SLEPc has stopped: one that passes through corrupts it."""

    error: BaseException | None = None

    def __init__(self, apply: Callable[[np.ndarray], np.ndarray]) -> None:
        self._apply = apply

    def mult(self, shell: Any, x: Any, out: Any) -> None:
        try:
            out.array[:] = 0 if self.error else self._apply(to_array(x))
        except BaseException as error:
            self.error, out.array[:] = error, 0

    def stop(self, solver: Any, iteration: int, most: int, found: int, wanted: int) -> int:
        reasons = solver.ConvergedReason
        if self.error or found >= wanted:
            return reasons.CONVERGED_TOL
        return reasons.DIVERGED_ITS if iteration >= most else reasons.ITERATING


def largest_modes(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, count: int, comm: Any
) -> tuple[np.ndarray, np.ndarray]:
    """A linear map's largest complex values, and their vectors as columns, by Krylov-Schur."""
    from slepc4py import SLEPc

    real, context = to_vec(start, comm), _Shell(apply)
    solver = SLEPc.EPS().create(real.getComm())
    solver.setOperators(shell_mat(context, real))
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setDimensions(count)
    solver.setTolerances(FINEST)  # So every copy of a repeated eigenvalue emerges.
    solver.setInitialSpace(real.copy())
    solver.setStoppingTest(context.stop)
    solver.setOptionsPrefix(PREFIX)
    solver.setFromOptions()
    with own_errors(solver):
        solver.solve()
    if context.error:
        raise context.error
    if solver.getConverged() < count:
        raise SurfaceError(
            f"The eigenvalues did not converge (SLEPc's EPS: {reason_name(solver)}). "
            "Keep stabilize=True, or lower k."
        )
    values, vectors = np.empty(count, complex), np.empty((count, len(start)), complex)
    imaginary = real.duplicate()
    for i in range(count):
        values[i] = solver.getEigenpair(i, real, imaginary)
        vectors[i] = real.array_r + 1j * imaginary.array_r
    return values, vectors.T
