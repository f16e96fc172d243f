"""The triangles of a mesh that is spread over the ranks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..mesh.faces import Faces
from .halo import Halo
from .partition import Part
from .ranks import starts_of, swap

_NONE = np.empty((0, 3), np.int32)


@dataclass(frozen=True)
class SharedFaces:
    """The triangles that have a corner among this rank's points. All methods are collective."""

    comm: Any
    part: Part
    rows: np.ndarray  # (f, 4): the corners' global numbers, and the triangle's place in the input
    kind: Faces  # has no triangles, and says what they mean

    @classmethod
    def of(cls, halo: Halo, faces: Faces) -> "SharedFaces":
        """From the triangles that this rank gave, whose corners are among the points it gave."""
        comm, part = halo.comm, halo.part
        corners, kind = part.given_numbers(comm)[faces.triangles], replace(faces, triangles=_NONE)
        places = starts_of(comm, len(corners))[comm.rank] + np.arange(len(corners))
        rows, owners = (
            np.column_stack([corners, places]),
            part.starts.searchsorted(corners, "right"),
        )
        owners.sort(axis=1)
        chosen, corner = np.nonzero(np.diff(owners, axis=1, prepend=0))
        targets = owners[chosen, corner] - 1
        order, counts = targets.argsort(kind="stable"), np.bincount(targets, minlength=comm.size)
        return cls(comm, part, swap(comm, rows[chosen[order]], counts)[0], kind)

    def around(self, halo: np.ndarray) -> tuple[Faces, np.ndarray]:
        """Every triangle at the own points and at the `halo`'s numbers, and the corners beyond.

        The triangles count the own points first, then the halo's, then those further corners.
        """
        comm, starts = self.comm, self.part.starts
        first, own = starts[comm.rank], len(self.part.rows)
        ascending = np.sort(halo)
        asked, counts = swap(comm, ascending, np.diff(np.searchsorted(ascending, starts)))
        replies = [
            self.rows[np.isin(self.rows[:, :3], numbers).any(axis=1)] if count else self.rows[:0]
            for numbers, count in zip(np.split(asked, np.cumsum(counts)[:-1]), counts, strict=True)
        ]
        arrived = swap(comm, np.concatenate(replies), [len(reply) for reply in replies])[0]
        rows = np.concatenate([self.rows, arrived])
        corners = rows[np.unique(rows[:, 3], return_index=True)[1], :3]
        foreign = (corners < first) | (corners >= first + own)
        beyond = np.setdiff1d(corners[foreign], halo)
        others = np.concatenate([halo, beyond])
        order, local = np.argsort(others), corners - first
        local[foreign] = own + order[np.searchsorted(others, corners[foreign], sorter=order)]
        return replace(self.kind, triangles=local.astype(np.int32)), beyond
