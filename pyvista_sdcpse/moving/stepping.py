"""One step of the points, by the W-method ROS34PW2 of Rang and Angermann.

It is of third order whatever matrix stands in for the Jacobian. With the Laplacian it damps the
stiff part of mean-curvature flow; with none it is an explicit Runge-Kutta method.
"""

import numpy as np
from scipy import sparse

from ..solvers.linear import LinearSolver
from .frame import Builder, Frame
from .motion import Motion, Rate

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
