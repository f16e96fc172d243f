"""Algebraic multigrid on threads, and the sparse factorisation that solves its coarsest level."""

from typing import Any

import numpy as np
from scipy import sparse

from ..compiled.csr import Rows, get_row, multiply_rows, row_product, rows_of, set_row
from ..compiled.jit import jit
from ..compiled.lanes import WIDTH
from ..compiled.threads import BATCH, map_rows, map_threads
from ..errors import SurfaceError
from .aggregation import coarsen
from .cache import bytes_of

# A level with so few unknowns is factorised: its solve costs less than the calls of a cycle.
_COARSEST = 600
# The smoother is two steps of Jacobi's method, of these lengths for rows of unit size. The first
# solves a row that is all diagonal. A longer second one damps longer waves, and short ones less.
_STEPS = (1.0, 3.0)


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
        return np.ascontiguousarray(self._factors.solve(rhs), rhs.dtype)


class _Sorted:
    """A matrix with nearby rows in order of length. Else each short loop's end is mispredicted."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.count, lengths = matrix.shape[0], np.diff(matrix.indptr).astype(np.uint8)
        chunks = (np.arange(self.count) // BATCH).astype(np.uint16)  # short keys sort by radix
        self._order = np.lexsort((lengths, chunks)).astype(np.int32)
        self._matrix = matrix[self._order]
        self.nbytes = bytes_of(self._matrix) + self._order.nbytes

    def update(
        self, out: np.ndarray, x: np.ndarray, y: np.ndarray, a: float, b: float, adds: bool = False
    ) -> np.ndarray:
        """Set `out` to a·matrix @ x + b·y, or add that to it."""
        arguments = rows_of(self._matrix), self._order, out, x, y, a, b, adds
        map_rows(_update, self.count, self._matrix.nnz, *arguments)
        return out


@jit
def _update(
    matrix: Rows,
    order: np.ndarray,
    out: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    a: float,
    b: float,
    adds: bool,
    first: int,
    last: int,
) -> None:
    for i in range(first, last):
        row = order[np.uint64(i)]
        value = a * row_product(matrix, i, x) + b * get_row(y, row)
        set_row(out, row, value + get_row(out, row) if adds else value)


class Multigrid:
    """A preconditioner for a matrix with rows of unit size, and `block` unknowns at each point.

    If `weights` on the rows make the matrix symmetric, they make the cycle so too.
    """

    name = "a Krylov method with multigrid"

    def __init__(
        self, matrix: sparse.csr_array, block: int, weights: np.ndarray | None = None
    ) -> None:
        components = (np.arange(matrix.shape[0]) % block).astype(np.min_scalar_type(block))
        self.levels: list[list[_Sorted]] = []
        while matrix.shape[0] > _COARSEST:
            coarse, transfers, components, weights = coarsen(matrix, components, weights)
            self.levels.append(map_threads(_Sorted, [matrix, *transfers]))
            matrix = coarse
        self._coarsest = Factorisation(matrix) if matrix.shape[0] else None
        self.nbytes = sum(each.nbytes for level in self.levels for each in level)

    def apply(self, rhs: np.ndarray, depth: int = 0) -> np.ndarray:
        """One cycle from zero, for a contiguous vector or multivector."""
        if depth == len(self.levels):
            return self._coarsest.apply(rhs) if self._coarsest else rhs
        matrix, restriction, interpolation = self.levels[depth]
        smoother = -_STEPS[0] * _STEPS[1], sum(_STEPS)
        x = matrix.update(empty_like(rhs), rhs, rhs, *smoother)
        rest = matrix.update(empty_like(rhs), x, rhs, -1.0, 1.0)
        coarse = restriction.update(empty_like(rhs, restriction.count), rest, rest, 1.0, 0.0)
        interpolation.update(x, self.apply(coarse, depth + 1), x, 1.0, 1.0)
        matrix.update(rest, x, rhs, -1.0, 1.0)
        return matrix.update(x, rest, rest, *smoother, adds=True)


def product(matrix: sparse.csr_array, x: np.ndarray) -> np.ndarray:
    """matrix @ x, for a contiguous vector or multivector."""
    out = empty_like(x, matrix.shape[0])
    map_rows(multiply_rows, len(out), matrix.nnz, rows_of(matrix), x, out)
    return out


def empty_like(x: np.ndarray, count: int | None = None) -> np.ndarray:
    """A new vector or multivector, by default of the same length."""
    count = len(x) if count is None else count
    return np.empty(count) if x.ndim == 1 else empty_multivector(count, x.dtype)


def empty_multivector(count: int, dtype: Any = float) -> np.ndarray:
    """`WIDTH` vectors side by side, which cost little more than one. Rows are aligned."""
    memory = np.empty((count + 1) * WIDTH, dtype)
    first = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[first : first + count * WIDTH].reshape(count, WIDTH)
