"""Steady flow with no inertia."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..solvers.domain import Domain
from .saddle import SaddleSolver, Terms

# A force drives a rigid motion if that takes this share of it. Coarse points leave about a third.
_DRIVEN = 0.03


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
