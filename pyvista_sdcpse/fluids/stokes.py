"""Stokes flow: velocity and pressure together, by GMRES with a block preconditioner.

The velocity's block is inverted by one cycle of scalar multigrid for each Cartesian component. The
inverse of the pressure's Schur complement is close to viscosity - drag·Δ⁻¹ (Cahouet and Chabard).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled.csr import multiply
from ..errors import SurfaceError, warn
from ..pde.steady import LIFT
from ..petsc.ksp import RESTART
from ..solvers.domain import Domain
from ..solvers.gmres import gmres_cycle
from ..solvers.linear import LinearSolver
from ..solvers.progress import Progress, digits_gained, unseen
from .membrane import Membrane

# A cycle that leaves more than this share of the residual has stalled.
_STALLED = 0.9
# A force drives a rigid motion if that takes this share of it. Coarse points leave about a third.
_DRIVEN = 0.03


@dataclass(frozen=True)
class Terms:
    """drag·u - viscosity·2 div E(u) - carried @ u + ∇p, where drag has the inertia of a step."""

    viscosity: float
    drag: float
    carried: sparse.csr_array | None = None
    rigid_drag: np.ndarray | float = 0.0  # more drag, on rigid motions alone


class SaddleSolver:
    """Solves for any `Terms`, and keeps the preconditioners that they share."""

    def __init__(self, domain: Domain, backend: str) -> None:
        self.domain, self._backend = domain, backend
        self.membrane = domain.cache.get(("membrane",), lambda: Membrane(domain))
        # The size of the Laplacian's first eigenvalue, and of its last.
        self.slowest = (4 * np.pi / domain.pieces.totals)[domain.pieces.labels]
        self.fastest = np.abs(self.membrane.no_flux.diagonal()) + self.slowest
        self._viscous: tuple[float, LinearSolver] | None = None

    def solve(
        self,
        terms: Terms,
        force: np.ndarray,
        guess: tuple[np.ndarray, np.ndarray] | None = None,
        reduction: float = 1e-9,
        progress: Progress = unseen,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The velocity and the pressure, once the guess's residual has shrunk by `reduction`."""
        membrane, pieces, layout = self.membrane, self.domain.pieces, self.domain.layout
        free, count = membrane.free, len(force)
        # The velocity that a unit force gives one point. Both residuals are scaled to velocities.
        mobility = 1 / (terms.drag + terms.viscosity * self.fastest)
        spacing = 1 / np.sqrt(self.fastest)
        diagonal = 1 / mobility - (0 if terms.carried is None else terms.carried.diagonal().real)
        # The mean pressure is a multiplier, which takes up the mass that the rows fail to conserve.
        slack = 1 / (terms.viscosity + terms.drag / (LIFT * self.slowest))
        viscous = self._viscous_solver(terms)

        def join(velocity: np.ndarray, pressure: np.ndarray) -> np.ndarray:
            return np.concatenate([velocity.view(float), pressure])

        def split(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return state[: 2 * count].view(complex), state[2 * count :]

        def product(state: np.ndarray) -> np.ndarray:
            velocity, pressure = split(state)
            slope = multiply(membrane.gradient, pressure)
            momentum = terms.drag * velocity + slope
            if terms.viscosity:
                rigid = membrane.rigid.part_of(velocity)
                momentum -= terms.viscosity * multiply(membrane.viscous, velocity - rigid)
                momentum += terms.rigid_drag * rigid
            if terms.carried is not None:
                momentum -= multiply(terms.carried, velocity)
            unseen_part = membrane.divergence(slope) - multiply(membrane.laplacian, pressure)
            continuity = membrane.divergence(velocity) + mobility * unseen_part
            continuity += slack * pieces.means(pressure)[pieces.labels]
            return join(momentum * (free * mobility), continuity * spacing)

        def precondition(residual: np.ndarray) -> np.ndarray:
            momentum, continuity = split(residual)
            pressure = terms.viscosity * (continuity := continuity / spacing)
            if terms.drag:
                pressure += terms.drag * self._poisson_solver.precondition(continuity)
            momentum = momentum / mobility - multiply(membrane.gradient, pressure)
            if viscous is None:
                return join(momentum * (free / diagonal), pressure)
            vectors = membrane.frames.vectors(momentum * (free / terms.viscosity))
            for component in vectors.T:
                component[free] = viscous.precondition(component[free])
            return join(membrane.frames.numbers(vectors), pressure)

        rhs = join(force * (free * mobility), np.zeros(count))
        state = np.zeros(len(rhs)) if guess is None else join(*guess)
        residual = rhs if guess is None else rhs - product(state)
        error = initial = layout.norm(residual)
        goal = max(reduction * initial, 1e-12 * layout.norm(rhs))

        def watch(gained: float) -> None:
            progress(digits_gained(gained * error / initial, reduction))

        while error > goal:
            arguments = residual / error, 0.9 * goal / error, RESTART, watch
            state += error * gmres_cycle(precondition, product, *arguments)[0]
            previous, error = error, layout.norm(residual := rhs - product(state))
            if not error < max(_STALLED * previous, goal):
                raise SurfaceError(
                    f"The flow's solver stalled at a relative residual of {error / initial:.1e}. "
                    "Keep stabilize=True, lower the order, add friction, or look at report()."
                )
        return split(state)

    def _viscous_solver(self, terms: Terms) -> LinearSolver | None:
        """For drag/viscosity - Δ. One serves while the ratio stays within a factor of two."""
        free = self.membrane.free
        # Where drag outweighs viscosity on the diagonal, division is preconditioner enough.
        if terms.drag > terms.viscosity * np.quantile(self.fastest, 0.99) or not free.any():
            return None
        ratio = terms.drag / terms.viscosity
        if self._viscous is None or not ratio / 2 <= self._viscous[0] <= 2 * ratio:
            matrix = sparse.diags_array(ratio + self.slowest / 2) - self.membrane.no_slip
            matrix = self.domain.layout.submatrix(matrix.tocsr(), free)
            self._viscous = ratio, LinearSolver(matrix, self._backend, many=False)
        return self._viscous[1]

    @cached_property
    def _poisson_solver(self) -> LinearSolver:
        def prepare() -> LinearSolver:
            matrix = sparse.diags_array(LIFT * self.slowest) - self.membrane.no_flux
            return LinearSolver(matrix, self._backend, many=False)

        return self.domain.cache.get(("pressure", self._backend), prepare)


class StokesFlow(NamedTuple):
    """A tangent velocity of the points' shape, and a pressure of zero mean on each piece."""

    velocity: np.ndarray
    pressure: np.ndarray


def solve_stokes(domain: Domain, force: np.ndarray, fluid: Terms, backend: str) -> StokesFlow:
    """Solve -2 viscosity P div E(u) + drag u + ∇p = force with div u = 0."""
    solver, pieces = SaddleSolver(domain, backend), domain.pieces
    membrane, size = solver.membrane, np.abs(force).max() or 1.0
    load = membrane.frames.numbers(force / size)
    # An extra drag on rigid motions makes the system regular. Its effect is undone afterwards.
    terms = replace(fluid, rigid_drag=fluid.viscosity * solver.slowest)
    with domain.progress("Solving") as progress:
        velocity, pressure = solver.solve(terms, load, progress=progress)
    rigid = membrane.rigid.part_of(velocity)
    rigid_force = terms.rigid_drag * rigid
    if fluid.drag:
        velocity = velocity + rigid_force / fluid.drag
    else:
        velocity = velocity - rigid
        squares = pieces.means(np.abs(np.column_stack([rigid_force, load])) ** 2).T
        if (share := np.sqrt(np.max(squares[0] / (squares[1] + 1e-24)))) > _DRIVEN:
            warn(
                f"{min(share, 1):.0%} of the force drives a rigid turn, which nothing resists, so "
                "there is no steady flow. That part was left out. Give a friction, or use "
                "navier_stokes()."
            )
    pressure = pressure - pieces.means(pressure)[pieces.labels]
    return StokesFlow(size * membrane.frames.vectors(velocity), size * pressure)
