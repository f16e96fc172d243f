"""The Poisson equation, with screening, on any mixture of closed and open pieces."""

import numpy as np

from ..errors import SurfaceError
from ..solvers.domain import Domain
from .conditions import Conditions
from .diffusivity import build_diffusion, extremes
from .steady import steady_state


def solve_poisson(
    domain: Domain,
    rhs: np.ndarray,
    conditions: Conditions,
    *,
    diffusivity: np.ndarray,
    screening: np.ndarray,
    backend: str = "scipy",
    tolerance: float = 1e-10,
    check_compatible: bool = True,
) -> np.ndarray:
    """Solve div(D grad u) - screening·u = rhs, for (m, s) sides, and one D for them all."""
    layout = domain.layout
    if not layout.any(rhs.size):
        return np.zeros(rhs.shape)
    if blocked := layout.sum(np.count_nonzero((extremes(diffusivity)[0] <= 0) & (screening == 0))):
        raise SurfaceError(
            f"diffusivity is zero in some direction at {blocked} points, which leaves the "
            "solution undetermined. Add a small number to it, or give a screening."
        )
    diffusion = build_diffusion(domain, diffusivity, conditions)
    inflow = layout.multiply(diffusion.rows.flux, conditions.flux)
    load = rhs - inflow
    if layout.any(conditions.values):
        load -= layout.multiply(diffusion.rows.matrix, conditions.values)
    sizes = np.abs(rhs) + np.abs(inflow) if check_compatible else None
    return conditions.values + steady_state(
        domain, diffusion, screening, conditions.fixed, load, sizes, backend, tolerance
    )
