"""Time stepping of advection, reaction and diffusion: explicit until the problem proves stiff."""

import numpy as np
from scipy import sparse

from ..discretization import Discretization
from ..errors import SurfaceError
from ..petsc.stepper import PetscStepper
from ..solvers.steppers import LaggedSolver, ScipyStepper
from .conditions import Conditions
from .diffusion import UNSTABLE, diffuse
from .system import Reaction, System, build_system

# Stiffness and blow-up are checked after so many steps.
_CHECK_EVERY = 20
# An implicit run costs about as much as this many explicit steps.
_EXPLICIT_STEPS = 3000
# A step times the fastest rate above this is limited by stability, not by accuracy.
_STABILITY_LIMITED = 2.0
# Growth by this factor is taken for a blow-up, before anything overflows.
_BLOW_UP = 1e50


def evolve(
    surface: Discretization,
    fields: np.ndarray,
    times: np.ndarray,
    conditions: Conditions,
    *,
    diffusivity: np.ndarray,
    reaction: Reaction | None = None,
    velocity: np.ndarray | None = None,
    backend: str = "scipy",
    tolerance: float = 1e-8,
) -> np.ndarray:
    """Solve du/dt + v·grad u = div(D grad u) + reaction(t, u); one row for each ascending time.

    `fields`, `diffusivity` and what the reaction takes and returns are all (m, s).
    """
    linear = reaction is None and (velocity is None or not velocity.any())
    if linear or conditions.fixed.all() or not times.any() or not fields.size:
        options = {"diffusivity": diffusivity, "backend": backend, "tolerance": tolerance}
        return diffuse(surface, fields, times, conditions, **options)  # type: ignore[arg-type]
    system = build_system(surface, conditions, diffusivity, reaction, velocity)
    # Trial steps may overflow, and are then rejected.
    with np.errstate(all="ignore"):
        return _march(system, fields[~conditions.fixed].ravel(), times, backend, tolerance)


def _march(
    system: System, state: np.ndarray, times: np.ndarray, backend: str, tolerance: float
) -> np.ndarray:
    end, count = float(times[-1]), len(state) // system.species
    if not np.isfinite(system.reaction_rate(0.0, state)).all():
        raise SurfaceError("The reaction is NaN or infinite for the initial fields. Check it.")
    scale = _initial_scale(system, state, end)
    bounded = system.reaction is None and not system.conditions.flux.any()
    limit = (UNSTABLE if bounded else _BLOW_UP) * scale.max()

    def jacobian(time: float, state: np.ndarray) -> sparse.csr_array:
        return system.matrix + system.reaction_jacobian(time, state, scale).tocsr()

    def start(time: float, state: np.ndarray, step: float) -> ScipyStepper | PetscStepper:
        return (PetscStepper if backend == "petsc" else ScipyStepper)(
            system.centred_rate if implicit else system.rate,
            jacobian if implicit else None,
            (time, state, min(step, end - time)),
            end,
            (tolerance, np.tile(tolerance * scale, count)),
            LaggedSolver(backend, system.species),
        )

    implicit, result = False, np.empty((len(times), *system.conditions.values.shape))
    stepper = start(0.0, state, 1 / max(_fastest(jacobian(0.0, state)), 1e3 / end))
    for row, target in enumerate(times):
        while stepper.time < target:
            before = stepper.time
            failure = stepper.advance(target, _CHECK_EVERY, np.tile(tolerance * scale, count))
            time, state, step = stepper.time, stepper.state, stepper.step
            stuck = time < target and time - before < 1e-12 * time
            if failure or stuck or not np.abs(state).max() < limit:
                raise _blow_up(system, time, state, failure)
            scale = np.maximum(scale, np.abs(state).reshape(count, -1).max(axis=0))
            if not implicit and end - time > _EXPLICIT_STEPS * step:
                decay = _fastest(system.reaction_jacobian(time, state, scale))
                if implicit := step * (system.stiffness + decay) > _STABILITY_LIMITED:
                    stepper = start(time, state, step)
        result[row] = system.fields(stepper.state)
    return result


def _fastest(jacobian: sparse.sparray) -> float:
    return float(abs(jacobian).sum(axis=1).max())


def _initial_scale(system: System, state: np.ndarray, end: float) -> np.ndarray:
    """Each species' size. For one that starts at zero, what its sources soon make of it."""
    scale = np.abs(system.fields(state)).max(axis=0)
    if scale.all():
        return scale
    rates = np.nan_to_num([system.rate(time, state) for time in (0.0, 0.37 * end, end)], posinf=0)
    reacting = system.reaction_jacobian(0.0, state, np.where(scale > 0, scale, scale.max() or 1.0))
    soon = 1 / max(_fastest(system.matrix) + _fastest(reacting), 1e3 / end)
    scale = np.where(scale > 0, scale, soon * np.abs(rates).reshape(-1, len(scale)).max(axis=0))
    return np.where(scale > 0, scale, 1e-6 * (scale.max() or 1.0))


def _blow_up(system: System, time: float, state: np.ndarray, failure: str | None) -> SurfaceError:
    where = f"at t = {time:.6g}, where the fields reach {np.abs(state).max():.3g}"
    detail = f" ({failure.rstrip('.')})" if failure else ""
    if system.reaction is None:
        return SurfaceError(
            f"Time stepping is unstable {where}{detail}. Keep stabilize=True, or lower the order."
        )
    return SurfaceError(
        f"The reaction blows up or is undefined {where}{detail}. Check its signs and its range, "
        "or stop earlier."
    )
