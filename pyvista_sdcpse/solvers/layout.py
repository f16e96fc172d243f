"""Where the unknowns of a system live. Here they are all on one process; `mpi/` spreads them."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import linked_parts
from ..compiled.csr import multiply
from ..petsc.arrays import to_mat


class Layout:
    """A process owns some entries of a vector, and the same rows of a matrix.

    A matrix's columns are the owned entries, followed by any ghosts: copies of other processes'
    entries. Code that multiplies and reduces through a layout runs unchanged under MPI, where all
    ranks must make the same calls.
    """

    comm: Any = None

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """One value for each column, from one for each row."""
        return values

    def sum(self, value: Any) -> Any:
        """The sum over the processes of a number or an array."""
        return value

    def max(self, value: Any) -> Any:
        """Likewise, the maximum."""
        return value

    def each(self, value: Any) -> tuple[Any, ...]:
        """Every process's value."""
        return (value,)

    def together(self) -> AbstractContextManager[None]:
        """A block without communication, whose errors are raised on every process."""
        return nullcontext()

    def agree(self, **arguments: Any) -> None:
        """Raise unless every process has the same values."""

    def numbers(self, count: int) -> np.ndarray:
        """The places of this process's `count` items, when all are joined in order."""
        return np.arange(count)

    def within(self, mask: np.ndarray) -> "Layout":
        """The layout of the entries in a mask."""
        return self

    def interleaved(self, count: int) -> "Layout":
        """The layout with so many entries in place of each."""
        return self

    def connected_parts(self, matrix: csr_array) -> tuple[int, np.ndarray]:
        """The number of parts that a matrix's entries connect, and each row's part."""
        return linked_parts(matrix)

    def to_mat(self, matrix: csr_array) -> Any:
        """A new `PETSc.Mat`."""
        return to_mat(matrix)

    def random_rows(self, count: int, length: int) -> np.ndarray:
        """Seeded start vectors, which differ from process to process."""
        return np.random.default_rng(self.numbers(1)[0]).uniform(-1, 1, (count, length))

    def any(self, mask: Any) -> bool:
        """Whether any entry is true."""
        return bool(self.max(float(np.any(mask))))

    def all(self, mask: Any) -> bool:
        """Whether every entry is true."""
        return not self.any(np.logical_not(mask))

    def largest(self, values: np.ndarray, axis: int | None = None) -> Any:
        """The greatest magnitude, of all entries or of each column."""
        return self.max(np.abs(values).max(axis=axis, initial=0.0))

    def norm(self, vector: np.ndarray) -> float:
        """The Euclidean norm. It leaves BLAS's threads asleep, which would compete with ours."""
        return float(np.sqrt(self.sum(np.einsum("i,i->", vector, vector))))

    def multiply(self, matrix: csr_array, values: np.ndarray) -> np.ndarray:
        """matrix @ values."""
        return multiply(matrix, self.with_ghosts(values))

    def submatrix(self, matrix: csr_array, mask: np.ndarray) -> csr_array:
        """The rows and columns in a mask, for the layout `within(mask)`."""
        columns = self.with_ghosts(mask)
        return matrix if columns.all() else matrix[mask][:, columns]


ONE_PROCESS = Layout()
