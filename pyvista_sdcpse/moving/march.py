"""The flow from start to end: steps of the points, contact, dilution, diffusion and resampling."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..geometry.estimators import in_space
from ..geometry.local_fits import AGREEING, NEAREST
from ..neighbors.search import nearest_neighbors
from ..neighbors.tree import build_tree
from ..pde.diffusion import diffuse
from ..petsc.ts import MAX_REJECTIONS
from ..rounding import INNER_TOLERANCE, ROUNDING
from ..solvers.domain import Domain
from .frame import Builder, Frame
from .motion import Motion, Rate, mean_curvature, take_step
from .resampling import Sizing, initial_sizing, place, resample, wanted_spacing
from .state import Breakdown, FlowError, FlowState

# The most that one step may stretch the surface, as a logarithm, and turn or change its tangents.
_STRAIN, _TWIST = 0.15, 0.5
# Derivatives are noisy where the surface is under-resolved, and count for this much there.
_ROUGH_WEIGHT = 0.25
# No point may be off by more than this share of the spacing in a step, whatever the tolerance.
_LOCAL_ERROR = 0.05
# The sampling is put right once it has drifted by this much, as a logarithm.
_DRIFT = 0.2
# The fewest steps over the whole time. They sample a velocity that starts from rest.
_FEWEST_STEPS = 8
_PASSES = 3  # of resampling at a time, each of which can halve the spacing
# Looks along one step, at most. A step that would need more is shortened.
_MOST_LOOKS = 16


@dataclass(frozen=True)
class Problem:
    """What stays the same throughout a flow."""

    motion: Motion
    build: Builder
    diffusivity: np.ndarray  # (s,)
    tolerance: float
    present: Callable[[float, Frame, np.ndarray], FlowState]


@dataclass(frozen=True)
class _State:
    time: float
    frame: Frame
    fields: np.ndarray  # (n, s)
    owed: float  # the time for which the fields have yet to diffuse on this frame
    sizing: Sizing
    spacing: np.ndarray  # (n,) that was wanted at the last resampling
    strain: np.ndarray  # (n,) since then


def march(problem: Problem, frame: Frame, fields: np.ndarray, times: np.ndarray) -> list[FlowState]:
    """The states at ascending times, from a frame with (n, s) fields at time 0."""
    sizing = initial_sizing(frame)
    state = _State(0.0, frame, fields, 0.0, sizing, sizing.spacing, np.zeros(len(fields)))
    step, results = np.inf, []
    for end in times:
        while state.time < end:
            try:
                state, step = _advance(problem, state, min(step, times[-1] / _FEWEST_STEPS), end)
            except Breakdown as cause:
                raise FlowError(
                    f"The flow stopped at t = {state.time:.6g}: {cause}. The last good state is "
                    "in this error's .state; stop before that time.",
                    state.time,
                    _result(problem, state),
                ) from cause.__cause__
        results.append(_result(problem, state))
    return results


def _result(problem: Problem, state: _State) -> FlowState:
    return problem.present(state.time, state.frame, _diffused(problem, state, state.owed))


def _diffused(problem: Problem, state: _State, duration: float) -> np.ndarray:
    if not duration or not problem.diffusivity.any():
        return state.fields
    frame, times = state.frame, np.array([duration])
    flow = partial(
        diffuse, diffusivity=problem.diffusivity, tolerance=INNER_TOLERANCE * problem.tolerance
    )
    return flow(Domain(frame.surface), frame.restrict(state.fields), times)[0, frame.owners]


def _advance(problem: Problem, state: _State, step: float, end: float) -> tuple[_State, float]:
    """The state after one accepted step, and the length to try next."""
    frame = state.frame
    rate = problem.motion(frame, state.time)
    step = min(step, _first_guess(frame, rate)) if state.time == 0 else step
    cause = Breakdown("the velocity changes too abruptly for any step")
    for failures in range(MAX_REJECTIONS):
        if step < ROUNDING * state.time:
            break
        last = state.time + 1.01 * step >= end
        taken = end - state.time if last else step
        try:
            moved, error = take_step(frame, rate, state.time, taken, problem.motion, problem.build)
            stretches, excess = _judge(problem, frame, moved, error)
            if excess > 1:
                step = taken * max(0.8 / excess, 0.1)
                continue
            after = problem.build(moved, frame.normals)
        except Breakdown as failure:
            cause, step = failure, taken / 4
            continue
        # Sheets that move by their mean curvature never meet.
        if problem.motion is not mean_curvature and (contact := _first_contact(frame, moved)):
            cause = Breakdown(f"the surface touches itself {place(contact[1])}")
            step = 0.7 * contact[0] * taken
            if step < 0.01 * state.time:
                break
            continue
        # Strang splitting: half of the diffusion on the old surface, and half on the new.
        fields = _diffused(problem, state, state.owed + taken / 2)
        state = replace(
            state,
            time=end if last else state.time + taken,
            frame=after,
            fields=fields / stretches.prod(axis=1)[frame.owners, None],
            owed=taken / 2,
            strain=state.strain + _strain(frame, stretches)[frame.owners],
        )
        grown = taken * min(0.8 / max(excess, 1e-9), 1.0 if failures else 3.0)
        return _resampled(problem, state), max(grown, step) if taken < step else grown
    raise cause


def _first_guess(frame: Frame, rate: Rate) -> float:
    fastest = np.quantile(np.linalg.norm(frame.derivatives(rate.velocity), axis=(1, 2)), 0.99)
    return float(_STRAIN / 2 / fastest) if fastest else np.inf


def _strain(frame: Frame, stretches: np.ndarray) -> np.ndarray:
    strain = np.abs(np.log(np.maximum(stretches, 1e-300))).max(axis=1)
    return strain * np.where(frame.surface.rough, _ROUGH_WEIGHT, 1.0)


def _judge(
    problem: Problem, frame: Frame, moved: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, float]:
    """A step's stretches, and by about what factor it is too long."""
    surface = frame.surface
    weights = np.where(surface.rough, _ROUGH_WEIGHT, 1.0)
    misses = np.linalg.norm(frame.restrict(error), axis=1) * weights
    overall = np.sqrt(np.mean(misses**2)) / (problem.tolerance * frame.size)
    local = np.max(misses / surface.spacing) / _LOCAL_ERROR
    stretches, twist = frame.deformation(moved)
    # The error of splitting goes with the square of a step's strain.
    strain = min(_STRAIN, 5 * problem.tolerance**0.5) if problem.diffusivity.any() else _STRAIN
    return stretches, max(
        max(overall, local) ** (1 / 3),
        _strain(frame, stretches).max() / strain,
        np.max(twist * weights) / _TWIST,
        0.0 if problem.motion is mean_curvature else _looks_needed(frame, moved) / _MOST_LOOKS,
    )


def _resampled(problem: Problem, state: _State) -> _State:
    spacing, turn = wanted_spacing(state.frame, state.sizing)
    state = replace(state, sizing=replace(state.sizing, turn=turn))
    if np.max(state.strain + np.abs(np.log(spacing / state.spacing))) < _DRIFT:
        return state
    frame, fields, sizing = state.frame, state.fields, state.sizing
    for _ in range(_PASSES):
        change = resample(frame.surface, frame.restrict(spacing))
        if change is None:
            break
        points, transfer, average = change
        riders = frame.restrict(np.column_stack([spacing, sizing.spacing, sizing.turn]))
        spacing, original, turn = (average @ riders).T
        sizing = replace(sizing, spacing=original, turn=turn)
        fields = transfer @ frame.restrict(fields)
        frame = problem.build(points, average @ frame.surface.normals)
        if np.max(frame.surface.spacing / frame.restrict(spacing)) < 1.5:
            break
    return _State(state.time, frame, fields, state.owed, sizing, spacing, np.zeros(len(spacing)))


def _looks_needed(frame: Frame, moved: np.ndarray) -> float:
    """How often to look along a step, so that no two points pass each other unseen."""
    points = frame.surface.points - frame.surface.points.mean(axis=0)
    shift = frame.restrict(moved - frame.points)
    shift -= shift.mean(axis=0)
    # An affine motion brings nothing into contact.
    shift -= points @ np.linalg.lstsq(points, shift, rcond=1e-8)[0]
    return float(2 * np.linalg.norm(shift, axis=1).max() / np.median(frame.surface.spacing))


def _first_contact(frame: Frame, moved: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The share of the step at which sheets first cross, and where; None if none do."""
    surface, needed = frame.surface, _looks_needed(frame, moved)
    if needed < 1e-6:
        return None
    start, normals = surface.cloud.points, surface.cloud.normals
    shift = in_space(frame.restrict(moved - frame.points))
    pieces, looks = surface.cloud.supports.sheets.pieces, int(needed) + 1
    sound = ~surface.rough & ~surface.cloud.one_sided
    for look in range(looks):
        before, after = start + look / looks * shift, start + (look + 1) / looks * shift
        tree, order = build_tree(after)
        near = nearest_neighbors(tree, NEAREST)[0]
        rows, columns = np.nonzero(near >= 0)
        p, q = order[rows], order[near[rows, columns]]
        cosine = np.einsum("ed,ed->e", normals[p], normals[q])
        # Sheets that are about to touch have normals that are nearly opposite, or parallel.
        facing = np.where(pieces[p] == pieces[q], -cosine, np.abs(cosine)) > AGREEING
        facing &= sound[p] & sound[q]
        p, q, cosine = p[facing], q[facing], cosine[facing]
        across = normals[p] + np.sign(cosine)[:, None] * normals[q]
        was, now = (np.einsum("ed,ed->e", across, x[q] - x[p]) for x in (before, after))
        # Sheets side by side in one plane have no gap to close.
        crossed = (was * now <= 0) & (np.abs(was - now) > 1e-3 * surface.spacing[p])
        if crossed.any():
            shares = was[crossed] / (was - now)[crossed]
            return (look + shares.min()) / looks, after[p[crossed][shares.argmin()], : surface.dim]
    return None
