"""The unknowns of a system, spread over the ranks."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import components, linked_parts
from ..petsc.arrays import assemble
from ..solvers.layout import Layout
from .ranks import agree, starts_of, swap, together


class RankLayout(Layout):
    """This rank sends its entries `sent` to the ranks `targets`, which ascend.

    Its ghosts are what it receives, in the order of the ranks.
    """

    def __init__(self, comm: Any, sent: np.ndarray, targets: np.ndarray) -> None:
        self.comm, self._sent, self._targets = comm, sent, targets
        self._counts = np.bincount(targets, minlength=comm.size)

    @classmethod
    def with_ghosts_of(cls, comm: Any, count: int, ghosts: np.ndarray) -> "RankLayout":
        """The layout of `count` entries here, and ghosts with these ascending global numbers."""
        starts = starts_of(comm, count)
        asked, counts = swap(comm, ghosts, np.diff(np.searchsorted(ghosts, starts)))
        return cls(comm, asked - starts[comm.rank], np.repeat(np.arange(comm.size), counts))

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """One value for each column, from one for each row."""
        ghosts = swap(self.comm, values[self._sent], self._counts)[0]
        return np.concatenate([values, ghosts]) if len(ghosts) else values

    def sum(self, value: Any) -> Any:
        """The sum over the ranks of a number or an array."""
        own = np.array(value, order="C")
        # An empty array's sums may have come out as whole numbers.
        own = own if own.dtype.kind in "iu" else own.astype(float)
        total = np.empty_like(own)
        self.comm.Allreduce(own, total)
        return total if total.ndim else total.item()

    def max(self, value: Any) -> Any:
        """Likewise, the maximum. MPI's own may drop a NaN on some ranks and keep it on others."""
        own = np.array(value, float, order="C")
        everyone = np.empty((self.comm.size, *own.shape))
        self.comm.Allgather(own, everyone)
        return everyone.max(axis=0)

    def each(self, value: Any) -> tuple[Any, ...]:
        """Every rank's value."""
        return tuple(self.comm.allgather(value))

    def together(self) -> AbstractContextManager[None]:
        """A block without communication, whose errors are raised on every rank."""
        return together(self.comm)

    def agree(self, **arguments: Any) -> None:
        """Raise unless every rank has the same values."""
        for name, value in arguments.items():
            agree(self.comm, value, name)

    def numbers(self, count: int) -> np.ndarray:
        """The places of this rank's `count` items, when all are joined in order."""
        return starts_of(self.comm, count)[self.comm.rank] + np.arange(count)

    def within(self, mask: np.ndarray) -> Layout:
        """The layout of the entries in a mask."""
        kept = mask[self._sent]
        return RankLayout(self.comm, (np.cumsum(mask) - 1)[self._sent[kept]], self._targets[kept])

    def interleaved(self, count: int) -> Layout:
        """The layout with so many entries in place of each."""
        return RankLayout(
            self.comm, interleaved(self._sent, count), np.repeat(self._targets, count)
        )

    def connected_parts(self, matrix: csr_array) -> tuple[int, np.ndarray]:
        """Each rank finds its own parts, and all join those that share a ghost."""
        rows, columns = matrix.shape
        starts = np.pad(matrix.indptr, (0, columns - rows), "edge")
        labels = linked_parts(csr_array((matrix.data, matrix.indices, starts), (columns,) * 2))[1]
        # Parts are numbered by their lowest member, so those of unused ghosts come last.
        count = int(labels[:rows].max(initial=-1)) + 1
        firsts = starts_of(self.comm, count)
        mine = labels.astype(np.int64) + firsts[self.comm.rank]
        pairs = np.column_stack([mine, self.with_ghosts(mine[:rows])])[rows:][labels[rows:] < count]
        heads, tails = np.vstack(self.comm.allgather(np.unique(pairs, axis=0))).T
        joined = components(heads, tails, firsts[-1])
        return int(joined.max(initial=-1)) + 1, joined[mine[:rows]]

    def to_mat(self, matrix: csr_array) -> Any:
        """A new parallel `PETSc.Mat`."""
        count = matrix.shape[0]
        numbers, total = self.with_ghosts(self.numbers(count)), self.sum(count)
        numbers = numbers.astype(matrix.indices.dtype if total < 2**31 else np.int64)
        arrays = matrix.data.copy(), numbers.take(matrix.indices), matrix.indptr.copy()
        rows = csr_array(arrays, (count, total))
        rows.sum_duplicates()
        return assemble(rows, self.comm, count)


def interleaved(numbers: np.ndarray, components: int) -> np.ndarray:
    """The entries of a flat field that belong to the numbered points."""
    return (components * numbers[:, None] + np.arange(components)).ravel()
