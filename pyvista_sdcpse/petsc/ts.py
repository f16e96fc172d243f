"""Time steppers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import SurfaceError
from ..rounding import FINEST, INNER_TOLERANCE
from .arrays import empty_points, finite_vec, in_kind, local_rows, square_mat, to_array
from .ksp import configure
from .library import PREFIX, default_options, load_petsc, own_errors, reason_name

MAX_REJECTIONS = 50  # of one step, where PETSc's default is 10
# The types that match closed forms. The others need a split or second-order system, seek only the
# steady state ("pseudo"), give wrong results ("glle"), step past the final time ("eimex"), or crawl
# once a growing solution has used up the tolerance on the global error ("glee").
ADAPTIVE_METHODS = ("arkimex", "rk", "bdf", "dirk", "rosw")
FIXED_STEP_METHODS = ("alpha", "beuler", "cn", "euler", "ssp", "theta")
# A run has stalled after so many steps in a row that each add only rounding errors to the time.
_STALLED_STEPS = 10
# PETSC_ERR_FP, for which petsc4py has no name.
_FLOATING_POINT_ERROR = 72
_BLOW_UP = (
    "The solution may blow up there. If it does not, use an implicit method or a shorter step."
)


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
        `"rk"` is the explicit Dormand-Prince 5(4) pair. `"bdf"`, `"dirk"` and `"rosw"`
        adapt too. `"alpha"`, `"beuler"`, `"cn"`, `"euler"`, `"ssp"` and `"theta"` keep
        one step, whatever the tolerance. Other types are refused.
    reaction : callable, optional
        Takes the time and this rank's entries, and returns as many. They are (n, s) if the
        operator has s components, unless `solve_ts` is given a flat array. It is not part of the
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
    species = mat.getBlockSize()
    if not 0 <= t < np.inf:
        raise SurfaceError(f"The time t must be finite and not negative; got {t}.")

    # "rosw" takes a right-hand side for the explicit part, and ignores its Jacobian.
    is_split = PETSc.Options(prefix).getString("ts_type", method) == "rosw"

    def rate(ts: Any, time: float, u: Any, out: Any) -> None:
        if is_split:
            out.zeroEntries()
        else:
            mat.mult(u, out)
        if reaction is not None:
            shape = (-1,) if species == 1 or ts.getAttr("flat") else (-1, species)
            # A trial step may overflow. It is then rejected, or reported with its time.
            with np.errstate(over="ignore", invalid="ignore"):
                change = np.asarray(reaction(time, to_array(u).reshape(shape)))
                rates = out.array if change.shape == out.array.shape else out.array.reshape(shape)
                rates += change

    def refill(ts: Any, time: float, u: Any, jacobian: Any, preconditioner: Any) -> None:
        # An implicit method shifts and scales the Jacobian in place.
        mat.copy(preconditioner, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

    ts = PETSc.TS().create(mat.getComm())
    ts.setRHSFunction(rate, mat.createVecLeft())
    if is_split:
        _set_implicit_part(ts, mat)
    else:
        ts.setRHSJacobian(refill, mat.copy())
    ts.setSolution(mat.createVecRight())
    configure_ts(ts, method, tolerance, tolerance * scale)
    configure(ts.getSNES().getKSP(), "gmres", "gamg", INNER_TOLERANCE * tolerance)
    if reaction is None:
        ts.getSNES().setType("ksponly")
    fastest = mat.norm(PETSc.NormType.INFINITY)
    ts.setTimeStep(min(0.1 / fastest if fastest else np.inf, 1e-3 * t or 1.0))
    ts.setMaxTime(t)
    # A species that only reacts has empty rows too, so it takes all of a point's to be unusable.
    ts.setAttr("unused", empty_points(local_rows(mat), species).repeat(species))
    ts.setOptionsPrefix(prefix)
    # Else fieldsplit asks the TS's empty DM for the species, and ignores the block size.
    with default_options(prefix, {"pc_fieldsplit_dm_splits": False}):
        ts.setFromOptions()
    check_method(ts.getType())
    return ts


def _set_implicit_part(ts: Any, mat: Any) -> None:
    def residual(ts: Any, time: float, u: Any, rate: Any, out: Any) -> None:
        mat.mult(u, out)
        out.aypx(-1, rate)

    def jacobian(ts: Any, time: float, u: Any, rate: Any, shift: float, _: Any, out: Any) -> None:
        mat.copy(out, load_petsc().Mat.Structure.SAME_NONZERO_PATTERN)
        out.scale(-1)
        out.shift(shift)

    ts.setIFunction(residual, mat.createVecLeft())
    ts.setIJacobian(jacobian, mat.copy())


def check_method(method: str) -> None:
    """Refuse a `TS` type that cannot integrate du/dt = f(t, u) as it is set up here."""
    if method not in ADAPTIVE_METHODS + FIXED_STEP_METHODS:
        raise SurfaceError(
            f"The time stepper {method!r} cannot be used here. Choose an adaptive one "
            f"({', '.join(ADAPTIVE_METHODS)}) or one with a fixed step "
            f"({', '.join(FIXED_STEP_METHODS)})."
        )


def configure_ts(
    ts: Any, method: str, relative: float, absolute: Any, longest: float = np.inf
) -> None:
    """Set an adaptive method that runs exactly to its final time, at any time scale."""
    PETSc = load_petsc()
    check_method(method)
    ts.setType(method)
    if method == "rk":
        ts.setRKType("5dp")
    if method == "arkimex":
        ts.setARKIMEXType("4")
        ts.setARKIMEXFullyImplicit(True)
    ts.setTolerances(rtol=relative, atol=absolute)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    ts.setStepLimits(0.0, min(longest, np.finfo(float).max))
    ts.setMaxSteps(np.iinfo(np.int32).max - 1)  # The default is 5,000.
    ts.setMaxStepRejections(MAX_REJECTIONS)
    ts.setMaxSNESFailures(-1)


def solve_ts(ts: Any, initial: Any) -> Any:
    """Run any `PETSc.TS` from its current time, and check that it reached its final time.

    Parameters
    ----------
    ts : PETSc.TS
        From `create_ts`, or your own. To go on, raise its maximum time and call again. One
        with no maximum time runs for its maximum number of steps.
    initial : array_like or PETSc.Vec
        An array holds this rank's entries, as (n, s) for s species. It is not changed.

    Returns
    -------
    numpy.ndarray or PETSc.Vec
        The final state, of the same kind as `initial`.

    Raises
    ------
    SurfaceError
        With the time and the reason, if the run diverged, stalled or stopped early.
    """
    PETSc, unused = load_petsc(), ts.getAttr("unused")
    if unused is not None:  # From `create_ts`, and its type may have been changed since.
        check_method(ts.getType())
    is_vec = isinstance(initial, PETSc.Vec)
    like = ts.getSolution() or (initial if is_vec else ts.getComm())
    ts.setAttr("flat", not is_vec and np.ndim(initial) == 1)
    state = finite_vec(initial, like, unused, "The initial state")
    if ts.getStepNumber():
        ts.restartStep()
    try:
        with own_errors(ts), _step_checks(ts):
            ts.solve(state)
    except PETSc.Error as error:
        if error.ierr == _FLOATING_POINT_ERROR:
            raise _failure(ts, "has NaN or infinite values", _BLOW_UP) from error
        raise _failure(ts, "failed", str(error).splitlines()[-1].removeprefix("[0] ")) from error
    _check_finite(ts)
    if ts.getConvergedReason() < 0:
        raise _failure(ts, "diverged", _BLOW_UP)
    if _has_final_time(ts) and ts.getTime() < ts.getMaxTime() * (1 - 1e-12):
        raise _failure(ts, "stopped", "Allow more steps, or use an implicit method.")
    return in_kind(state, initial, unused)


def _has_final_time(ts: Any) -> bool:
    return bool(ts.getMaxTime() < np.finfo(load_petsc().RealType).max)


def _check_finite(ts: Any) -> None:
    if not np.isfinite(ts.getSolution().norm(load_petsc().NormType.NORM_1)):
        raise _failure(ts, "has NaN or infinite values", _BLOW_UP)


def _failure(ts: Any, what: str, remedy: str) -> SurfaceError:
    end = f" of {ts.getMaxTime():.6g}" if _has_final_time(ts) else ""
    reason = f": {reason_name(ts)}" if ts.getConvergedReason() else ""
    return SurfaceError(
        f"PETSc's TS {what} at t = {ts.getTime():.6g}{end}{reason} after "
        f"{ts.getStepNumber()} steps. {remedy}"
    )


@contextmanager
def _step_checks(ts: Any) -> Iterator[None]:
    """Raise once the state is not finite or the time stands still.

    PETSc's own least step is no use: on reaching it, PETSc accepts steps whatever their error.
    """
    theirs, last_time, idle_steps = ts.getPostStep(), ts.getTime(), 0

    def after_step(ts: Any) -> None:
        nonlocal last_time, idle_steps
        if theirs:
            function, arguments, keywords = theirs
            function(ts, *arguments, **keywords)
        _check_finite(ts)
        is_idle = abs(ts.getTime() - last_time) <= FINEST * abs(last_time)
        last_time, idle_steps = ts.getTime(), idle_steps + 1 if is_idle else 0
        if idle_steps == _STALLED_STEPS:
            raise _failure(ts, f"stalled, with a step of {ts.getTimeStep():.2g},", _BLOW_UP)

    ts.setPostStep(after_step)
    try:
        yield
    finally:
        ts.setPostStep(*(theirs or [None]))
