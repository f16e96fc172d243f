"""Algebraic multigrid on threads, and the sparse factorisation that solves its coarsest level."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled.csr import multiply_rows, rows_of
from ..compiled.lanes import WIDTH
from ..compiled.threads import map_strips
from ..errors import SurfaceError
from . import relaxation
from .aggregation import coarsen
from .cache import bytes_of
from .relaxation import Splitting

# A level with so few unknowns is factorised: its solve costs less than the calls of a cycle.
_COARSEST = 600


class Factorisation:
    """SuperLU, with the interface of `Multigrid`."""

    name = "SuperLU"

    def __init__(self, matrix: sparse.csr_array) -> None:
        from scipy.sparse.linalg import splu

        try:
            # The pattern is nearly symmetric and the diagonal heavy: pivoting would only add fill.
            self._factors = splu(
                matrix.tocsc(),
                "MMD_AT_PLUS_A",
                diag_pivot_thresh=1e-3,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise SurfaceError(
                f"The system is singular ({error}). Keep stabilize=True, or look at report()."
            ) from error
        self.nbytes = 12 * self._factors.nnz

    def apply(self, rhs: np.ndarray) -> np.ndarray:
        """The solution."""
        return np.ascontiguousarray(self._factors.solve(rhs))


class _Level(NamedTuple):
    parts: Splitting
    restriction: sparse.csr_array
    interpolation: sparse.csr_array


class Multigrid:
    """A preconditioner for a matrix with rows of unit size, and `block` unknowns at each point.

    If `weights` on the rows make the matrix symmetric, they make the cycle so too.
    """

    name = "a Krylov method with multigrid"

    def __init__(
        self, matrix: sparse.csr_array, block: int, weights: np.ndarray | None = None
    ) -> None:
        components = (np.arange(matrix.shape[0]) % block).astype(np.min_scalar_type(block))
        self.levels: list[_Level] = []
        self.nbytes = 0
        while (count := matrix.shape[0]) > _COARSEST:
            coarse, restriction, interpolation, components, weights = coarsen(
                matrix, components, weights
            )
            transfers = restriction, interpolation
            self.levels.append(_Level(relaxation.split(matrix), *transfers))
            self.nbytes += 8 * matrix.nnz + 20 * count + bytes_of(*transfers)
            matrix = coarse
        self._coarsest = Factorisation(matrix) if count else None

    def apply(self, rhs: np.ndarray, depth: int = 0) -> np.ndarray:
        """One cycle from zero, for a contiguous vector or multivector."""
        if depth == len(self.levels):
            return self._coarsest.apply(rhs) if self._coarsest else rhs
        parts, restriction, interpolation = self.levels[depth]
        count, x, work = len(rhs), empty_like(rhs), empty_like(rhs)
        map_strips(relaxation.sweep_forward, count, parts, rhs, x)
        map_strips(relaxation.residual_of_sweep, count, parts, x, work)
        correction = self.apply(product(restriction, work), depth + 1)
        map_strips(relaxation.add_product, count, rows_of(interpolation), correction, x)
        map_strips(relaxation.sweep_backward, count, parts, rhs, x, work)
        return work


def product(matrix: sparse.csr_array, x: np.ndarray) -> np.ndarray:
    """matrix @ x, for a contiguous vector or multivector."""
    out = empty_like(x, matrix.shape[0])
    map_strips(multiply_rows, len(out), rows_of(matrix), x, out)
    return out


def empty_like(x: np.ndarray, count: int | None = None) -> np.ndarray:
    """A new vector or multivector, by default of the same length."""
    count = len(x) if count is None else count
    return np.empty(count) if x.ndim == 1 else empty_multivector(count)


def empty_multivector(count: int) -> np.ndarray:
    """A multivector whose rows do not straddle cache lines."""
    memory = np.empty((count + 1) * WIDTH)
    return memory[-memory.ctypes.data % (8 * WIDTH) // 8 :][: count * WIDTH].reshape(count, WIDTH)
