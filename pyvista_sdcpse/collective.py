"""What the ranks of a communicator do together. A process that is alone needs no MPI for it.

All ranks must make the same calls. A row's *number* counts through all ranks' rows in turn.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .compiled.components import components, linked_parts
from .errors import SurfaceError


@dataclass(frozen=True)
class Route:
    """From each row of this rank to a row of any rank, such as from a point to its cluster."""

    targets: np.ndarray  # the row that each arrival is for
    ranks: "Collective"
    order: np.ndarray | slice  # of this rank's rows, by the rank that they lead to
    sent: Any = None  # their counts, by rank
    arrived: Any = None

    def send(self, values: np.ndarray) -> np.ndarray:
        """The values of the rows that lead to this rank, in the order of `targets`."""
        return self.ranks.swap(values[self.order], self.sent)[0]

    def reply(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `send`."""
        found = np.empty_like(replies := self.ranks.swap(values, self.arrived)[0])
        found[self.order] = replies
        return found

    def fetch(self, values: np.ndarray) -> np.ndarray:
        """For each row, the value of the row that it leads to."""
        return self.reply(values.take(self.targets, axis=0))


class Collective:
    """The ranks of an mpi4py communicator, or with None, this process alone."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def each(self, value: Any) -> tuple[Any, ...]:
        """Every rank's value."""
        return (value,) if self.size == 1 else tuple(self.comm.allgather(value))

    def total(self, value: Any) -> Any:
        """The sum of each rank's number or array, rounded alike on all."""
        if self.size == 1:
            return value
        own = np.add(0, value)  # Python's numbers travel much faster than NumPy's.
        return self.comm.allreduce(own if own.ndim else own.item())

    def max(self, value: Any) -> Any:
        """Likewise, the maximum. MPI's own may drop a NaN on some ranks and keep it on others."""
        return value if self.size == 1 else self.comm.allreduce(value, np.maximum)

    def mean(self, values: np.ndarray) -> Any:
        """Over the first axis."""
        return self.total(values.sum(axis=0)) / self.total(len(values))

    def any(self, mask: Any) -> bool:
        """Whether any entry is true."""
        return bool(self.total(np.any(mask)))

    def all(self, mask: Any) -> bool:
        """Whether every entry is true."""
        return not self.any(np.logical_not(mask))

    def join(self, rows: np.ndarray) -> np.ndarray:
        """All ranks' rows, of which there should be few."""
        return rows if self.size == 1 else np.concatenate(self.each(rows))

    def starts(self, count: int) -> np.ndarray:
        """The number of each rank's first row, and then the total, if this one has `count`."""
        return np.cumsum([0, *self.each(count)])

    def numbers(self, count: int) -> np.ndarray:
        """Those of this rank's `count` rows."""
        return self.starts(count)[self.rank] + np.arange(count)

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block raises on any rank, raise on all. The block itself must not communicate."""
        try:
            yield
        except Exception as error:
            kind = "" if isinstance(error, SurfaceError) else f"{type(error).__name__}: "
            self.each(f"{kind}{error}")
            raise
        for rank, message in enumerate(self.each(None)):
            if message is not None:
                raise SurfaceError(f"On rank {rank}: {message}")

    @contextmanager
    def on_files(self, what: str) -> Iterator[None]:
        """`together`, for work on files. Its failure is the same kind of error on every rank."""
        with self.together():
            try:
                yield
            except (OSError, ValueError) as error:
                raise SurfaceError(f"Cannot {what}: {str(error).rstrip('.')}.") from error

    def agree(self, **arguments: Any) -> None:
        """Raise on all ranks unless they hold the same values."""
        first, *others = self.each(arguments)
        for rank, theirs in enumerate(others, 1):
            for name, value in first.items():
                if theirs.get(name) != value:
                    raise SurfaceError(
                        f"{name} must be the same on all ranks, but rank 0 has {value} and rank "
                        f"{rank} has {theirs.get(name)}."
                    )

    def swap(self, rows: np.ndarray, counts: Any) -> tuple[np.ndarray, Any]:
        """Send runs of rows, `counts[r]` to rank r. Return what arrives, and its counts."""
        if self.size == 1:
            return rows, counts
        from mpi4py import MPI

        sent, arrived = np.asarray(counts, np.int64), np.empty(self.size, np.int64)
        self.comm.Alltoall(sent, arrived)
        result = np.empty((arrived.sum(), *rows.shape[1:]), rows.dtype)
        # Counting in rows, not bytes, keeps a large cloud within MPI's 32-bit counts.
        row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
        self.comm.Alltoallv([np.ascontiguousarray(rows), sent, row], [result, arrived, row])
        row.Free()
        return result, arrived

    def collect(self, rows: np.ndarray) -> np.ndarray:
        """All ranks' rows in rank order on rank 0, and none elsewhere."""
        return self.swap(rows, [len(rows)] + [0] * (self.size - 1))[0]

    def route(self, numbers: np.ndarray, count: int) -> Route:
        """To the rows with these numbers. This rank has `count` of the rows that they refer to."""
        if self.size == 1:
            return Route(numbers.astype(np.int32), self, slice(None))
        starts, order = self.starts(count), np.argsort(numbers, kind="stable")
        sent = np.diff(np.searchsorted(numbers[order], starts))
        targets, arrived = self.swap(numbers[order].astype(np.int64), sent)
        return Route((targets - starts[self.rank]).astype(np.int32), self, order, sent, arrived)

    def fetch(self, values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The rows with these numbers, among all ranks' `values`."""
        return self.route(numbers, len(values)).fetch(values)

    def whole_pieces(self, labels: np.ndarray, ghosts: np.ndarray) -> tuple[int, np.ndarray]:
        """Join the ranks' pieces that share a row. Return their count, and each own row's.

        The `labels`, or -1, are those of this rank's rows, and then of the rows numbered `ghosts`.
        """
        own, starts = len(labels) - len(ghosts), self.starts(int(labels.max(initial=-1)) + 1)
        labels = np.where(labels < 0, -1, labels + starts[self.rank])
        links = np.column_stack([labels[own:], self.fetch(labels[:own], ghosts)])
        links = self.join(np.unique(links[(links >= 0).all(axis=1)], axis=0))
        wholes = components(links[:, 0], links[:, 1], starts[-1])
        return int(wholes.max(initial=-1)) + 1, np.append(wholes, np.int32(-1))[labels[:own]]

    def linked_pieces(self, rows: csr_array, ghosts: np.ndarray) -> tuple[int, np.ndarray]:
        """`whole_pieces` of a matrix whose columns are this rank's rows, and then the `ghosts`."""
        own, width = rows.shape
        starts = np.pad(rows.indptr, (0, width - own), "edge")
        labels = linked_parts(csr_array((rows.data, rows.indices, starts), (width, width)))[1]
        # Parts are numbered by their lowest member, so those of unused ghosts come last.
        labels[labels > labels[:own].max(initial=-1)] = -1
        return self.whole_pieces(labels, ghosts)
