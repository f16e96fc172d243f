"""SciPy's adaptive steppers, and the linear solves of an implicit step on either backend."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .layout import ONE_PROCESS, Layout
from .linear import LinearSolver

Rate = Callable[[float, np.ndarray], np.ndarray]

# Newton's method corrects what a loose linear solve leaves.
_NEWTON_SOLVE = 1e-3
# An old preconditioner is kept until a solve takes this many iterations more than a fresh one's.
_STALE_ITERATIONS = 8


class LaggedSolver:
    """Solves with a matrix that changes from step to step, and seldom prepares anew."""

    def __init__(self, backend: str, block: int, layout: Layout = ONE_PROCESS) -> None:
        self._backend, self._block, self.layout = backend, block, layout
        self._solver: LinearSolver | None = None
        self._fresh = 0

    def solve(self, matrix: Any, rhs: np.ndarray) -> np.ndarray:
        """Solve loosely, for a Newton update."""
        if not self.layout.all(np.isfinite(rhs)):
            return rhs
        if self._solver and self._solver.iterations <= self._fresh + _STALE_ITERATIONS:
            product = partial(self.layout.multiply, matrix)
            if (solution := self._solver.attempt(rhs, _NEWTON_SOLVE, product)) is not None:
                return solution
        self._solver = LinearSolver(
            matrix, self._backend, block=self._block, many=False, layout=self.layout
        )
        solution = self._solver.solve(rhs, _NEWTON_SOLVE)
        self._fresh = self._solver.iterations
        return solution


class ScipyStepper:
    """Dormand-Prince 5(4), or with a Jacobian, backward differences of orders 1 to 5."""

    def __init__(
        self,
        rate: Rate,
        jacobian: Callable[[float, np.ndarray], sparse.csr_array] | None,
        start: tuple[float, np.ndarray, float],
        end: float,
        tolerances: tuple[float, np.ndarray],
        solver: LaggedSolver,
        longest: float = np.inf,
    ) -> None:
        from scipy.integrate import BDF, RK45

        self.time, self.state, self.step = start
        options = {"rtol": tolerances[0], "atol": tolerances[1], "max_step": longest}
        options["first_step"] = min(self.step, longest)
        if jacobian is None:
            self._method = RK45(rate, self.time, self.state, end, **options)
            return
        self._method = BDF(rate, self.time, self.state, end, jac=jacobian, **options)

        def solve(matrix: Any, rhs: np.ndarray) -> np.ndarray:
            update = solver.solve(matrix, rhs)
            # Updates that are only rounding do not shrink, which BDF would take for divergence.
            return update * (np.abs(update) > 1e-3 * self._method.atol).any()

        # BDF would factorise anew at each change of step, however large the matrix.
        self._method.lu, self._method.solve_lu = sparse.csr_array, solve
        self._method.newton_tol = 0.03

    def advance(self, target: float, steps: int, absolute: np.ndarray) -> str | None:
        """Take up to so many steps towards the target. Returns the reason of a failure."""
        method, failure = self._method, None
        method.atol = absolute
        for _ in range(steps):
            if method.t >= target or (failure := method.step()):
                break
        self.time, self.step = min(method.t, target), method.step_size or self.step
        self.state = method.y if method.t <= target else method.dense_output()(target)
        return failure
