"""Between the user's n points and the m distinct, usable points in internal order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..compiled.csr import renumber
from ..errors import SurfaceError
from ..options import real_array

# An operator averages a field over at most this many copies of a point. Without a limit, a point
# repeated thousands of times would fill a dense block.
_MOST_COPIES = 32


@dataclass(frozen=True)
class Indexing:
    """`index` holds each input point's internal number, or -1 if it is unusable."""

    index: np.ndarray
    m: int

    @property
    def n(self) -> int:
        """The number of input points."""
        return len(self.index)

    @cached_property
    def usable(self) -> np.ndarray:
        """The input's indices of the usable points."""
        return np.flatnonzero(self.index >= 0)

    @cached_property
    def copies(self) -> np.ndarray:
        """How many input points each internal point stands for."""
        return np.bincount(self.index[self.usable], minlength=self.m)

    @cached_property
    def first(self) -> np.ndarray:
        """The input's index of each internal point's first copy."""
        first = np.empty(self.m, np.int32)
        backward = self.usable[::-1]
        first[self.index[backward]] = backward
        return first

    def then(self, index: np.ndarray, m: int) -> "Indexing":
        """This numbering, followed by a renumbering of the internal points."""
        return Indexing(np.append(index, -1).astype(np.int32)[self.index], m)

    def take(self, rows: np.ndarray) -> "Indexing":
        """The numbering of some internal points, in this order."""
        places = np.full(self.m + 1, -1, np.int32)
        places[rows] = np.arange(len(rows), dtype=np.int32)
        return Indexing(places.take(self.index), len(rows))

    def restrict(self, values: np.ndarray) -> np.ndarray:
        """From (n, ...) to (m, ...), averaging over repeats."""
        if len(self.usable) == self.m:
            return values[self.first]
        # Averaging the differences leaves equal values exactly as they are.
        result = values[self.first].astype(np.result_type(values, float))
        owners = self.index[self.usable]
        extra = np.flatnonzero(self.first[owners] != self.usable)
        shares = (values[self.usable[extra]] - result[owners[extra]]).T / self.copies[owners[extra]]
        np.add.at(result, owners[extra], shares.T)
        return result

    def expand(self, values: np.ndarray, fill: Any = np.nan) -> np.ndarray:
        """From (m, ...) to (n, ...), with `fill` at the unusable points."""
        last = np.full((1, *values.shape[1:]), fill, np.result_type(values, fill))
        return np.concatenate([values, last]).take(self.index, axis=0)

    def field(self, values: Any, name: str, shape: tuple[Any, ...] = (...,)) -> np.ndarray:
        """Check a user's field, whose trailing axes have the given `shape`, and restrict it."""
        array = real_array(values, name)
        if array.shape[:1] != (self.n,) or (shape != (...,) and array.shape[1:] != shape):
            wanted = str((self.n, *shape)).replace("Ellipsis", "...")
            raise SurfaceError(
                f"{name} has shape {array.shape}, but the cloud has {self.n} points. "
                f"Give one entry for each point, of shape {wanted}."
            )
        bad = (self.index >= 0) & ~np.isfinite(array).all(axis=tuple(range(1, array.ndim)))
        if bad.any():
            raise SurfaceError(
                f"{name} is NaN or infinite at {bad.sum()} usable points, first at index "
                f"{bad.argmax()}. Fill those values in, or remove those points."
            )
        return self.restrict(array)

    def lift(self, matrix: csr_array, consume: bool = False) -> csr_array:
        """From an (m, m) matrix to the (n, n) one that acts on the user's fields.

        `consume` lets it destroy the former.
        """
        if len(self.usable) == self.m:
            return renumber(matrix, self.first, self.n, consume)
        owners = self.index[self.usable]
        spread = csr_array((np.ones(len(owners)), (self.usable, owners)), shape=(self.n, self.m))
        mean = spread.T.tocsr()
        place = np.arange(mean.nnz) - np.repeat(mean.indptr[:-1], self.copies)
        mean.data = (place < _MOST_COPIES) / np.repeat(
            np.minimum(self.copies, _MOST_COPIES), self.copies
        )
        mean.eliminate_zeros()
        lifted = spread @ (matrix @ mean)
        lifted.sort_indices()
        return lifted
