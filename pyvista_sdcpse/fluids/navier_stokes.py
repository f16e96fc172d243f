"""Flow in time, by backward differences of order 3 with steps of any length.

The velocity that carries the flow is extrapolated, so that a step is one linear solve.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import SurfaceError, warn
from ..pde.evolution import LOOKS
from ..pde.pointwise_advection import advection_on
from ..rounding import INNER_TOLERANCE
from ..solvers.domain import Domain
from .stokes import SaddleSolver, Terms

Force = Callable[[float], np.ndarray] | np.ndarray

_ORDER = 3
# Spacings that the flow may cover in a step. More are stable too, but cost as many more iterations.
_COURANT = 0.7
# Backward differences are stable if steps grow no faster than this.
_GROWTH = 1.4
# The first and shortest step, over the time in which anything crosses a spacing.
_SHORTEST = 0.1
# The pull towards a local fit in each step. It outweighs the noise that a projection amplifies.
_FILTER = 0.15
# The error that a step may make where all rows are of low order.
_ROUGH_TOLERANCE = 1e-3
# The share of the initial velocity that may go without a warning when it is made incompressible.
_COMPRESSIBLE = 0.3


class _State(NamedTuple):
    time: float
    velocity: np.ndarray
    pressure: np.ndarray


def navier_stokes(
    domain: Domain,
    velocity: np.ndarray,
    times: np.ndarray,
    fluid: Terms,
    force: Force,
    backend: str,
) -> np.ndarray:
    """The (m, 3) velocity at each ascending time. The fluid's drag is its friction."""
    flow = _Flow(domain, fluid, force, backend)
    past, end = [flow.start(velocity)], float(times[-1])
    result, done = np.empty((len(times), *velocity.shape)), 0
    first = peak = flow.size(past[0].velocity)
    # It shrinks with the spacing, so that the error in time keeps up with that in space.
    tolerance = float(np.clip(1e3 / len(velocity) ** 2, 1e-6, 1e-4))
    tolerance += _ROUGH_TOLERANCE * np.average(domain.laplacian().low_order, weights=domain.areas)
    step = shortest = _SHORTEST / max(flow.fastest_rate(past[0].velocity), LOOKS / (end or 1.0))
    longest = end / LOOKS if callable(force) else end
    with domain.progress("Flowing") as progress:
        while True:
            now = past[-1].time
            for row in range(done, done := int(np.searchsorted(times, now, "right"))):
                result[row] = flow.frames.vectors(_polynomial(past, times[row]).velocity)
            if done == len(times):
                return result
            step = min(step, longest, flow.longest_step(past[-1].velocity))
            left = np.ceil((end - now) / step)
            state, error = flow.step(past, end if left == 1 else now + (end - now) / left)
            size = flow.size(state.velocity)
            if not size <= (np.inf if flow.is_forced else 2 * first):
                raise SurfaceError(
                    f"The flow is unstable on these points: it gained energy by t = {now:.6g}. "
                    "Keep stabilize=True, lower the order, or look at report()."
                )
            # A flow that has died away is not worth short steps.
            error /= tolerance * max(size, 1e-3 * peak, 1e-300)
            if error < 4 or step <= shortest:
                past, peak = [*past[-_ORDER:], state], max(peak, size)
            growth = np.clip((1.5 * error + 1e-9) ** (-0.4 / len(past)), 0.2, _GROWTH)
            step = max(step * growth, shortest)
            progress(now / end)


class _Flow:
    """One step of the equations, and the scales that limit it."""

    def __init__(self, domain: Domain, fluid: Terms, force: Force, backend: str) -> None:
        self._solver, self._advection = SaddleSolver(domain, backend), advection_on(domain)
        self.frames, self.is_forced = self._solver.membrane.frames, callable(force) or force.any()
        self._phases = self.frames.phases(self._advection.pattern)
        self._viscosity, self._friction, self._force = fluid.viscosity, fluid.drag, force
        self._shares, self._spacing = domain.areas / domain.areas.sum(), domain.surface.spacing

    def size(self, velocity: np.ndarray) -> float:
        return float(np.sqrt(np.sum(self._shares * np.abs(velocity) ** 2)))

    def force(self, time: float) -> np.ndarray:
        return self.frames.numbers(self._force(time) if callable(self._force) else self._force)

    def fastest_rate(self, velocity: np.ndarray) -> float:
        speeds = np.abs(velocity) + np.sqrt(np.abs(self.force(0.0)) * self._spacing)
        rates = (speeds + self._viscosity / self._spacing) / self._spacing
        return float(np.quantile(rates, 0.99)) + self._friction

    def longest_step(self, velocity: np.ndarray) -> float:
        # Over shorter lengths than viscosity/speed, viscosity outweighs what the flow carries.
        speed = np.abs(velocity)
        rate = np.quantile(speed**2 / (speed * self._spacing + self._viscosity + 1e-300), 0.99)
        return _COURANT / float(rate) if rate else np.inf

    def start(self, vectors: np.ndarray) -> _State:
        """The incompressible part of a velocity."""
        given = self.frames.numbers(vectors) * self._solver.membrane.free
        velocity, pressure = self._solver.solve(Terms(0.0, 1.0), given, reduction=1e-7)
        if (lost := self.size(given - velocity)) > _COMPRESSIBLE * self.size(given):
            warn(
                f"{lost / self.size(given):.0%} of the initial velocity has a divergence or "
                "crosses the boundary, and was left out. Start from n × ∇ψ, with ψ = 0 there."
            )
        return _State(0.0, velocity, 0 * pressure)

    def step(self, past: list[_State], time: float) -> tuple[_State, float]:
        """The state at a later time, and an estimate of the step's error."""
        guess, used = _polynomial(past, time), past[-max(len(past) - 1, 1) :]
        gaps = time - np.array([state.time for state in used])
        shares = _lagrange(used, time) / gaps
        load = self.force(time) + sum(a * b.velocity for a, b in zip(shares, used, strict=True))
        damping = np.maximum(_FILTER * shares.sum() - self._viscosity * self._solver.fastest, 0)
        damping[self._solver.membrane.low_order] = 0
        scalar = self._advection.matrix(self.frames.vectors(guess.velocity), damping)
        carried = sparse.csr_array((scalar.data * self._phases, scalar.indices, scalar.indptr))
        terms = Terms(self._viscosity, self._friction + shares.sum(), carried)
        start = guess.velocity, _polynomial(past[-2:], time).pressure
        state = _State(time, *self._solver.solve(terms, load, start, INNER_TOLERANCE))
        if len(past) == 1:
            return state, 0.0
        return state, self.size(state.velocity - guess.velocity) * gaps[-1] / (time - past[0].time)


def _lagrange(states: list[_State], time: float) -> np.ndarray:
    """The weights of some states in the polynomial through them."""
    nodes = np.array([state.time for state in states])
    own = np.eye(len(nodes), dtype=bool)
    return np.where(own, 1.0, (time - nodes) / (nodes[:, None] - nodes + own)).prod(axis=1)


def _polynomial(states: list[_State], time: float) -> _State:
    weights, (_, velocities, pressures) = _lagrange(states, time), zip(*states, strict=True)
    return _State(
        time, np.einsum("k,km", weights, velocities), np.einsum("k,km", weights, pressures)
    )
