"""A matrix and its multigrid, applied to many vectors: one multivector on each thread."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ..compiled.jit import jit
from ..compiled.lanes import WIDTH
from ..compiled.threads import map_chunks, map_strips
from .layout import ONE_PROCESS
from .multigrid import Multigrid, empty_multivector, product


class MultigridProblem:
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
        by_multivectors(partial(product, matrix), vectors, out, *scales)

    def precondition(self, vectors: np.ndarray) -> None:
        """One cycle, in place."""
        by_multivectors(self._multigrid.apply, vectors, vectors, self._load, self._root)


def by_multivectors(
    apply: Callable[[np.ndarray], np.ndarray],
    vectors: np.ndarray,
    out: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> None:
    """out = after * apply(before * vectors), for each row."""

    def one_multivector(rows: slice) -> None:
        multivector = empty_multivector(len(before))
        map_strips(_to_multivector, len(before), vectors[rows], before, multivector)
        map_strips(_from_multivector, len(after), apply(multivector), after, out[rows])

    map_chunks(one_multivector, len(vectors), size=WIDTH)


@jit
def _to_multivector(
    rows: np.ndarray, scale: np.ndarray, multivector: np.ndarray, first: int, last: int
) -> None:
    for i in range(np.uint64(first), np.uint64(last)):
        for lane in range(WIDTH):
            multivector[i, lane] = scale[i] * rows[min(lane, len(rows) - 1), i]


@jit
def _from_multivector(
    multivector: np.ndarray, scale: np.ndarray, rows: np.ndarray, first: int, last: int
) -> None:
    for i in range(np.uint64(first), np.uint64(last)):
        for lane in range(len(rows)):
            rows[lane, i] = scale[i] * multivector[i, lane]
