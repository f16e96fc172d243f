"""Gauss-Seidel sweeps in compiled code, on one vector or on a multivector.

A multivector is an (n, WIDTH) array of vectors, which costs little more than one of them. Sweeps
run within strips of rows, and read old values from other strips, so threads do not change a result.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..compiled.csr import Rows, get_row, row_product, rows_of, selected, set_row
from ..compiled.jit import jit
from ..compiled.threads import STRIP

# A sweep divides by at least this share of a row's other weights, or it would amplify errors.
_LEAST_PIVOT = 0.5


class Splitting(NamedTuple):
    """A matrix as lower + upper + outer + 1 / inverse; `outer` has the entries between strips.

    The weights are in single precision. The diagonal takes up their rounding, so that the rows'
    sums, on which the smoothest modes depend, stay exact.
    """

    lower: Rows
    upper: Rows
    outer: Rows
    inverse: np.ndarray


def equilibrated(matrix: csr_array) -> tuple[csr_array, np.ndarray]:
    """A copy whose rows have unit size and no negative diagonal, and their factors: 0 if empty."""
    # SciPy sorts a matrix in place when it sees fit, so two matrices must not share indices.
    kind = np.int32 if max(matrix.nnz, *matrix.shape) < 2**31 else np.int64
    pattern = matrix.indices[: matrix.nnz].astype(kind), matrix.indptr.astype(kind)
    copy = csr_array((np.abs(weights := matrix.data[: matrix.nnz]), *pattern), matrix.shape)
    sizes = copy @ np.ones(matrix.shape[1])
    scale = np.where(matrix.diagonal() < 0, -1.0, 1.0) / np.where(sizes > 0, sizes, np.inf)
    np.multiply(weights, np.repeat(scale, np.diff(matrix.indptr)), out=copy.data)
    return copy, scale


def split(matrix: csr_array) -> Splitting:
    """Split a square matrix with rows of unit size, whose diagonal is mostly positive."""
    count, centres, columns = matrix.shape[0], matrix.diagonal(), matrix.indices
    rows = np.repeat(np.arange(count, dtype=columns.dtype), np.diff(matrix.indptr))
    inside = rows // STRIP == columns // STRIP
    single = csr_array((matrix.data.astype(np.float32), columns, matrix.indptr), matrix.shape)
    masks = inside & (columns < rows), inside & (columns > rows), ~inside
    lower, upper, outer = (selected(single, mask) for mask in masks)
    # `outer` takes back the excess of each pivot over the diagonal.
    excess = np.maximum(_LEAST_PIVOT * (1 - np.abs(centres)) - centres, 0)
    # Undamped, two close points in different strips would only swap their errors.
    ones = np.ones(count)
    excess += abs(outer) @ ones / 2
    outer = (outer - diags_array(excess.astype(np.float32))).tocsr()
    pivots = matrix @ ones - sum(part @ ones for part in (lower, upper, outer))
    return Splitting(rows_of(lower), rows_of(upper), rows_of(outer), 1 / pivots)


@jit
def add_product(matrix: Rows, x: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """out += matrix @ x."""
    for row in range(first, last):
        set_row(out, row, get_row(out, row) + row_product(matrix, row, x))


@jit
def sweep_forward(parts: Splitting, rhs: np.ndarray, x: np.ndarray, first: int, last: int) -> None:
    """One sweep that starts from zero."""
    for row in range(first, last):
        set_row(x, row, parts.inverse[row] * (get_row(rhs, row) - row_product(parts.lower, row, x)))


@jit
def residual_of_sweep(
    parts: Splitting, x: np.ndarray, out: np.ndarray, first: int, last: int
) -> None:
    """The residual that `sweep_forward` leaves."""
    for row in range(first, last):
        set_row(out, row, 0.0 - row_product(parts.upper, row, x) - row_product(parts.outer, row, x))


@jit
def sweep_backward(
    parts: Splitting, rhs: np.ndarray, old: np.ndarray, x: np.ndarray, first: int, last: int
) -> None:
    """One sweep from `old` to `x`."""
    for row in range(last - 1, first - 1, -1):
        rest = (
            get_row(rhs, row)
            - row_product(parts.lower, row, old)
            - row_product(parts.outer, row, old)
        )
        set_row(x, row, parts.inverse[row] * (rest - row_product(parts.upper, row, x)))
