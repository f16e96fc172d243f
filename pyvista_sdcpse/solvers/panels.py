"""A matrix and its multigrid, applied to many vectors: a panel of them at a time on each thread."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..compiled.jit import jit
from ..compiled.lanes import WIDTH
from ..compiled.threads import Team, map_chunks, thread_count
from .layout import ONE_PROCESS
from .multigrid import Multigrid, empty_panel, product


class PanelProblem:
    """A `lobpcg.Problem` for `matrix`, on vectors that are multiplied by `root`.

    `multigrid` is that of a like matrix, whose rows were multiplied by `row_scale`.
    """

    layout = ONE_PROCESS

    def __init__(
        self,
        matrix: sparse.csr_array,
        transpose: sparse.csr_array,
        root: np.ndarray,
        multigrid: Multigrid,
        row_scale: np.ndarray,
    ) -> None:
        self._matrix, self._transpose, self._multigrid = matrix, transpose, multigrid
        self._root, self._inverse_root, self._load = root, 1 / root, row_scale / root

    def multiply(self, vectors: np.ndarray, out: np.ndarray, transposed: bool = False) -> None:
        """Write the products to `out`."""
        matrix, scales = self._matrix, (self._inverse_root, self._root)
        if transposed:
            matrix, scales = self._transpose, scales[::-1]
        by_panels(lambda panel, team: product(matrix, panel, team), vectors, out, *scales)

    def precondition(self, vectors: np.ndarray) -> None:
        """One cycle, in place."""
        by_panels(self._multigrid.apply, vectors, vectors, self._load, self._root)


def by_panels(
    apply: Callable[[np.ndarray, Team], np.ndarray],
    vectors: np.ndarray,
    out: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> None:
    """out = after * apply(before * vectors), for each row."""
    threads = max(thread_count() * WIDTH // len(vectors), 1)

    def one_panel(rows: slice) -> None:
        team = Team(threads)
        panel = empty_panel(len(before))
        team.run(_to_panel, len(before), vectors[rows], before, panel)
        team.run(_from_panel, len(after), apply(panel, team), after, out[rows])

    map_chunks(one_panel, len(vectors), size=WIDTH)


@jit
def _to_panel(
    rows: np.ndarray, scale: np.ndarray, panel: np.ndarray, first: int, last: int
) -> None:
    for i in range(np.uint64(first), np.uint64(last)):
        for lane in range(WIDTH):
            panel[i, lane] = scale[i] * rows[min(lane, len(rows) - 1), i]


@jit
def _from_panel(
    panel: np.ndarray, scale: np.ndarray, rows: np.ndarray, first: int, last: int
) -> None:
    for i in range(np.uint64(first), np.uint64(last)):
        for lane in range(len(rows)):
            rows[lane, i] = scale[i] * panel[i, lane]
