"""Laws of motion: a user's velocity, and mean-curvature flow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import SurfaceError
from ..options import real_array
from .frame import Frame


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
