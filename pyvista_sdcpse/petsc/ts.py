"""Time steppers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import SurfaceError
from .arrays import finite_vec, in_kind, local_rows, square_mat, to_array
from .ksp import configure
from .library import PREFIX, load_petsc, own_errors, reason_name

# PETSc's defaults stop a run after 5,000 steps, or 10 rejections of one step.
MAX_STEPS, _MAX_REJECTIONS = 2**31 - 2, 50
# A stage is solved this much more tightly than a step, lest its error look like the step's.
_STAGE_TOLERANCE = 1e-2


def create_ts(
    operator: Any,
    t: float,
    *,
    method: str = "arkimex",
    reaction: Callable[[float, np.ndarray], np.ndarray] | None = None,
    tolerance: float = 1e-8,
    scale: float = 1.0,
    prefix: str = PREFIX,
) -> Any:
    """Return an adaptive `PETSc.TS` for `du/dt = operator @ u + reaction(t, u)`, from 0 to `t`.

    Parameters
    ----------
    operator : Operator, PETSc.Mat or scipy.sparse array
        Square; sequential or parallel. It is not changed.
    t : float
        The final time, which the last step matches.
    method : str
        PETSc's name of a `TS` type. `"arkimex"` is fully implicit, L-stable and of order 4;
        `"rk"` is the explicit Dormand-Prince 5(4) pair.
    reaction : callable, optional
        Takes the time and this rank's entries, and returns as many. It is not part of the
        Jacobian, so a stiff reaction shortens the steps.
    tolerance, scale : float
        A step's error is held to `tolerance * (scale + |u|)`: give the field's size as `scale`.
    prefix : str
        Of this solver's entries in PETSc's options database, which override the arguments.

    Returns
    -------
    PETSc.TS
    """
    PETSc, mat = load_petsc(), square_mat(operator)
    if not 0 <= t < np.inf:
        raise SurfaceError(f"The time t must be finite and not negative; got {t}.")

    def rate(ts: Any, time: float, u: Any, out: Any) -> None:
        mat.mult(u, out)
        if reaction is not None:
            out.array[:] += reaction(time, to_array(u))

    def refill(ts: Any, time: float, u: Any, jacobian: Any, preconditioner: Any) -> None:
        # An implicit method shifts and scales the Jacobian in place.
        mat.copy(preconditioner, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

    ts = PETSc.TS().create(mat.getComm())
    ts.setRHSFunction(rate, mat.createVecLeft())
    ts.setRHSJacobian(refill, mat.copy())
    ts.setSolution(mat.createVecRight())
    configure_ts(ts, method, tolerance, tolerance * scale)
    configure(ts.getSNES().getKSP(), "gmres", "gamg", _STAGE_TOLERANCE * tolerance)
    if reaction is None:
        ts.getSNES().setType("ksponly")
    fastest = mat.norm(PETSc.NormType.INFINITY)
    ts.setTimeStep(min(0.1 / fastest if fastest else np.inf, 1e-3 * t or 1.0))
    ts.setMaxTime(t)
    ts.setAttr("unused", np.diff(local_rows(mat).indptr) == 0)
    ts.setOptionsPrefix(prefix)
    ts.setFromOptions()
    return ts


def configure_ts(ts: Any, method: str, relative: float, absolute: Any) -> None:
    """Set an adaptive method that runs exactly to its final time, at any time scale."""
    PETSc = load_petsc()
    try:
        ts.setType(method)
    except PETSc.Error as error:
        raise SurfaceError(f"PETSc has no time stepper {method!r}. See PETSc.TS.Type.") from error
    if method == "rk":
        ts.setRKType("5dp")
    if method == "arkimex":
        ts.setARKIMEXType("4")
        ts.setARKIMEXFullyImplicit(True)
    ts.setTolerances(rtol=relative, atol=absolute)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    ts.setStepLimits(0.0, np.finfo(float).max)
    ts.setMaxSteps(MAX_STEPS)
    ts.setMaxStepRejections(_MAX_REJECTIONS)
    ts.setMaxSNESFailures(-1)


def solve_ts(ts: Any, initial: Any) -> Any:
    """Run any `PETSc.TS` from its current time, and check that it reached its final time.

    Parameters
    ----------
    ts : PETSc.TS
        From `create_ts`, or your own. To go on, raise its maximum time and call again.
    initial : array_like or PETSc.Vec
        An array holds this rank's entries. It is not changed.

    Returns
    -------
    numpy.ndarray or PETSc.Vec
        The final state, of the same kind as `initial`.

    Raises
    ------
    SurfaceError
        With PETSc's reason, if the run diverged or stopped early.
    """
    unused = ts.getAttr("unused")
    like = initial if isinstance(initial, load_petsc().Vec) else ts.getSolution() or None
    state = finite_vec(initial, like, unused, "The initial state")
    if ts.getStepNumber():
        ts.restartStep()
    with own_errors(ts):
        ts.solve(state)
    stopped = ts.getConvergedReason() < 0 or ts.getTime() < ts.getMaxTime() * (1 - 1e-12)
    if stopped or not np.isfinite(state.norm()):
        what = "stopped" if stopped else "has NaN or infinite values"
        raise SurfaceError(
            f"PETSc's TS {what} at t = {ts.getTime():.6g} of {ts.getMaxTime():.6g}: "
            f"{reason_name(ts)} after {ts.getStepNumber()} steps. "
            "Allow more steps, or use an implicit method or a shorter step."
        )
    return in_kind(state, initial, unused)
