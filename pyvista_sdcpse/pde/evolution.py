"""Time stepping of advection, reaction and diffusion: explicit until the problem proves stiff."""

from functools import partial

import numpy as np
from scipy import sparse

from ..errors import SurfaceError
from ..petsc.stepper import PetscStepper
from ..rounding import FINEST
from ..solvers.domain import Domain
from ..solvers.progress import Progress
from ..solvers.steppers import LaggedSolver, ScipyStepper
from .conditions import Conditions
from .diffusion import UNSTABLE, diffuse
from .diffusivity import extremes
from .system import Reaction, System, Velocity, build_system

# Stiffness and blow-up are checked after so many steps.
_CHECK_EVERY = 20
# An implicit run costs about as much as this many explicit steps.
_EXPLICIT_STEPS = 3000
# A step times the fastest rate above this is limited by stability, not by accuracy.
_STABILITY_LIMITED = 2.0
# And an explicit step stays below this, where the method's limit is 3.3. The control of a mean
# error would let a few points swing far beyond the tolerance.
_STABLE, _POWERS = 2.8, 20
# Growth by this factor is taken for a blow-up, before anything overflows.
_BLOW_UP = 1e50
# Data that change are looked at so many times at least, or a step might pass over a pulse.
LOOKS = 100
_MOST_STEPS = 1e8  # a day's work on the smallest surface
_GLANCE = 1e-3  # the tolerance of a solve that is only looked at


def evolve(
    domain: Domain,
    fields: np.ndarray,
    times: np.ndarray,
    conditions: Conditions,
    diffusivity: np.ndarray,
    reaction: Reaction | None,
    velocity: Velocity | None,
    backend: str,
    tolerance: float,
) -> np.ndarray:
    """Solve du/dt + v·grad u = div(D grad u) + reaction(t, u); one row for each ascending time.

    `fields`, `diffusivity` and what the reaction takes and returns are all (m, s).
    """
    layout = domain.layout
    if layout.all(conditions.fixed) and times.size:
        return np.array([conditions.at(time).values for time in times])
    still = velocity is None or not (callable(velocity) or layout.any(velocity))
    only_diffuses = still and reaction is None and not conditions.later
    diffused = partial(diffuse, domain, fields, diffusivity=diffusivity, backend=backend)
    if only_diffuses or not (times.any() and fields.shape[1]):
        return diffused(times, conditions, tolerance=tolerance)
    if domain.collocates(conditions.fixed) and layout.any(diffusivity):
        # Diffusion alone shows whether collocation keeps these fields' heat, and warns if not.
        diffused(times[-1:], conditions.of(slice(None)), tolerance=_GLANCE)
    # Errors are measured against a field's variation, so its background is set aside.
    start = np.where(conditions.fixed[:, None], conditions.values, fields)
    lowest, highest = (layout.max((sign * start).max(axis=0, initial=-np.inf)) for sign in (-1, 1))
    levels = np.clip(0, -lowest, highest)
    shifted = reaction and (lambda time, fields: reaction(time, fields + levels))
    system = build_system(domain, conditions.less(levels), diffusivity, shifted, velocity)
    # Trial steps may overflow, and are then rejected.
    with np.errstate(all="ignore"), domain.progress("Evolving") as progress:
        _check_step_count(domain, system, diffusivity, velocity, times[-1])
        state = (fields - levels)[~conditions.fixed].ravel()
        return _march(system, state, levels, times, backend, tolerance, progress) + levels


def _check_step_count(
    domain: Domain, system: System, diffusivity: np.ndarray, velocity: Velocity | None, end: float
) -> None:
    """A field is carried about one spacing in a step, until diffusion has evened it out."""
    if velocity is None:
        return
    layout, tangents = domain.layout, domain.surface.dim - 1
    speeds = np.linalg.norm(velocity(0.0) if callable(velocity) else velocity, axis=1)
    pace = layout.largest(speeds / domain.own(domain.surface.spacing))
    least = extremes(diffusivity, 2)[0]
    if system.stiffness > pace and (slowest := -layout.max(-least.min(initial=np.inf))):
        end = min(end, domain.pieces.totals.max() ** (2 / tangents) / slowest)
    if pace * end > _MOST_STEPS:
        raise SurfaceError(
            f"This velocity and time need about {pace * end:.0e} steps, as a step carries the "
            "field about one spacing. Check their units, or shorten the time."
        )


def _march(
    system: System,
    state: np.ndarray,
    levels: np.ndarray,
    times: np.ndarray,
    backend: str,
    tolerance: float,
    progress: Progress,
) -> np.ndarray:
    layout, end, count = system.layout, float(times[-1]), len(state) // system.species
    if not layout.all(np.isfinite(system.reaction_rate(0.0, state))):
        raise SurfaceError("The reaction is NaN or infinite for the initial fields. Check it.")
    scale = np.maximum(_initial_scale(system, state, end), FINEST / tolerance * np.abs(levels))
    size = np.maximum(scale, np.abs(levels))
    bounded = not (system.reaction or system.conditions.later or layout.any(system.conditions.flux))
    limit = (UNSTABLE if bounded else _BLOW_UP) * size.max()

    def jacobian(time: float, state: np.ndarray) -> sparse.csr_array:
        return system.matrix_at(time) + system.reaction_jacobian(time, state, scale + size)

    def start(time: float, state: np.ndarray, step: float) -> ScipyStepper | PetscStepper:
        return (PetscStepper if backend == "petsc" else ScipyStepper)(
            system.centred_rate if implicit else system.rate,
            jacobian if implicit else None,
            (time, state, min(step, end - time)),
            end,
            (tolerance, np.tile(tolerance * scale, count)),
            LaggedSolver(backend, system.species, layout),
            min(end / LOOKS if system.changes else np.inf, np.inf if implicit else stable),
        )

    stable = _STABLE / _spectral_radius(system)
    implicit, result = False, np.empty((len(times), *system.conditions.values.shape))
    stepper = start(0.0, state, 1 / max(_fastest(system, jacobian(0.0, state)), 1e3 / end))
    for row, target in enumerate(times):
        while stepper.time < target:
            before = stepper.time
            failure = stepper.advance(target, _CHECK_EVERY, np.tile(tolerance * scale, count))
            time, state, step = stepper.time, stepper.state, stepper.step
            stuck = time < target and time - before < 1e-12 * time
            if failure or stuck or not layout.all(np.abs(state) < limit):
                raise _blow_up(system, time, state + np.tile(levels, count), failure)
            scale = np.maximum(scale, layout.largest(state.reshape(count, system.species), axis=0))
            progress(time / end)
            if not implicit and end - time > _EXPLICIT_STEPS * step:
                decay = _fastest(system, system.reaction_jacobian(time, state, scale + size))
                if implicit := step * (system.stiffness + decay) > _STABILITY_LIMITED:
                    stepper = start(time, state, step)
        result[row] = system.fields(target, stepper.state)
    return result


def _spectral_radius(system: System) -> float:
    """That of the matrix, roughly, by the power method."""
    layout, radius = system.layout, 0.0
    vector = layout.random_rows(1, system.matrix.shape[0])[0]
    for _ in range(_POWERS):
        vector = layout.multiply(system.matrix, vector / (layout.norm(vector) or 1.0))
        radius = layout.norm(vector)
    return radius or 1e-300


def _fastest(system: System, jacobian: sparse.sparray) -> float:
    return float(system.layout.largest(abs(jacobian).sum(axis=1)))


def _initial_scale(system: System, state: np.ndarray, end: float) -> np.ndarray:
    """Each species' size. For one that starts at zero, what its sources soon make of it."""
    looks = np.linspace(0, end, LOOKS + 1) if system.conditions.later else (0.0, 0.37 * end, end)
    scale = np.max([system.layout.largest(system.fields(t, state), axis=0) for t in looks], axis=0)
    if scale.all():
        return scale
    rates = np.zeros(len(state))
    for time in looks:
        rates = np.maximum(rates, np.nan_to_num(np.abs(system.rate(time, state)), posinf=0))
    reacting = system.reaction_jacobian(0.0, state, np.where(scale > 0, scale, scale.max() or 1.0))
    soon = 1 / max(_fastest(system, system.matrix) + _fastest(system, reacting), 1e3 / end)
    made = soon * system.layout.largest(rates.reshape(-1, len(scale)), axis=0)
    scale = np.where(scale > 0, scale, made)
    return np.where(scale > 0, scale, 1e-6 * (scale.max() or 1.0))


def _blow_up(system: System, time: float, state: np.ndarray, failure: str | None) -> SurfaceError:
    where = f"at t = {time:.6g}, where the fields reach {system.layout.largest(state):.3g}"
    detail = f" ({failure.rstrip('.')})" if failure else ""
    if system.reaction is None:
        ramp = " If the data jump there, ramp them or raise the tolerance." * system.changes
        return SurfaceError(
            f"Time stepping is unstable {where}{detail}. Keep stabilize=True, or lower the order."
            + ramp
        )
    return SurfaceError(
        f"The reaction blows up or is undefined {where}{detail}. Check its signs and its range, "
        "or stop earlier."
    )
