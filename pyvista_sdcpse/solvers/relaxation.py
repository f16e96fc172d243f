"""Gauss-Seidel sweeps and sparse products in compiled code, on one vector or on a panel.

A panel is an (n, WIDTH) array of vectors, which costs little more than one of them. Sweeps run
within strips of rows, and read old values from other strips, so threads do not change a result.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from scipy.sparse import csr_array

from ..compiled.jit import inner, jit
from ..compiled.lanes import load, splat, store
from ..compiled.threads import STRIP, Team

# A sweep divides by at least this share of a row's other weights, or it would amplify errors.
_LEAST_PIVOT = 0.5

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # CSR: starts, columns and weights


class Splitting(NamedTuple):
    """A matrix as lower + upper + outer + 1 / inverse; `outer` has the entries between strips.

    The weights are in single precision. The diagonal takes up their rounding, so that the rows'
    sums, on which the smoothest modes depend, stay exact.
    """

    lower: Rows
    upper: Rows
    outer: Rows
    inverse: np.ndarray


def rows_of(matrix: csr_array) -> Rows:
    """A matrix's arrays, as the kernels take them."""
    return matrix.indptr, matrix.indices, matrix.data


def equilibrated(matrix: csr_array, team: Team) -> tuple[csr_array, np.ndarray]:
    """A copy whose rows have unit size and no negative diagonal, and their factors: 0 if empty."""
    weights, scale = np.empty(matrix.nnz), np.empty(matrix.shape[0])
    team.run(_equilibrate, len(scale), rows_of(matrix), weights, scale)
    # SciPy sorts a matrix in place when it sees fit, so two matrices must not share indices.
    kind = np.int32 if max(matrix.nnz, *matrix.shape) < 2**31 else np.int64
    pattern = matrix.indices[: matrix.nnz].astype(kind), matrix.indptr.astype(kind)
    return csr_array((weights, *pattern), matrix.shape), scale


@jit
def _equilibrate(matrix: Rows, out: np.ndarray, scale: np.ndarray, first: int, last: int) -> None:
    starts, columns, weights = matrix
    for row in range(first, last):
        centre = size = 0.0
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            size += abs(weights[at])
            centre += weights[at] if columns[at] == row else 0.0
        scale[row] = factor = 0.0 if size == 0 else (-1.0 if centre < 0 else 1.0) / size
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            out[at] = factor * weights[at]


def split(matrix: csr_array, team: Team) -> Splitting:
    """Split a square matrix whose diagonal is mostly positive."""
    count = matrix.shape[0]
    starts, inverse = np.zeros((3, count + 1), matrix.indptr.dtype), np.empty(count)
    team.run(_count, count, rows_of(matrix), starts, inverse)
    np.cumsum(starts, axis=1, out=starts)
    offsets = np.cumsum([0, *starts[:, -1]])
    starts += offsets[:3, None].astype(starts.dtype)
    columns, weights = np.empty(offsets[3], matrix.indices.dtype), np.empty(offsets[3], np.float32)
    team.run(_fill, count, rows_of(matrix), starts, columns, weights, inverse)
    lower, upper, outer = ((part, columns, weights) for part in starts)
    return Splitting(lower, upper, outer, inverse)


@inner
def _part(row: int, column: int) -> int:
    return 2 if column // STRIP != row // STRIP or column == row else int(column > row)


@jit
def _count(matrix: Rows, counts: np.ndarray, excess: np.ndarray, first: int, last: int) -> None:
    starts, columns, weights = matrix
    for row in range(first, last):
        centre = others = 0.0
        lower = upper = outer = 0
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            own, part = columns[at] == row, _part(row, columns[at])
            centre += weights[at] if own else 0.0
            others += 0.0 if own else abs(weights[at])
            lower, upper, outer = (
                lower + (part == 0),
                upper + (part == 1),
                outer + (part - own == 2),
            )
        excess[row] = np.float32(max(_LEAST_PIVOT * others - centre, 0.0))
        counts[0, row + 1], counts[1, row + 1] = lower, upper
        counts[2, row + 1] = outer + (excess[row] > 0)


@jit
def _fill(
    matrix: Rows,
    places: np.ndarray,
    new_columns: np.ndarray,
    new_weights: np.ndarray,
    inverse: np.ndarray,
    first: int,
    last: int,
) -> None:
    """`inverse` starts as the excess of each pivot over the diagonal, which `outer` takes back."""
    starts, columns, weights = matrix
    for row in range(first, last):
        pivot = inverse[row]
        lower, upper, outer = places[0, row], places[1, row], places[2, row]
        if pivot > 0:
            new_columns[outer], new_weights[outer] = row, -pivot
            outer += 1
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            pivot += weights[at]
            if columns[at] != row:
                part = _part(row, columns[at])
                to = np.uint64(lower if part == 0 else upper if part == 1 else outer)
                new_columns[to], new_weights[to] = columns[at], weights[at]
                pivot -= new_weights[to]
                lower, upper, outer = lower + (part == 0), upper + (part == 1), outer + (part == 2)
        inverse[row] = 1 / pivot


def _zero(vectors: np.ndarray) -> Any: ...
def _get(vectors: np.ndarray, row: Any) -> Any: ...
def _set(vectors: np.ndarray, row: Any, value: Any) -> None: ...


@overload(_zero, strict=False)
def _zero_for(vectors: Any) -> Any:
    return (lambda vectors: 0.0) if vectors.ndim == 1 else (lambda vectors: splat(0.0))


@overload(_get, strict=False)
def _get_for(vectors: Any, row: Any) -> Any:
    if vectors.ndim == 1:
        return lambda vectors, row: vectors[np.uint64(row)]
    return lambda vectors, row: load(vectors, np.int64(row))


@overload(_set, strict=False)
def _set_for(vectors: Any, row: Any, value: Any) -> Any:
    def number(vectors: Any, row: Any, value: Any) -> None:
        vectors[np.uint64(row)] = value

    def lanes(vectors: Any, row: Any, value: Any) -> None:
        store(vectors, np.int64(row), value)

    return number if vectors.ndim == 1 else lanes


@inner
def _dot(matrix: Rows, row: int, vectors: np.ndarray) -> Any:
    starts, columns, weights = matrix
    total = _zero(vectors)
    for at in range(np.uint64(starts[np.uint64(row)]), np.uint64(starts[np.uint64(row + 1)])):
        total += weights[at] * _get(vectors, columns[at])
    return total


@jit
def multiply_rows(matrix: Rows, x: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """out = matrix @ x."""
    for row in range(first, last):
        _set(out, row, _dot(matrix, row, x))


@jit
def add_product(matrix: Rows, x: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """out += matrix @ x."""
    for row in range(first, last):
        _set(out, row, _get(out, row) + _dot(matrix, row, x))


@jit
def sweep_forward(parts: Splitting, rhs: np.ndarray, x: np.ndarray, first: int, last: int) -> None:
    """One sweep that starts from zero."""
    for row in range(first, last):
        _set(x, row, parts.inverse[row] * (_get(rhs, row) - _dot(parts.lower, row, x)))


@jit
def residual_of_sweep(
    parts: Splitting, x: np.ndarray, out: np.ndarray, first: int, last: int
) -> None:
    """The residual that `sweep_forward` leaves."""
    for row in range(first, last):
        _set(out, row, 0.0 - _dot(parts.upper, row, x) - _dot(parts.outer, row, x))


@jit
def sweep_backward(
    parts: Splitting, rhs: np.ndarray, old: np.ndarray, x: np.ndarray, first: int, last: int
) -> None:
    """One sweep from `old` to `x`."""
    for row in range(last - 1, first - 1, -1):
        rest = _get(rhs, row) - _dot(parts.lower, row, old) - _dot(parts.outer, row, old)
        _set(x, row, parts.inverse[row] * (rest - _dot(parts.upper, row, x)))
