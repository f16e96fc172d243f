"""The triangles of a mesh that is spread over the ranks."""

from dataclasses import replace

import numpy as np

from ..mesh.faces import Faces
from .halo import Halo


class SharedFaces:
    """The triangles that have a corner among this rank's points. All methods are collective."""

    def __init__(self, halo: Halo, faces: Faces) -> None:
        """From the triangles that this rank gave, whose corners are among the points it gave."""
        ranks, part, self._halo = halo.ranks, halo.part, halo
        self._kind = replace(faces, triangles=np.empty((0, 3), np.int32))  # what they mean
        self._starts = ranks.starts(len(part.numbers))
        corners = part.route.reply(part.numbers)[faces.triangles]
        owners = np.sort(self._starts.searchsorted(corners, "right"), axis=1)
        chosen, corner = np.nonzero(np.diff(owners, axis=1, prepend=0))
        # (f, 4): the corners' global numbers, and the triangle's place in the input.
        rows = np.column_stack([corners, ranks.numbers(len(corners))])[chosen]
        self.rows = ranks.route(owners[chosen, corner] - 1, 1).send(rows)

    def around(self) -> tuple[Faces, np.ndarray]:
        """Every triangle at the own points and the halo's, and the other ranks' points in them.

        The triangles count the own points first, and then these: the halo's, and corners beyond.
        """
        comm, halo, own = self._halo.ranks.comm, self._halo.numbers, self._halo.part.numbers
        wanted = np.split(ascending := np.sort(halo), ascending.searchsorted(self._starts[1:-1]))
        replies = [
            self.rows[np.isin(self.rows[:, :3], asked).any(axis=1)] if len(asked) else self.rows[:0]
            for asked in comm.alltoall(wanted)
        ]
        rows = np.concatenate([self.rows, *comm.alltoall(replies)])
        corners = rows[np.unique(rows[:, 3], return_index=True)[1], :3]
        local = corners - self._starts[comm.rank]
        foreign = (local < 0) | (local >= len(own))
        others = np.concatenate([halo, np.setdiff1d(corners[foreign], halo)])
        order = np.argsort(others)
        local[foreign] = len(own) + order[np.searchsorted(others, corners[foreign], sorter=order)]
        return replace(self._kind, triangles=local.astype(np.int32)), others
