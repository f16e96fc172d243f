"""The `TS` behind `evolve(backend="petsc")`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import shell_mat, to_array, to_vec
from .library import PREFIX, load_petsc, own_errors, reason_name
from .ts import MAX_REJECTIONS, check_method, configure_ts

# PETSc undoes a rejected step by subtracting it, which ruins the state if the step was wild. So a
# trial that would change the state by more than this factor is abandoned.
_WILD = 1e3
# Beyond this, a shorter step is cheaper than more iterations.
_NEWTON_ITERATIONS = 8

Jacobian = Callable[[float, np.ndarray], sparse.csr_array]


class _WildStepError(Exception):
    """An explicit trial step left the range of sensible numbers."""


class _Newton:
    """The context of the matrix shift·I - J, and of the preconditioner that inverts it."""

    def __init__(self, jacobian: Jacobian, solver: Any) -> None:
        self._jacobian, self._solver, self._step, self._shift = jacobian, solver, -1, 0.0

    def refresh(self, ts: Any, time: float, u: Any, rate: Any, shift: float, *mats: Any) -> None:
        # One Jacobian serves all stages of a step.
        if (ts.getStepNumber(), shift) != (self._step, self._shift):
            self._step, self._shift = ts.getStepNumber(), shift
            jacobian = self._jacobian(time, to_array(u))
            self._matrix = sparse.eye_array(*jacobian.shape, format="csr") - jacobian / shift

    def scale(self, mat: Any, factor: float) -> None:
        # PETSc gets the first step's mass matrix by scaling down a huge shift.
        self._shift *= factor

    def mult(self, mat: Any, x: Any, out: Any) -> None:
        out.array[:] = self._shift * self._solver.layout.multiply(self._matrix, x.array_r.real)

    def apply(self, pc: Any, rhs: Any, out: Any) -> None:
        out.array[:] = self._solver.solve(self._matrix, rhs.array_r.real / self._shift)


class PetscStepper:
    """Dormand-Prince 5(4), or with a Jacobian, an L-stable Runge-Kutta method of order 4."""

    def __init__(
        self,
        rate: Callable[[float, np.ndarray], np.ndarray],
        jacobian: Jacobian | None,
        start: tuple[float, np.ndarray, float],
        end: float,
        tolerances: tuple[float, np.ndarray],
        solver: Any,
        longest: float = np.inf,
    ) -> None:
        (self.time, self.state, self.step), self._longest = start, longest
        self._problem = rate, jacobian, tolerances[0], solver
        self._absolute = to_vec(tolerances[1], solver.layout.comm)
        self._ts = self._create()

    def _create(self) -> Any:
        PETSc, (rate, jacobian, relative, solver) = load_petsc(), self._problem
        state, absolute = to_vec(self.state, self._absolute), self._absolute

        def explicit(ts: Any, time: float, u: Any, out: Any) -> None:
            out.array[:] = values = rate(time, u.array_r.real)
            size = state.norm(PETSc.NormType.INFINITY) + absolute.max()[1] / relative
            if not solver.layout.all(np.abs(values) * ts.getTimeStep() < _WILD * size):
                raise _WildStepError

        def implicit(ts: Any, time: float, u: Any, change: Any, out: Any) -> None:
            out.array[:] = change.array_r - rate(time, u.array_r.real)

        ts = PETSc.TS().create(state.getComm())
        ts.setOptionsPrefix(PREFIX)
        ts.setSolution(state)
        configure_ts(ts, "arkimex" if jacobian else "rk", relative, absolute, self._longest)
        ts.setErrorIfStepFails(False)
        ts.setTime(self.time)
        ts.setTimeStep(min(self.step, self._longest))
        if jacobian is None:
            ts.setRHSFunction(explicit, state.duplicate())
        else:
            newton = _Newton(jacobian, solver)
            ts.setIFunction(implicit, state.duplicate())
            ts.setIJacobian(newton.refresh, shell_mat(newton, state))
            _configure_newton(ts.getSNES(), newton, relative)
        ts.setFromOptions()
        check_method(ts.getType())
        return ts

    def advance(self, target: float, steps: int, absolute: np.ndarray) -> str | None:
        """Take up to so many steps towards the target. Returns the reason of a failure."""
        self._absolute.setArray(absolute)
        for _ in range(MAX_REJECTIONS):
            ts = self._ts
            ts.setMaxTime(target)
            ts.setMaxSteps(ts.getStepNumber() + steps)
            try:
                with own_errors(ts):
                    ts.solve()
            except _WildStepError:
                self._read(ts.getTime(), ts.getTimeStep() / 10)
                self._ts = self._create()
                continue
            arrived = ts.getConvergedReason() == ts.ConvergedReason.CONVERGED_TIME
            self._read(target if arrived else ts.getTime(), ts.getTimeStep())
            return f"PETSc's TS: {reason_name(ts)}" if ts.getConvergedReason() < 0 else None
        return "no step is short enough"

    def _read(self, time: float, step: float) -> None:
        self.time, self.state, self.step = time, to_array(self._ts.getSolution()), step


def _configure_newton(snes: Any, newton: _Newton, tolerance: float) -> None:
    snes.getLineSearch().setType("basic")
    snes.setTolerances(rtol=1e-5, atol=0.0, stol=tolerance, max_it=_NEWTON_ITERATIONS)
    # The solver behind the preconditioner is a KSP itself, which takes the plain prefix.
    ksp = snes.getKSP()
    ksp.setOptionsPrefix(f"{PREFIX}newton_")
    ksp.setType("preonly")
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(newton)
