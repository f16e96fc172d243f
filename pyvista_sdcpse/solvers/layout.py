"""Where the unknowns of a system live: all on one process, or spread over the ranks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..collective import Collective
from ..compiled.components import linked_parts
from ..compiled.csr import multiply
from ..petsc.arrays import assemble


class Layout(Collective):
    """A process owns some entries of a vector, and the same rows of a matrix.

    A matrix's columns are the owned entries, followed by any ghosts: copies of other processes'
    entries. Code that multiplies and reduces through a layout runs unchanged under MPI, where all
    ranks must make the same calls.
    """

    sum = Collective.total

    def __init__(self, comm: Any = None, count: int = 0, ghosts: ArrayLike = ()) -> None:
        """Under MPI, this rank owns `count` entries, and its `ghosts` have these numbers."""
        super().__init__(comm)
        self._count, self._ghosts = count, np.asarray(ghosts, np.int64)
        self._route = self.route(self._ghosts, count)

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """One value for each column, from one for each row."""
        return values if self.size == 1 else np.concatenate([values, self._route.fetch(values)])

    def within(self, mask: np.ndarray) -> "Layout":
        """The layout of the entries in a mask."""
        count, numbers = int(np.count_nonzero(mask)), np.full(len(mask), -1)
        numbers[mask] = self.numbers(count)
        ghosts = self._route.fetch(numbers)
        return Layout(self.comm, count, ghosts[ghosts >= 0])

    def interleaved(self, count: int) -> "Layout":
        """The layout with so many entries in place of each."""
        return Layout(self.comm, count * self._count, interleaved(self._ghosts, count))

    def connected_parts(self, matrix: csr_array) -> tuple[int, np.ndarray]:
        """The number of parts that a matrix's entries connect, and each row's part."""
        return linked_parts(matrix) if self.size == 1 else self.linked_pieces(matrix, self._ghosts)

    def to_mat(self, matrix: csr_array) -> Any:
        """A new `PETSc.Mat`."""
        count = matrix.shape[0]
        numbers, total = np.r_[self.numbers(count), self._ghosts], self.total(count)
        numbers = numbers.astype(matrix.indices.dtype if total < 2**31 else np.int64)
        arrays = matrix.data, numbers.take(matrix.indices), matrix.indptr
        return assemble(csr_array(arrays, (count, total)), self.comm, count)

    def random_rows(self, count: int, length: int) -> np.ndarray:
        """Seeded start vectors, which differ from process to process."""
        return np.random.default_rng(self.numbers(1)[0]).uniform(-1, 1, (count, length))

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


def interleaved(numbers: np.ndarray, components: int) -> np.ndarray:
    """The entries of a flat field that belong to the numbered points."""
    return (components * numbers[:, None] + np.arange(components)).ravel()
