"""Sparse rows in compiled code: from blocks of weights to CSR, renumbering, and products."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .jit import inlined, jit
from .lanes import WIDTH, load, rank, slots, splat, store
from .threads import THREADED, map_chunks, map_rows, map_threads

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # CSR: starts, columns and weights


class Block(NamedTuple):
    """Some rows of one or more matrices that share a pattern."""

    rows: np.ndarray  # (m,)
    columns: np.ndarray  # (m, k), padded at the end with -1
    weights: np.ndarray  # (matrices, m, k)

    def matrix(self, which: int) -> "Block":
        """The block of one of the matrices."""
        return Block(self.rows, self.columns, self.weights[which : which + 1])

    def select(self, chosen: np.ndarray) -> "Block":
        """The block of the chosen rows."""
        return Block(self.rows[chosen], self.columns[chosen], self.weights[:, chosen])


def to_matrices(blocks: Sequence[Block], shape: tuple[int, int]) -> tuple[csr_array, ...]:
    """Join blocks; a later one replaces the same rows of an earlier one."""
    source, lengths = np.full(shape[0], -1, np.int32), np.zeros(shape[0], np.int64)
    for number, (rows, columns, _) in enumerate(blocks):
        short = np.flatnonzero(columns[:, -1] < 0)
        source[rows], lengths[rows] = number, columns.shape[1]
        lengths[rows[short]] = (columns[short] >= 0).sum(axis=1)
    starts, indices = _allocate(lengths)
    data = np.empty((len(blocks[0].weights), len(indices)))
    for number, block in enumerate(blocks):
        rows = np.where(source[block.rows] == number, block.rows, -1).astype(np.int64)
        given = Block(rows, *map(np.ascontiguousarray, block[1:]))
        map_chunks(lambda at: _pack(given, (starts, indices, data), at.start, at.stop), len(rows))  # noqa: B023
    return tuple(_wrap(values, indices, starts, shape) for values in data)


def from_strips(strips: list[tuple[np.ndarray, ...]], columns: int) -> csr_array:
    """Join runs of rows, each given by its lengths, columns and weights. Each is freed in turn."""
    starts, indices = _allocate(np.concatenate([np.empty(0, int), *(strip[0] for strip in strips)]))
    data, ends = np.empty(len(indices)), np.cumsum([0, *(len(strip[1]) for strip in strips)])

    def move(i: int) -> None:
        (_, indices[ends[i] : ends[i + 1]], data[ends[i] : ends[i + 1]]), strips[i] = strips[i], ()

    map_threads(move, range(len(strips))[::-1])  # the allocator returns its latest memory first
    return csr_array((data, indices, starts), shape=(len(starts) - 1, columns))


def to_block(matrix: csr_array, rows: np.ndarray) -> Block:
    """Some rows of a matrix as a block."""
    part = matrix[rows]
    lengths = np.diff(part.indptr)
    present = np.arange(max(lengths.max(initial=0), 1)) < lengths[:, None]
    columns, weights = np.full(present.shape, -1, np.int32), np.zeros(present.shape)
    columns[present], weights[present] = part.indices, part.data
    return Block(rows, columns, weights[None])


def renumber(matrix: csr_array, labels: np.ndarray, size: int, consume: bool = False) -> csr_array:
    """Move row and column i to labels[i] in a size-by-size matrix, with sorted columns.

    With `consume`, the old weights are freed before the columns move, which lowers peak memory.
    """
    lengths = np.zeros(size, np.int64)
    lengths[labels] = np.diff(matrix.indptr)
    starts, indices = _allocate(lengths)
    data, room = np.empty(len(indices)), int(lengths.max(initial=0)) // WIDTH + 1

    def move(weights: np.ndarray, columns: np.ndarray) -> None:
        arrays = rows_of(matrix), labels, (starts, columns, weights)
        map_chunks(
            lambda at: _move(*arrays, slots(room), slots(room), at.start, at.stop), len(labels)
        )

    move(data, indices[:0] if consume else indices)
    if consume:
        matrix.data = np.empty(0)
        move(data[:0], indices)
    return _wrap(data, indices, starts, (size, size))


def symmetrized(matrix: csr_array) -> csr_array:
    """The mean of a matrix and its transpose: in its own memory, if their patterns are alike."""
    other = matrix.T.tocsr()
    if not all(map(np.array_equal, rows_of(matrix)[:2], rows_of(other)[:2])):
        return (matrix + other) / 2
    matrix.data += other.data
    matrix.data /= 2
    return matrix


def graph(starts: np.ndarray, ends: np.ndarray) -> csr_array:
    """The square matrix with ones in the columns `ends[starts[p]:starts[p + 1]]` of row p."""
    starts = starts.astype(ends.dtype if len(ends) < 2**31 else np.int64)
    return csr_array((np.ones(len(ends)), ends, starts), (len(starts) - 1,) * 2)


def rows_of(matrix: csr_array) -> Rows:
    """A matrix's arrays, as the kernels take them."""
    return matrix.indptr, matrix.indices, matrix.data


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


def multiply(matrix: csr_array, vectors: np.ndarray) -> np.ndarray:
    """matrix @ vectors, on threads if the matrix is large."""
    plain = vectors.ndim == 1 and vectors.dtype in (float, complex)
    if matrix.nnz < 2 * THREADED or not plain:
        return matrix @ vectors
    result = np.empty(matrix.shape[0], np.result_type(matrix.dtype, vectors.dtype))
    arrays = rows_of(matrix), np.ascontiguousarray(vectors), result
    map_rows(multiply_rows, len(result), matrix.nnz, *arrays)
    return result


def _allocate(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total = int(lengths.sum())
    starts = np.zeros(len(lengths) + 1, np.int32 if total < 2**31 else np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts, np.empty(total, starts.dtype)


def _wrap(
    data: np.ndarray, indices: np.ndarray, starts: np.ndarray, shape: tuple[int, int]
) -> csr_array:
    # SciPy sorts a matrix in place when it sees fit, so two matrices must not share indices.
    own = indices.copy() if data.base is not None and data.base.size > data.size else indices
    return csr_array((data, own, starts), shape=shape)


@jit
def _pack(block: Block, out: Rows, first: int, last: int) -> None:
    (rows, columns, weights), (starts, indices, data) = block, out
    for i in range(first, last):
        if rows[i] >= 0:
            start, length = np.uint64(starts[rows[i]]), starts[rows[i] + 1] - starts[rows[i]]
            for j in range(length):
                indices[start + np.uint64(j)] = columns[i, j]
            for matrix in range(len(data)):
                for j in range(length):
                    data[matrix, start + np.uint64(j)] = weights[matrix, i, j]


@jit
def _move(
    given: Rows, labels: np.ndarray, out: Rows, keys: Any, ranks: Any, first: int, last: int
) -> None:
    (old_starts, old_indices, old_data), (starts, indices, data) = given, out
    for row in range(first, last):
        old, length = old_starts[row], np.int64(old_starts[row + 1] - old_starts[row])
        for j in range(length):
            keys[j] = labels[np.uint64(old_indices[np.uint64(old + j)])]
        rank(keys, length, ranks)
        new = starts[labels[row]]
        for j in range(length):
            at = np.uint64(new + np.int64(ranks[j]))
            if len(indices):
                indices[at] = keys[j]
            if len(data):
                data[at] = old_data[np.uint64(old + j)]


@inlined
def get_row(vectors: np.ndarray, row: Any) -> Any:
    """A vector's number, or a multivector's lanes."""
    return vectors[np.uint64(row)] if vectors.ndim == 1 else load(vectors, np.int64(row))


@inlined
def set_row(vectors: np.ndarray, row: Any, value: Any) -> None:
    """Likewise."""
    if vectors.ndim == 1:
        vectors[np.uint64(row)] = value
    else:
        store(vectors, np.int64(row), value)


@inlined
def row_product(matrix: Rows, row: int, vectors: np.ndarray) -> Any:
    """One row times a vector or a multivector. Two sums halve the wait for the last addition."""
    (starts, columns, weights), one = matrix, np.uint64(1)
    at, end = np.uint64(starts[np.uint64(row)]), np.uint64(starts[np.uint64(row + 1)])
    even = odd = 0.0 if vectors.ndim == 1 else splat(0.0)
    while at + one < end:
        even += weights[at] * get_row(vectors, columns[at])
        odd += weights[at + one] * get_row(vectors, columns[at + one])
        at += one + one
    return even + odd + weights[at] * get_row(vectors, columns[at]) if at < end else even + odd


@jit
def multiply_rows(matrix: Rows, x: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """out = matrix @ x."""
    for row in range(first, last):
        set_row(out, row, row_product(matrix, row, x))
