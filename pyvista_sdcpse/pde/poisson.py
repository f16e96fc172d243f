"""The Poisson equation, with screening, on any mixture of closed and open pieces."""

import numpy as np
from scipy import sparse

from ..discretization import Discretization
from ..errors import warn
from ..solvers.linear import LinearSolver
from .conditions import Conditions
from .pieces import Pieces

# A right-hand side is far from compatible when its mean is this fraction of its mean size.
# Discretisation alone leaves a few per cent on coarse, rough clouds.
_INCOMPATIBLE = 0.1
# The preconditioner of a singular piece is screened by this much of a typical first eigenvalue.
# Less would bring it closer to the matrix, and closer to singular.
_LIFT = 1e-3


def solve_poisson(
    surface: Discretization,
    rhs: np.ndarray,
    conditions: Conditions | None = None,
    *,
    screening: float = 0.0,
    backend: str = "scipy",
    tolerance: float = 1e-10,
    check_compatible: bool = True,
) -> np.ndarray:
    """Solve Δu - screening u = rhs, for an (m,) or (m, s) right-hand side.

    A piece with no Dirichlet point and no screening is singular. There a constant is taken from
    `rhs` to make it compatible, and the solution has zero mean.
    """
    if not rhs.size:
        return np.zeros(rhs.shape)
    columns = rhs.reshape(len(rhs), -1)
    conditions = conditions or Conditions.natural(*columns.shape)
    laplacian, pieces = surface.laplacian(conditions.mask), Pieces.of(surface)
    inflow = laplacian.flux @ conditions.flux
    load = columns - inflow - laplacian.matrix @ conditions.values
    free = ~conditions.fixed

    # On a floating piece the constant mode is screened by `lift` more. That makes the system
    # regular, and changes its solution only by a constant, which is put right below.
    floating = ~pieces.any(conditions.fixed)
    first_eigenvalue = 4 * np.pi / pieces.totals ** (2 / (surface.dim - 1))
    lift = (floating * np.maximum(_LIFT * first_eigenvalue - screening, 0))[pieces.labels]
    matrix = laplacian.matrix - sparse.diags_array(screening + lift)
    if not free.all():
        matrix = matrix[free][:, free]
    inner = pieces.within(free)

    def bordered(u: np.ndarray) -> np.ndarray:
        return matrix @ u + lift[free] * (u - inner.means(u)[inner.labels])

    solver = LinearSolver(matrix, backend, many=False, direct=surface.dim == 2 or None)
    solution = conditions.values.copy()
    solution[free] = solver.solve(load[free], tolerance, bordered if lift.any() else None)
    means = pieces.means(solution)[pieces.labels]
    if screening:
        solution += lift[:, None] / screening * means
    else:
        solution -= floating[pieces.labels, None] * means
        if check_compatible:
            size = pieces.means(np.abs(columns) + np.abs(inflow))[pieces.labels]
            _warn_if_incompatible(np.abs(lift[:, None] * means), size, pieces)
    return solution.reshape(rhs.shape)


def _warn_if_incompatible(removed: np.ndarray, size: np.ndarray, pieces: Pieces) -> None:
    # A piece whose data is mere rounding beside the rest is not worth a warning.
    share = (removed / np.maximum(size, 1e-12 * size.max(axis=0) + 1e-300)).max(axis=1)
    affected = np.count_nonzero(pieces.any(share > _INCOMPATIBLE))
    if affected:
        warn(
            f"The right-hand side is not compatible on {affected} of {len(pieces.totals)} pieces: "
            f"its integral differs from the flux through the rim by up to {share.max():.0%} of its "
            "size, so a constant was subtracted. Subtract the mean yourself, or give Dirichlet "
            "values or a screening."
        )
