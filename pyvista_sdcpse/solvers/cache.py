"""Factorisations, multigrid hierarchies and matrices that are kept for the next call."""

import hashlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array

from .layout import Layout

# A surface keeps this much for each point, which holds a few solvers at order 2 and one at order 4,
# or the second figure if that is more: a small surface's factorisations are larger for their size.
BYTES_PER_POINT, LEAST_BYTES = 2_000, 250_000_000

_Kept = TypeVar("_Kept")  # anything with `nbytes`


def bytes_of(*matrices: csr_array) -> int:
    """The memory of some matrices."""
    return sum(each.data.nbytes + each.indices.nbytes + each.indptr.nbytes for each in matrices)


class Cache:
    """Keeps what was used most recently, up to `limit` bytes on each process."""

    def __init__(self, layout: Layout, points: int) -> None:
        self._layout, self._entries = layout, dict[Hashable, Any]()
        self.limit = layout.max(max(BYTES_PER_POINT * points, LEAST_BYTES))

    def get(self, key: tuple[Any, ...], build: Callable[[], _Kept]) -> _Kept:
        """What was built for an equal key, or else a new one. Arrays in a key count by value."""
        # Every process must keep the same entries, though its own part of two keys may be equal.
        layout = self._layout
        key = layout.each(tuple(map(_hashable, key)))
        found = self._entries.pop(key, None)
        if found is None:
            found = build()
        self._entries[key] = found
        # A solver grows if it falls back on a factorisation, so the sizes are taken anew.
        total = 0
        for name, entry in reversed(list(self._entries.items())):
            if total + (size := layout.max(entry.nbytes)) <= self.limit:
                total += size
            else:
                self._entries.pop(name, None)
        return found

    def __getstate__(self) -> dict[str, Any]:
        # Factorisations cannot be copied or pickled.
        return vars(self) | {"_entries": {}}


def _hashable(part: Any) -> Hashable:
    if not isinstance(part, np.ndarray):
        return part
    return part.shape, part.dtype.str, hashlib.sha256(np.ascontiguousarray(part).data).digest()
