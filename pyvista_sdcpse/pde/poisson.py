"""The Poisson equation, with screening, on any mixture of closed and open pieces."""

import numpy as np
from scipy import sparse

from ..errors import SurfaceError, warn
from ..solvers.domain import Domain
from ..solvers.linear import LinearSolver
from .conditions import Conditions
from .diffusivity import diffusion_rows, extremes

# A right-hand side is far from compatible when its mean is this fraction of its mean size.
# Discretisation alone leaves a few per cent on coarse, rough clouds.
_INCOMPATIBLE = 0.1
# The preconditioner of a singular piece is screened by this much of a typical first eigenvalue.
# Less would bring it closer to the matrix, and closer to singular.
_SHIFT = 1e-3


def solve_poisson(
    domain: Domain,
    rhs: np.ndarray,
    conditions: Conditions | None = None,
    *,
    diffusivity: np.ndarray | None = None,
    screening: float = 0.0,
    backend: str = "scipy",
    tolerance: float = 1e-10,
    check_compatible: bool = True,
) -> np.ndarray:
    """Solve div(D grad u) - screening u = rhs, for (m,) or (m, s) sides, and one D for them all.

    A piece with no Dirichlet point and no screening is singular. There a constant is taken from
    `rhs` to make it compatible, and the solution has zero mean.
    """
    layout, dim = domain.layout, domain.surface.dim
    if not layout.any(rhs.size):
        return np.zeros(rhs.shape)
    columns = rhs if rhs.ndim > 1 else rhs[:, None]
    conditions = conditions or Conditions.natural(*columns.shape)
    typical: float | np.ndarray = 1.0
    laplacian, pieces = domain.laplacian(conditions.fixed), domain.estimated_pieces
    if diffusivity is not None:
        least = extremes(diffusivity)[0]
        if not screening and (blocked := layout.sum(np.count_nonzero(least <= 0))):
            raise SurfaceError(
                f"diffusivity is zero in some direction at {blocked} points, which leaves the "
                "solution undetermined. Add a small number to it, or give a screening."
            )
        laplacian, typical = (
            diffusion_rows(domain, diffusivity, conditions.fixed),
            pieces.means(least),
        )
    inflow = layout.multiply(laplacian.flux, conditions.flux)
    load, free = columns - inflow, ~conditions.fixed
    if layout.any(conditions.values):
        load -= layout.multiply(laplacian.matrix, conditions.values)

    # On a floating piece the constant mode is screened by `shift` more. That makes the system
    # regular, and changes its solution only by a constant, which is put right below.
    floating = ~pieces.any(conditions.fixed)
    first_eigenvalue = 4 * np.pi * typical / pieces.totals ** (2 / (dim - 1))
    shifts = floating * np.maximum(_SHIFT * first_eigenvalue - screening, 0)
    shift, inner = shifts[pieces.labels], pieces.within(free)
    inner_shift = shifts[inner.labels]

    def prepare() -> LinearSolver:
        matrix = laplacian.matrix - sparse.diags_array(
            screening + shift, shape=laplacian.matrix.shape
        )
        matrix, direct = layout.submatrix(matrix, free), dim == 2 or None
        return LinearSolver(matrix, backend, many=False, direct=direct, layout=inner.layout)

    def bordered(u: np.ndarray) -> np.ndarray:
        return solver.multiply(u) + inner_shift * (u - inner.means(u)[inner.labels])

    solution = conditions.values.copy()
    with domain.progress("Solving") as progress:
        solver = domain.cache.get(("poisson", diffusivity, free, screening, backend), prepare)
        nearby = bordered if shifts.any() else None
        solution[free] = solver.solve(load[free], tolerance, nearby, progress)
    removed = shifts[:, None] * pieces.means(solution)
    if screening:
        solution += removed[pieces.labels] / screening
    elif floating.any():
        solution -= (floating[:, None] * domain.pieces.means(solution))[pieces.labels]
        if check_compatible:
            size = domain.pieces.means(np.abs(columns) + np.abs(inflow))
            _warn_if_incompatible(np.abs(removed), size)
    return solution.reshape(rhs.shape)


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
