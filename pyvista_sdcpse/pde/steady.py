"""The linear solve of a steady problem, with the null space of each piece that nothing holds."""

import numpy as np

from ..errors import warn
from ..solvers.domain import Domain
from ..solvers.screened import ScreenedSolver
from .diffusivity import Diffusion

# A right-hand side is far from compatible when its mean is this fraction of its mean size.
# Discretisation alone leaves a few per cent on coarse, rough clouds.
_INCOMPATIBLE = 0.1
# The preconditioner of a singular piece is screened by this much of a typical first eigenvalue.
# Less would bring it closer to the matrix, and closer to singular.
LIFT = 1e-3


def steady_state(
    domain: Domain,
    diffusion: Diffusion,
    screening: np.ndarray,
    fixed: np.ndarray,
    load: np.ndarray,
    sizes: np.ndarray | None,
    backend: str,
    tolerance: float,
) -> np.ndarray:
    """The (m, s) fields, zero at the `fixed` points, whose diffusion less screening is the load.

    On a singular piece a constant is taken from the load to make it compatible, and the solution
    has zero mean. That gets a warning if it is large beside the `sizes` of the data.
    """
    pieces, dim, free = diffusion.pieces, domain.surface.dim, ~fixed
    # Where the screening is even, the constant is a mode of its own, and is solved for apart.
    level = pieces.highest(screening[:, None])[:, 0]
    floating = ~pieces.any(fixed | (diffusion.drain != 0) | (screening != level[pieces.labels]))
    first_eigenvalue = 4 * np.pi * diffusion.typical / pieces.totals ** (2 / (dim - 1))
    lifts = np.maximum(LIFT * first_eigenvalue - pieces.means(screening + diffusion.drain), 0)
    lifts *= ~pieces.any(fixed)

    def prepare() -> ScreenedSolver:
        how = {"lifts": lifts, "floating": floating, "many": False, "direct": dim == 2 or None}
        return ScreenedSolver(diffusion.rows, pieces, screening, free, backend, **how)

    solution = np.zeros(load.shape)
    with domain.progress("Solving") as progress:
        solver = domain.cache.get(("poisson", *diffusion.key, screening, backend), prepare)
        solution[free] = solver.solve(load[free], tolerance, progress)
    means, singular = floating[:, None] * pieces.means(solution), floating & (level == 0)
    restored = np.where(singular, -1.0, lifts / np.where(level > 0, level, 1))
    if sizes is not None and singular.any():
        _warn_if_incompatible(np.abs((lifts * singular)[:, None] * means), pieces.means(sizes))
    return solution + (restored[:, None] * means)[pieces.labels]


def _warn_if_incompatible(removed: np.ndarray, size: np.ndarray) -> None:
    # A piece whose data is mere rounding beside the rest is not worth a warning.
    share = (removed / np.maximum(size, 1e-12 * size.max(axis=0) + 1e-300)).max(axis=1)
    if affected := np.count_nonzero(share > _INCOMPATIBLE):
        warn(
            f"The right-hand side is not compatible on {affected} of {len(size)} pieces: "
            f"its integral differs from the flux through the boundary by up to {share.max():.0%} "
            "of its size, so a constant was subtracted. Subtract the mean yourself, or give "
            "Dirichlet values or a screening."
        )
