"""One rank's points, and the way between them and the input's order."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..compiled.threads import progress
from ..discretization import Discretization
from ..errors import EmptyRowsWarning, SurfaceError
from ..operator import Operator
from ..options import real_array
from ..petsc.arrays import empty_points, to_array, to_vec
from ..petsc.library import load_petsc
from ..report import Report, describe_smoothing
from ..solvers.domain import Domain
from ..solvers.layout import interleaved
from ..solvers.linear import check_backend
from .domain import HaloGrewError, ShareDomain
from .messages import caught_warnings, warn_everywhere
from .neighborhood import Neighborhood
from .operator import DistributedOperator
from .ranks import at_most, fair_threads
from .sides import with_common_sides
from .spread import Given, whole_report

_Result = TypeVar("_Result")
_MASKS = "unusable", "widened", "low_order", "rim"  # of a report


class ShareBase:
    """What a share does that a `Surface` does not. All methods are collective."""

    def __init__(
        self,
        neighborhood: Neighborhood,
        given: Given,
        point_array: Callable[[str], np.ndarray] | None,
    ) -> None:
        self._neighborhood, self._part = neighborhood, neighborhood.part
        self._ranks, self.comm = neighborhood.ranks, neighborhood.ranks.comm
        self.points = self._part.columns.get("given", self._part.points).view()
        self.indices = self._part.indices
        self.points.flags.writeable = self.indices.flags.writeable = False
        self._n, self._point_array = self._part.total, point_array
        self._input, self._given = given, len(given.points)
        self._progress_bar = neighborhood.options.progress_bar
        self._threads = fair_threads(self._ranks)
        self._operators: dict[str, DistributedOperator] = {}
        self._kept: dict[Callable[..., Any], tuple[int, Any]] = {}

    def __repr__(self) -> str:
        return f"<Share of {len(self.points)} of {self._n} points on rank {self._ranks.rank}>"

    def field(self, field: ArrayLike | str | None = None) -> np.ndarray:
        """The (k, ...) values at this rank's `points`, from a field in the input's order.

        Parameters
        ----------
        field : (n, ...) array, or a point array's name
            The whole field on rank 0, where the other ranks' is ignored; or, after `pieces=True`,
            each rank's values at the points that it gave.
        """
        ranks, values = self._ranks, np.empty(0)
        with ranks.together():
            offered = ranks.rank == 0 and not isinstance(field, str)
            if field is not None and (self._given or offered):
                values = self._as_array(field)
        shapes, given = ranks.each(values.shape), ranks.each(self._given)
        if shapes[0][0] == self._n:
            given = (self._n,) + (0,) * (ranks.size - 1)
        more = next(shape[1:] for shape, count in zip(shapes, given, strict=True) if count)
        for rank, (shape, count) in enumerate(zip(shapes, given, strict=True)):
            if (count and shape != (count, *more)) or 0 in more:
                raise SurfaceError(
                    f"The field on rank {rank} has shape {shape}, but that rank gave {count} "
                    "points. Give one entry for each, with the same trailing axes on all ranks."
                )
        return ranks.fetch(values if given[ranks.rank] else np.empty((0, *more)), self.indices)

    def scatter(self, field: ArrayLike | str | None = None) -> Any:
        """`field` as a new parallel `PETSc.Vec`, with trailing axes interleaved in its blocks."""
        return to_vec(self.field(field), self.comm)

    def gather(self, vec: Any) -> np.ndarray | None:
        """The whole field in the input's order on rank 0, and None elsewhere.

        Parameters
        ----------
        vec : PETSc.Vec or (k, ...) array
            A vector with c entries for each point gives an (n, c) array, or (n,) if c is 1.
        """
        with self._ranks.together():
            values = self._own_values(vec)
        self._ranks.agree(shape=("k", *values.shape[1:]))
        values, indices = self._ranks.collect(values), self._ranks.collect(self.indices)
        if self._ranks.rank:
            return None
        result = np.empty_like(values)
        result[indices] = values
        return result

    def report(self) -> Report:
        """The whole cloud's counts and advice, with masks in the order of this rank's `points`.

        Rank 0 makes it, and needs the memory and the time of a serial `report()`.
        """
        self._ranks.agree(call="report")
        with progress(self._progress_bar):
            whole = whole_report(self._ranks, self._input)
        own: dict[str, Any] = {name: self.field(getattr(whole, name, None)) > 0 for name in _MASKS}
        own["scale"] = self.field(whole.scale if whole else None)
        return replace(self.comm.bcast(whole and replace(whole, _text=repr(whole), **own)), **own)

    def _own_values(self, vec: Any) -> np.ndarray:
        own = len(self.points)
        if isinstance(vec, load_petsc().Vec):
            count = vec.getSize() // self._n
            if count and vec.getSizes() == (count * own, count * self._n):
                return to_array(vec).reshape((own, count) if count > 1 else own)
        elif np.shape(vec)[:1] == (own,):
            return real_array(vec, "The field")
        raise SurfaceError(
            "gather takes an array in the order of share.points, or a PETSc.Vec that is laid out "
            f"as those from scatter are, with entries for {own} of {self._n} points on this rank."
        )

    def _as_array(self, field: ArrayLike | str) -> np.ndarray:
        if isinstance(field, str):
            if self._point_array is None:
                raise SurfaceError("Only mesh.sdcpse knows point arrays by name: give an array.")
            field = self._point_array(field)
        return np.atleast_1d(real_array(field, "field"))

    def _collectively(self, name: str, call: Callable[[], _Result]) -> _Result:
        """Run a method on all ranks, anew if the halo grows, and share its warnings."""
        self._ranks.agree(call=name)
        while True:
            try:
                with (
                    at_most(self._threads),
                    progress(self._progress_bar),
                    caught_warnings() as caught,
                ):
                    result = call()
            except HaloGrewError:
                continue
            warn_everywhere(self._ranks, caught, counted=EmptyRowsWarning)
            return result

    def _keep(self, make: Callable[[Neighborhood], _Result]) -> _Result:
        """What `make` returned, until any rank's halo grows."""
        version = self._neighborhood.version
        if make not in self._kept or self._kept[make][0] != version:
            self._kept[make] = version, make(self._neighborhood)
        return self._kept[make][1]

    @property
    def _smoothing(self) -> str:
        """In a line, what was done about noise."""
        findings, cloud = self._neighborhood.findings, self._neighborhood.surface.cloud
        return findings.smoothing if findings else describe_smoothing(cloud)

    @property
    def _domain(self) -> Domain:
        return self._keep(ShareDomain)

    def _backend(self, backend: str) -> str:
        """Only PETSc's solvers run on several ranks."""
        with self._ranks.together():
            check_backend(backend)
        return "petsc"

    def _by_point(
        self, name: str, find: Callable[[Discretization], np.ndarray], sided: bool = False
    ) -> np.ndarray:
        """The own entries of an array by local point. It is `sided` if the normals' signs count."""
        neighborhood = self._neighborhood

        def call() -> np.ndarray:
            surface = self._keep(with_common_sides) if sided else neighborhood.surface
            with self._ranks.together():
                values = find(surface)[: len(self.points)]
            if neighborhood.grow():
                raise HaloGrewError
            lost = np.isnan(values).any(axis=tuple(range(1, values.ndim)))
            signed = ~surface.indexing.expand(surface.cloud.one_sided, True)[: len(values)]
            neighborhood.report_failures(lost & signed)
            return values.copy()

        return self._collectively(name, call)

    def _operator(
        self, name: str, build: Callable[[Discretization], Operator]
    ) -> DistributedOperator:
        """The own rows of an operator on the local points, which are kept."""

        def call() -> DistributedOperator:
            if name not in self._operators:
                with self._ranks.together():
                    local = build(self._neighborhood.surface)
                self._operators[name] = found = self._own_rows(local)
                empty = empty_points(found._matrix, local._components[0])
                self._neighborhood.report_failures(empty & self._neighborhood.usable)
            return self._operators[name]

        return self._collectively(name, call)

    def _own_rows(self, local: Operator) -> DistributedOperator:
        """Once it is sure that the halo held all that they rest on."""
        matrix, (results, arguments), own = local._matrix, local._components, len(self.points)
        starts = matrix.indptr[: results * own + 1]
        columns = matrix.indices[: starts[-1]]
        if self._neighborhood.grow(columns[columns >= arguments * own] // arguments):
            raise HaloGrewError
        shape = results * own, arguments * self._n
        numbers = interleaved(self._neighborhood.numbers, arguments)
        numbers = numbers.astype(np.int32 if shape[1] < 2**31 else np.int64)
        rows = csr_array((matrix.data[: starts[-1]], numbers.take(columns), starts), shape)
        operator = DistributedOperator(self._ranks, self._part, rows, local._components)
        return operator._marked(local._symmetric)
