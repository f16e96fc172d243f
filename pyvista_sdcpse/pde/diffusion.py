"""The heat equation, from the shortest times to the longest."""

from dataclasses import dataclass

import numpy as np

from ..errors import SurfaceError, warn
from ..solvers.cache import Cache
from ..solvers.domain import Domain
from ..solvers.exponential import euler_step_for, increments
from ..solvers.linear import ROUNDING
from ..solvers.pieces import Pieces
from ..solvers.progress import Progress, part_of
from ..solvers.screened import ScreenedSolver
from .conditions import Conditions
from .diffusivity import Diffusion, alike_species, build_diffusion

# One step serves output times up to this many times its first: fewer solvers, more vectors.
_SPAN = 100
# A first step spans at most this many of a piece's shortest diffusion times. A longer one would
# let the rounding in the rows' sums move the mean.
_HORIZON = 1e8
# High-order rows may overshoot a jump a little. Growth by this factor is an instability.
UNSTABLE = 10
# A solve's residual, as a share of the error that is allowed: on the shortest steps, and at most.
_SOLVE_SHARE, _LOOSEST = 1e-3, 0.1
# Collocation gets a warning if it gains or loses this share of the heat.
_MOST_DRIFT = 0.01


@dataclass(frozen=True)
class _Flow:
    """du/dt = terms.rows.matrix @ u + source, where u is not fixed."""

    terms: Diffusion
    rates: np.ndarray  # the sizes of the matrix's diagonal
    source: np.ndarray
    fixed: np.ndarray
    backend: str
    tolerance: float
    cache: Cache


def diffuse(
    domain: Domain,
    fields: np.ndarray,
    times: np.ndarray,
    conditions: Conditions | None = None,
    *,
    diffusivity: float | np.ndarray = 1.0,
    backend: str = "scipy",
    tolerance: float = 1e-8,
) -> np.ndarray:
    """Solve du/dt = div(D grad u) from (m, s) fields; one row for each ascending time.

    The diffusivity D is a number, or broadcasts to (m, s), or is (m, s, 3, 3).
    """
    layout, result = domain.layout, np.empty((len(times), *fields.shape))
    if not layout.any(result.size):
        return result
    conditions = conditions or Conditions.natural(*fields.shape)
    fields = np.where(conditions.fixed[:, None], conditions.values, fields)
    diffusivity = np.broadcast_to(diffusivity, fields.shape + np.shape(diffusivity)[2:])
    for first, group in alike_species(layout, diffusivity):
        result[..., group] = fields[:, group]
        if not layout.any(diffusivity[:, first]):
            continue
        terms = build_diffusion(domain, diffusivity[:, first], conditions)
        source = layout.multiply(terms.rows.flux, conditions.flux[:, group])
        rates = np.abs(terms.rows.matrix.diagonal())
        flow = _Flow(terms, rates, source, conditions.fixed, backend, tolerance, domain.cache)
        with domain.progress("Diffusing") as progress:
            _march(flow, fields[:, group], times, result[..., group], progress)
        if terms.rows.linear is None:
            _warn_of_drift(flow, fields[:, group], result[..., group])
    return result


def _warn_of_drift(flow: _Flow, start: np.ndarray, states: np.ndarray) -> None:
    pieces = flow.terms.pieces
    sealed = ~pieces.any(flow.fixed | (flow.terms.drain != 0) | flow.source.any(axis=1))
    drift = np.max([np.abs(pieces.means(state - start)) for state in states], axis=0)
    # The heat is counted from the coldest or the hottest value, whichever gives less.
    heat = np.minimum(*(pieces.highest(each) - pieces.means(each) for each in (start, -start)))
    heat += flow.tolerance * np.abs(pieces.means(start)) + 1e-300
    share = (drift / heat)[sealed].max(initial=0.0)
    if share > _MOST_DRIFT:
        warn(
            f"Collocation gained or lost {share:.0%} of the heat: the field changes too quickly "
            'between points for it. Pass form="weak", which conserves heat.'
        )


def _march(
    flow: _Flow, state: np.ndarray, times: np.ndarray, out: np.ndarray, progress: Progress
) -> None:
    pieces, draining = flow.terms.pieces, flow.terms.drain != 0
    labels, layout, rates = pieces.labels, pieces.layout, flow.rates
    forced = (layout.largest(flow.source, axis=0) > 0) | layout.any(draining)
    # One over each piece's shortest diffusion time. Where it is 0, nothing moves.
    pace = pieces.means(rates)
    active = (pace > 0) & pieces.any(~flow.fixed)
    # A flux makes the mean of a piece that nothing holds move for ever.
    driven = pieces.any(np.abs(flow.source).max(axis=1) > 0) & ~pieces.any(flow.fixed | draining)
    drift = np.zeros((len(pace), state.shape[1]))
    scale = _spread(state, pieces)
    now, longest, done = 0.0, np.inf, int(np.searchsorted(times, 0, "right"))
    out[:done] = state
    while done < len(times) and active.any():
        horizon = _HORIZON / pace[active].max()
        ahead = times[done:] - now
        length = min(max(horizon, 10 * now), longest)
        served = int(np.searchsorted(ahead, min(length, _SPAN * ahead[0]), "right"))
        durations = ahead[:served] if served else np.array([length])
        watch = part_of(progress, done / len(times), (done + served) / len(times))
        changes = _step(flow, state, durations, active[labels] & ~flow.fixed, scale, watch)
        if changes is None:
            longest = durations[-1] / 4
            if longest < 1e-3 / layout.largest(rates):
                raise _instability(now)
            continue
        changes += durations[:, None, None] * drift[labels]
        out[done : done + served] = state + changes[:served]
        state, done, longest = state + changes[-1], done + served, 2 * longest
        now = times[done - 1] if served else now + length
        spread = _spread(state, pieces)
        if np.any((spread > UNSTABLE * scale + 1e-12 * layout.largest(state)) & ~forced):
            raise _instability(now)
        scale = np.where(forced, np.maximum(scale, spread), scale)

        shift = driven[:, None] * pieces.means(changes[-1])
        # A piece has settled when a step beyond the horizon no longer changes its shape.
        noise = flow.tolerance * (scale + np.abs(shift[labels]))
        moving = pieces.any((np.abs(changes[-1] - shift[labels]) > noise).any(axis=1))
        settled = active & ~moving & (durations[-1] * pace >= 0.5 * _HORIZON)
        settled |= active & (now * pace * ROUNDING > 1)  # no mode can now be told from a constant
        drift[settled] = shift[settled] / durations[-1]
        active &= ~settled
    out[done:] = state + (times[done:] - now)[:, None, None] * drift[labels]


def _spread(state: np.ndarray, pieces: Pieces) -> np.ndarray:
    return pieces.layout.largest(state - pieces.means(state)[pieces.labels], axis=0)


def _instability(time: float) -> SurfaceError:
    return SurfaceError(
        f"Diffusion is unstable on this cloud: the field grew without bound by t = {time:.6g}. "
        "Keep stabilize=True, lower the order, or look at report()."
    )


def _step(
    flow: _Flow,
    state: np.ndarray,
    durations: np.ndarray,
    free: np.ndarray,
    scale: np.ndarray,
    progress: Progress,
) -> np.ndarray | None:
    """The changes of the state after each duration, or None if the step must be shorter."""
    rows, pieces, euler = flow.terms.rows, flow.terms.pieces, euler_step_for(durations)
    layout, inner = pieces.layout, pieces.within(free)
    # Constants hardly move, and without them the rounding is relative to what does.
    means = pieces.means(state)[pieces.labels]
    centred, source = state - means, (flow.source - flow.terms.drain[:, None] * means)[free]
    if durations[-1] * layout.largest(flow.rates) < flow.tolerance:  # one explicit step will do
        rate = layout.multiply(rows.matrix, centred) * free[:, None]
        rate[free] += source
        return durations[:, None, None] * rate
    if inner is not pieces:
        source += layout.multiply(rows.matrix, centred * ~free[:, None])[free]
    solver = flow.cache.get(
        ("diffusion", *flow.terms.key, free, euler, flow.backend),
        lambda: ScreenedSolver(rows, pieces, 1 / euler, free, flow.backend),
    )
    weights = inner.areas / inner.totals.sum()
    sealed = ~pieces.any(~free | (flow.terms.drain != 0)) & (rows.linear is not None)

    # A solve leaves a rough residual, which a long step damps.
    slowness = layout.sum(np.sum((1 + euler * flow.rates[free]) ** -2.0)) / layout.sum(len(weights))
    share = min(_SOLVE_SHARE / slowness**0.5, _LOOSEST)

    def invert(rhs: np.ndarray, error: float) -> np.ndarray:
        solution = solver.solve(rhs, min(share * error, _LOOSEST)) / -euler
        # The exact solution keeps the mean, so that much of the solver's error is known.
        return solution + (sealed * inner.means(rhs - solution))[inner.labels]

    changes, count = np.zeros((len(durations), *state.shape)), state.shape[1]
    for i, start in enumerate(centred[free].T):
        first = invert(start + euler * source[:, i], flow.tolerance) - start
        if size := max(scale[i], layout.largest(first)):
            watch = part_of(progress, i / count, (i + 1) / count)
            found = increments(
                invert, first / size, durations / euler, weights, flow.tolerance, layout, watch
            )
            if found is None:
                return None
            changes[:, free, i] = size * found
    return changes
