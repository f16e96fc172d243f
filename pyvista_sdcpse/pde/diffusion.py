"""The heat equation, from the shortest times to the longest."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..discretization import Discretization
from ..errors import SurfaceError
from ..solvers.cache import Cache
from ..solvers.domain import Domain, as_domain
from ..solvers.exponential import euler_step_for, increments, solve_tolerance
from ..solvers.linear import LinearSolver
from ..solvers.pieces import Pieces
from ..solvers.progress import Progress, part_of
from .conditions import Conditions
from .conservation import excess_by_point
from .diffusivity import build_diffusion

# One step serves output times up to this many times its first: fewer solvers, more vectors.
_SPAN = 100
# A first step spans at most this many of a piece's shortest diffusion times. A longer one would
# let the rounding in the rows' sums move the mean.
_HORIZON = 1e8
# Beyond so many of those times, double precision cannot tell a mode from a constant.
_END_OF_TIME = 1e15
# A piece has settled when a step beyond the horizon changes its shape by less than this.
_SETTLED = 1e-8
# High-order rows may overshoot a jump a little. Growth by this factor is an instability.
UNSTABLE = 10
# A drift of the integral up to this is within the error of the areas themselves. Correcting it
# would cost accuracy, and part the result from the operator's own flow.
_DRIFT = 7e-4


@dataclass(frozen=True)
class _Flow:
    """du/dt = matrix @ u + source, where u is not fixed."""

    matrix: sparse.csr_array
    source: np.ndarray
    fixed: np.ndarray
    pieces: Pieces
    backend: str
    tolerance: float
    cache: Cache
    key: tuple[np.ndarray, ...]  # what the matrix was built from


def diffuse(
    surface: Domain | Discretization,
    fields: np.ndarray,
    times: np.ndarray,
    conditions: Conditions | None = None,
    *,
    diffusivity: float | np.ndarray = 1.0,
    backend: str = "scipy",
    tolerance: float = 1e-8,
    drift: float = _DRIFT,
) -> np.ndarray:
    """Solve du/dt = div(D grad u) from (m,) or (m, s) fields; one row for each ascending time.

    The diffusivity D is a number, or broadcasts to (m, s), or is (m, s, 3, 3). A sealed piece's
    mean may change by `drift` times the field's mean size.
    """
    domain, result = as_domain(surface), np.empty((len(times), *fields.shape))
    if not domain.layout.any(result.size):
        return result
    columns = fields if fields.ndim > 1 else fields[:, None]
    conditions = conditions or Conditions.natural(*columns.shape)
    fixed = conditions.fixed
    columns = np.where(fixed[:, None], conditions.values, columns)
    diffusivity = np.broadcast_to(diffusivity, columns.shape + np.shape(diffusivity)[2:])
    alike = domain.layout.all(diffusivity == diffusivity[:, :1])
    groups = [slice(0, None)] if alike else [slice(i, i + 1) for i in range(columns.shape[1])]
    for i, group in enumerate(groups):
        terms = build_diffusion(domain, diffusivity[:, i], conditions, group)
        pieces, out = terms.pieces, result.reshape(len(times), *columns.shape)[..., group]
        key = diffusivity[:, i], fixed
        flow = _Flow(
            terms.matrix, terms.source, fixed, pieces, backend, tolerance, domain.cache, key
        )
        with domain.progress("Diffusing") as progress:
            _march(flow, columns[:, group], times, out, progress)
        if terms.conserved.any():
            _restore_means(out, columns[:, group], pieces, terms.conserved, drift)
    return result


def _restore_means(
    states: np.ndarray, start: np.ndarray, pieces: Pieces, conserved: np.ndarray, drift: float
) -> None:
    """Take out each piece's excess gain, in proportion to the room within its initial range.

    A cold background and a hot plateau then stay as they are, and a constant stays a constant.
    """
    labels = pieces.labels
    low, high = -pieces.highest(-start)[labels], pieces.highest(start)[labels]
    sizes = (pieces.means(np.abs(start - level)) for level in (0, low, high))
    allowed = drift * np.minimum.reduce(list(sizes))
    for state in states:
        excess = conserved * pieces.means(state - start)
        excess -= np.clip(excess, -allowed, allowed)
        room = np.maximum((state - low) / np.where(high > low, high - low, 1) * (high - state), 0)
        room += np.maximum(np.abs(excess) - pieces.means(room), 0)[labels]
        state -= excess_by_point(pieces, excess, room)


def _march(
    flow: _Flow, state: np.ndarray, times: np.ndarray, out: np.ndarray, progress: Progress
) -> None:
    pieces, labels, layout = flow.pieces, flow.pieces.labels, flow.pieces.layout
    rates, forced = np.abs(flow.matrix.diagonal()), layout.largest(flow.source, axis=0) > 0
    # One over each piece's shortest diffusion time. Where it is 0, nothing moves.
    pace = pieces.means(rates)
    active = (pace > 0) & pieces.any(~flow.fixed)
    # A flux makes the mean of a piece with no Dirichlet point move for ever.
    driven = pieces.any(np.abs(flow.source).max(axis=1) > 0) & ~pieces.any(flow.fixed)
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
        noise = _SETTLED * (scale + np.abs(shift[labels]))
        moving = pieces.any((np.abs(changes[-1] - shift[labels]) > noise).any(axis=1))
        settled = active & ~moving & (durations[-1] * pace >= 0.5 * _HORIZON)
        settled |= active & (now * pace > _END_OF_TIME)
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
    layout, inner, euler = flow.pieces.layout, flow.pieces.within(free), euler_step_for(durations)
    # Constants do not move, and without them the rounding is relative to what does.
    centred = state - flow.pieces.means(state)[flow.pieces.labels]
    source = flow.source[free]
    if inner is not flow.pieces:
        source += layout.multiply(flow.matrix, centred * ~free[:, None])[free]

    def prepare() -> LinearSolver:
        matrix = layout.submatrix(flow.matrix, free)
        matrix = matrix - sparse.eye_array(*matrix.shape) / euler
        return LinearSolver(matrix, flow.backend, layout=inner.layout)

    solver = flow.cache.get(("diffusion", *flow.key, free, euler, flow.backend), prepare)
    weights = inner.areas / inner.totals.sum()

    def invert(rhs: np.ndarray, tolerance: float) -> np.ndarray:
        return solver.solve(rhs, tolerance) / -euler

    changes, count = np.zeros((len(durations), *state.shape)), state.shape[1]
    for i, start in enumerate(centred[free].T):
        first = invert(start + euler * source[:, i], solve_tolerance(flow.tolerance)) - start
        if size := max(scale[i], layout.largest(first)):
            watch = part_of(progress, i / count, (i + 1) / count)
            found = increments(
                invert, first / size, durations / euler, weights, flow.tolerance, layout, watch
            )
            if found is None:
                return None
            changes[:, free, i] = size * found
    return changes
