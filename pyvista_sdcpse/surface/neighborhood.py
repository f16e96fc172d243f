"""A rank's own points and their halo, as an ordinary serial surface.

Whatever is built on it is checked afterwards. If it looked beyond the halo, the halo grows and it
is built again.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import SurfaceError, SurfaceWarning, warn
from ..geometry.typical import Ledger, keeping
from ..mpi.dependence import Dependence
from ..mpi.halo import Halo
from ..mpi.partition import Part
from ..mpi.ranks import at_most, fair_threads, fetch, together
from ..mpi.residuals import agree_on_residuals
from ..neighbors.supports import usual_count
from ..operator import Operator
from ..options import Options
from .operators import Operators

# The first halo, in radii of a support. Deeper costs time on every cloud;
# shallower costs a rebuild where a rim or a crease crosses a cut.
_FIRST_DEPTH = {2: 16.0, 3: 7.0}
# Fewer distinct points than this are treated in special ways, so a small share borrows more.
_FEWEST = 500
# An error may only mean that a share is too small to be a surface. On this many points it is real.
_CONVINCING = 50_000


class Neighborhood:
    """All methods are collective."""

    def __init__(self, comm: Any, part: Part, options: Options) -> None:
        self._comm, self._part, self._options = comm, part, options
        self._threads, self._own = fair_threads(comm), len(part.rows)
        self._surface: Operators | None = None
        self._messages: list[str] = []  # the surface's warnings
        self._halo, self._ledger = Halo(comm, part), Ledger()
        count = options.neighbors or usual_count(part.dim, options.order + 1)
        with at_most(self._threads):
            self._halo.guess(_FIRST_DEPTH[part.dim], max(count, usual_count(part.dim, 3)))
        self.settle()
        if options.smoothing == "auto":
            self._agree_on_smoothing()
        # Smoothing surveys the cloud twice, and leaves it with next to no residual.
        if not self._options.smoothing and agree_on_residuals(comm, part, self._ledger):
            self._surface = None
            self.settle()
        self._warn()

    @property
    def numbers(self) -> np.ndarray:
        """The global number of each local point, own points first."""
        first = self._part.starts[self._comm.rank]
        return np.concatenate([np.arange(first, first + self._own), self._halo.numbers])

    @property
    def usable(self) -> np.ndarray:
        """The mask of the own points that have rows."""
        if self._surface is None:
            return np.zeros(self._own, bool)
        return self._surface._discretization.indexing.index[: self._own] >= 0

    @property
    def rim(self) -> np.ndarray:
        """The mask of the own points on a rim."""
        if self._surface is None:
            return np.zeros(self._own, bool)
        surface = self._surface._discretization
        return surface.indexing.expand(surface.rim, False)[: self._own]

    def settle(self, build: Callable[[Operators], Operator] | None = None) -> Operator | None:
        """Grow the halo until the own rows are those of the whole cloud, and return them all.

        A rank with no finite points returns None.
        """
        comm, halo, stale = self._comm, self._halo, True
        while True:
            with together(comm):
                if stale:
                    operator, used, balls, error = self._attempt(build)
            stale = halo.add_nearest(self._shortage(error))
            if stale:
                self._surface = None
            with together(comm):
                if error and not stale:
                    raise error
            stale |= halo.cover(balls)
            if not comm.allreduce(stale):
                # Verdicts on outliers rest on statistics of a share, so the owner's is final.
                dropped = ~fetch(comm, self.usable, halo.numbers)
                stale = bool((dropped & used[self._own :]).any())
                if stale:
                    halo.rows[dropped] = np.nan
                if not comm.allreduce(stale):
                    return operator
            if stale:
                self._surface = None

    def _attempt(
        self, build: Callable[[Operators], Operator] | None
    ) -> tuple[Operator | None, np.ndarray, np.ndarray, SurfaceError | None]:
        """The local operator, the mask of the points it uses, and the balls that they rest on."""
        part, operator = self._part, None
        used = np.arange(self._own + len(self._halo.rows)) < self._own
        nothing = np.empty((0, part.dim + 2))
        if self._surface is None and not np.isfinite(part.points).all(axis=1).any():
            return None, used, nothing, None
        with at_most(self._threads):
            try:
                surface = self._prepared()
            except SurfaceError as error:
                return None, used, nothing, error
            # These warnings count the halo's rows, which are thrown away.
            with _recording([]):
                operator = build(surface) if build else None
                surface._operators.clear()
            if operator is not None and len(self._halo.rows):
                matrix, (results, arguments) = operator._matrix, operator._components
                columns = matrix.indices[: matrix.indptr[results * self._own]]
                used[columns[columns >= arguments * self._own] // arguments] = True
            return operator, used, self._dependence.balls(used), None

    def _prepared(self) -> Operators:
        if self._surface is None:
            rows, dim = np.concatenate([self._part.rows, self._halo.rows]), self._part.dim
            shown = self._options.progress_bar and self._comm.rank == 0
            surface = Operators(
                rows[:, :dim],
                normals=rows[:, dim:] if rows.shape[1] > dim else None,
                **vars(replace(self._options, progress_bar=shown)),
            )
            self._messages = []
            with _recording(self._messages), keeping(self._ledger):
                self._dependence = Dependence(surface._discretization, surface.points, self._part)
            self._surface = surface
        return self._surface

    def _shortage(self, error: SurfaceError | None) -> int:
        """How many more points it takes to believe what was found."""
        local = self._own + len(self._halo.rows)
        few = self._surface is not None and self._surface._discretization.indexing.m < _FEWEST
        return max(local, _FEWEST) if (error or few) and local < _CONVINCING else 0

    def _agree_on_smoothing(self) -> None:
        chosen = self._surface._discretization.cloud.smoothing if self._surface else None
        lengths = sorted(length for length in self._comm.allgather(chosen) if length is not None)
        length = lengths[len(lengths) // 2] if lengths else 0.0
        self._options = replace(self._options, smoothing=length or None)
        if chosen != length:
            self._surface = None
        self.settle()

    def _warn(self) -> None:
        """Give the same warnings on every rank, with each point counted by its owner."""
        comm, n = self._comm, self._part.starts[-1]
        unusable = self._part.points[~self.usable]
        counts = np.array([len(unusable), (~np.isfinite(unusable).all(axis=1)).sum()])
        total, not_finite = comm.allreduce(counts)
        if not_finite == n:
            raise SurfaceError("All points have NaN or infinite coordinates. Give finite ones.")
        kinds: dict[str, str] = {}
        for rank, messages in enumerate(comm.allgather(self._messages)):
            for message in messages:
                if "points are unusable" not in message:
                    place = f"Among rank {rank}'s points and halo: " * (comm.size > 1)
                    kinds.setdefault(re.sub(r"[\d.e+-]", "", message), place + message)
        with together(comm):
            for message in kinds.values():
                warn(message)
            if total:
                warn(
                    f"{total} of {n} points are unusable ({not_finite} with NaN or infinite "
                    f"coordinates, {total - not_finite} on no surface). They get empty rows in "
                    "operators. Remove them to silence this."
                )


@contextmanager
def _recording(messages: list[str]) -> Iterator[None]:
    """Hold back the package's warnings, and let others through."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SurfaceWarning)
        yield
    for found in caught:
        if issubclass(found.category, SurfaceWarning):
            messages.append(str(found.message))
        else:
            warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)
