"""Laws of motion, and one step of the points by the W-method ROS34PW2 of Rang and Angermann.

It is of third order whatever matrix stands in for the Jacobian. With the Laplacian it damps the
stiff part of mean-curvature flow; with none it is an explicit Runge-Kutta method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import SurfaceError
from ..options import real_array
from ..solvers.linear import LinearSolver
from .frame import Builder, Frame

_GAMMA = 0.435866521508459
_POSITIONS = ((), (0.871733043016918,), (0.8445706001536942, -0.11299064236484185), (0.0, 0.0, 1.0))
_COUPLINGS = (
    (),
    (-0.871733043016918,),
    (-0.9033805701304408, 0.054180672388095326),
    (0.24212380706095346, -1.2232505839045147, 0.5452602553351021),
)
_WEIGHTS = (0.24212380706095346, -1.2232505839045147, 1.545260255335102, _GAMMA)
_EMBEDDED = (0.3781090314536937, -0.09604229221242318, 0.5, 0.2179332607542295)


@dataclass(frozen=True)
class Rate:
    """The (n, d) velocity. If it is stiff, also an (m, m) matrix near each component's Jacobian."""

    velocity: np.ndarray
    stiff: sparse.csr_array | None = None


Motion = Callable[[Frame, float], Rate]


def read_motion(velocity: Any) -> Motion:
    """The law that the user's argument stands for."""
    if isinstance(velocity, str) and velocity == "mean_curvature":
        return mean_curvature
    if not callable(velocity):
        got = repr(velocity) if isinstance(velocity, str) else type(velocity).__name__
        raise SurfaceError(
            f'velocity must be "mean_curvature" or a function of (surface, t), not {got}. '
            "An array cannot serve, as points are added and removed on the way."
        )

    def given(frame: Frame, time: float) -> Rate:
        returned = velocity(frame.public, float(time))
        values = real_array(returned, "The velocity")
        if values.shape != frame.points.shape:
            got = "None" if returned is None else f"shape {values.shape}"
            raise SurfaceError(
                f"velocity(surface, t) must return the shape of surface.points, "
                f"{frame.points.shape}, but at t = {time:.6g} it returned {got}. Compute it from "
                "the surface that it is given, whose points come and go."
            )
        usable = frame.surface.indexing.field(values, f"The velocity at t = {time:.6g}")
        return Rate(np.where(np.isfinite(values), values, usable[frame.owners]))

    return given


def mean_curvature(frame: Frame, time: float) -> Rate:
    """dx/dt = Δx = -2H n, with the boundary held in place."""
    surface = frame.surface
    laplacian = surface.laplacian(surface.boundary)
    matrix, points, normals = laplacian.matrix, surface.points, surface.normals
    offsets = points[matrix.indices] - np.repeat(points, np.diff(matrix.indptr), axis=0)
    sums = sparse.csr_array((matrix.data, np.arange(matrix.nnz), matrix.indptr))
    velocity = sums @ offsets
    # Δ|x - x_p|² is 2(d - 1) at p on any surface. Rows scaled to meet that are exact on spheres.
    moment = sums @ np.einsum("ed,ed->e", offsets, offsets) / (2 * (surface.dim - 1))
    scale = ~surface.boundary / np.clip(moment, 0.5, 2.0)
    # A kernel row's tangent part is pure error. At a crease it is the normal that is in doubt.
    across = np.einsum("md,md->m", velocity, normals)[:, None] * normals
    velocity = scale[:, None] * np.where(surface.rough[:, None], velocity, across)
    return Rate(velocity[frame.owners], sparse.diags_array(scale) @ matrix)


def take_step(
    frame: Frame, start: Rate, time: float, step: float, motion: Motion, build: Builder
) -> tuple[np.ndarray, np.ndarray]:
    """The points after a step from `frame`, whose rate is `start`, and their estimated error."""
    stages: list[np.ndarray] = []

    def combined(weights: tuple[float, ...]) -> np.ndarray:
        return sum(map(np.multiply, weights, stages), np.zeros(frame.points.shape))

    stiff = start.stiff
    if stiff is not None:
        solver = LinearSolver(sparse.eye_array(stiff.shape[0]) - _GAMMA * step * stiff)
    for positions, couplings in zip(_POSITIONS, _COUPLINGS, strict=True):
        rate = start
        if positions:
            moved = build(frame.points + combined(positions), frame.normals)
            rate = motion(moved, time + sum(positions) * step)
        stage = step * rate.velocity
        if stiff is not None:
            load = frame.restrict(stage) + step * (stiff @ frame.restrict(combined(couplings)))
            stage = solver.solve(load, 1e-8)[frame.owners]
        stages.append(stage)
    return frame.points + combined(_WEIGHTS), combined(_WEIGHTS) - combined(_EMBEDDED)
