"""Systems Δu - screening·u = load, which both Poisson problems and implicit steps come to."""

import numpy as np
from scipy import sparse

from .domain import LaplacianRows
from .linear import LinearSolver
from .pieces import Pieces
from .progress import Progress, unseen


class ScreenedSolver:
    """Solves at the `free` points, with zero at the others.

    A piece with no fixed point is singular, or nearly so, if the screening is small. So the
    preconditioner has `lifts` more of it, by piece. On the `floating` pieces so has the equation's
    constant mode, which changes the solution only by a constant.
    """

    def __init__(
        self,
        rows: LaplacianRows,
        pieces: Pieces,
        screening: float | np.ndarray,
        free: np.ndarray,
        backend: str,
        *,
        lifts: np.ndarray | None = None,
        floating: np.ndarray | None = None,
        many: bool = True,
        direct: bool | None = None,
    ) -> None:
        self._matrix, self._free, self._layout = rows.matrix, free, pieces.layout
        self._inner, screening = pieces.within(free), np.broadcast_to(screening, len(free))
        self._screening, self._whole = screening[free], self._inner is pieces
        lifts = np.zeros(len(pieces.totals)) if lifts is None else lifts
        self._means = lifts * (False if floating is None else floating)
        # Linear elements are spectrally equivalent to the weak form, with a tenth of its entries.
        like = rows.matrix if rows.linear is None else rows.linear
        self._is_exact = like is rows.matrix and not lifts.any()
        like = like - sparse.diags_array(screening + lifts[pieces.labels], shape=like.shape)
        self._solver = LinearSolver(
            self._layout.submatrix(like, free),
            backend,
            many=many and self._is_exact,
            direct=direct,
            layout=self._inner.layout,
            areas=None if rows.linear is None else self._inner.areas,
        )

    @property
    def nbytes(self) -> int:
        """The memory."""
        return self._solver.nbytes

    def solve(self, load: np.ndarray, tolerance: float, progress: Progress = unseen) -> np.ndarray:
        """For (free,) or (free, s) loads."""
        nearby = None if self._is_exact else self._times
        return self._solver.solve(load, tolerance, nearby, progress)

    def _times(self, u: np.ndarray) -> np.ndarray:
        if self._whole:
            image = self._layout.multiply(self._matrix, u)
        else:
            padded = np.zeros(len(self._free))
            padded[self._free] = u
            image = self._layout.multiply(self._matrix, padded)[self._free]
        image -= self._screening * u
        if self._means.any():
            image -= (self._means * self._inner.means(u))[self._inner.labels]
        return image
