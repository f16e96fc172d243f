"""What a flow hands back, whether it ends or is stopped."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import SurfaceError


@dataclass(frozen=True, eq=False)
class FlowState:
    """A moving surface at one time.

    Attributes
    ----------
    time : float
    points, normals : (n, d) array
        The normals keep the side that they had at the start.
    fields : array, dict of arrays, or None
        In the form in which they were given, with one row for each point.
    """

    time: float
    points: np.ndarray
    normals: np.ndarray
    fields: Any


class FlowError(SurfaceError):
    """A flow met a pinch, a collapse or a collision.

    Attributes
    ----------
    time : float
        That of the last good state.
    state : FlowState or pyvista.PolyData
        The last good state, in the form that `flow` returns.
    """

    def __init__(self, message: str, time: float, state: Any) -> None:
        super().__init__(message)
        self.time, self.state = time, state

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.time, self.state)


class Breakdown(Exception):
    """Some points make no sound surface. The message completes "The flow stopped: ..."."""
