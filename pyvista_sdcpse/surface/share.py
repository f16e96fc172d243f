"""What `distribute` returns: the methods of `Surface`, on one rank's share of it."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..compiled.threads import progress
from ..discretization import Discretization
from ..errors import EmptyRowsWarning, SurfaceError
from ..mpi.domain import HaloGrewError, ShareDomain
from ..mpi.messages import caught_warnings, warn_everywhere
from ..mpi.neighborhood import Neighborhood
from ..mpi.operator import DistributedOperator
from ..mpi.ranks import at_most, fair_threads
from ..mpi.sides import with_common_sides
from ..mpi.spread import Given, whole_report
from ..operator import Operator
from ..options import real_array
from ..petsc.arrays import empty_points, to_array, to_vec
from ..petsc.library import load_petsc
from ..report import Report
from ..solvers.domain import Domain
from ..solvers.layout import interleaved
from ..solvers.linear import check_backend
from .equations import Equations
from .geometry import Geometry
from .methods import Methods
from .operators import Operators
from .spectra import Spectra

_P = ParamSpec("_P")
_Result = TypeVar("_Result")
_MASKS = "unusable", "widened", "low_order", "rim"  # of a report


def _collective(
    method: Callable[Concatenate[Any, _P], _Result], same_arguments: bool = False
) -> Callable[Concatenate["Share", _P], _Result]:
    """A method that runs on all ranks, anew if the halo grows, and shares its warnings."""

    @wraps(method)
    def call(share: "Share", /, *args: _P.args, **keywords: _P.kwargs) -> _Result:
        name = _in_words(method, args, keywords) if same_arguments else method.__name__
        share._ranks.agree(call=name)
        with at_most(share._threads), progress(share._progress_bar):
            while True:
                try:
                    with caught_warnings() as caught:
                        result = method(share, *args, **keywords)
                except HaloGrewError:
                    continue
                warn_everywhere(share._ranks, caught, counted=EmptyRowsWarning)
                return result

    return call


def _by_point(
    method: Callable[Concatenate[Any, _P], np.ndarray], sided: bool = False
) -> Callable[Concatenate["Share", _P], np.ndarray]:
    """A method that returns an array by point. It is `sided` if the normals' signs count."""

    @wraps(method)
    def call(share: "Share", /, *args: _P.args, **keywords: _P.kwargs) -> np.ndarray:
        neighborhood, own = share._neighborhood, len(share.points)
        surface = share._keep(with_common_sides) if sided else neighborhood.surface
        values = share._locally(surface, method.__name__, args, keywords)[:own]
        if neighborhood.grow():
            raise HaloGrewError
        lost = np.isnan(values).any(axis=tuple(range(1, values.ndim)))
        signed = ~surface.indexing.expand(surface.cloud.one_sided, True)[:own]
        neighborhood.report_failures(lost & signed)
        return values.copy()

    return _collective(call, same_arguments=True)


def _distributed(
    method: Callable[Concatenate[Any, _P], Operator],
) -> Callable[Concatenate["Share", _P], DistributedOperator]:
    """A method that returns an operator, of which the own rows are kept."""

    @wraps(method)
    def call(share: "Share", /, *args: _P.args, **keywords: _P.kwargs) -> DistributedOperator:
        neighborhood, key = share._neighborhood, _in_words(method, args, keywords)
        if key not in share._operators:
            local = share._locally(neighborhood.surface, method.__name__, args, keywords)
            share._operators[key] = found = share._own_rows(local)
            empty = empty_points(found._matrix, local._components[0])
            neighborhood.report_failures(empty & neighborhood.usable)
        return share._operators[key]

    return _collective(call, same_arguments=True)


def _in_words(method: Callable[..., Any], args: tuple[Any, ...], keywords: dict[str, Any]) -> str:
    bound = inspect.signature(method).bind(None, *args, **keywords)
    bound.apply_defaults()
    values = (repr(np.asarray(value, object).tolist()) for value in bound.args[1:])
    return f"{method.__name__}({', '.join(values)})"


class Share:
    """This rank's share of a surface. Every method must be called on all ranks.

    Fields, masks and indices refer to `points`, as a `Surface`'s do to its own. PETSc's vectors and
    matrices are numbered rank by rank. `field`, `scatter` and `gather` convert from and to the
    input's order. The solvers are PETSc's, whatever the `backend`.

    Attributes
    ----------
    comm : mpi4py.MPI.Intracomm
    points : (k, d) array
        The points that this rank owns, in the order of its entries of a vector.
    indices : (k,) array
        Their places in the input, ascending.
    """

    normals = _by_point(Geometry.normals, sided=True)
    areas = _by_point(Geometry.areas)
    boundary = _by_point(Geometry.boundary)
    boundary_lengths = _by_point(Geometry.boundary_lengths)
    conormals = _by_point(Geometry.conormals)
    _curvature = _by_point(Geometry._curvature, sided=True)
    curvature = _collective(Geometry.curvature)
    integrate = _collective(Geometry.integrate)
    laplace_beltrami = _distributed(Operators.laplace_beltrami)
    gradient = _distributed(Operators.gradient)
    divergence = _distributed(Operators.divergence)
    derivative = _distributed(Operators.derivative)
    weak_form = _collective(Operators.weak_form)
    advection = _collective(Operators.advection)
    solve_poisson = _collective(Equations.solve_poisson)
    diffuse = _collective(Equations.diffuse)
    evolve = _collective(Equations.evolve)
    eigenmodes = _collective(Spectra.eigenmodes)

    def __init__(
        self,
        neighborhood: Neighborhood,
        given: Given,
        point_array: Callable[[str], np.ndarray] | None,
        surface_of: Callable[[np.ndarray, Discretization], Methods],
    ) -> None:
        self._neighborhood, self._part = neighborhood, neighborhood.part
        self._ranks, self.comm = neighborhood.ranks, neighborhood.ranks.comm
        self.points = self._part.columns.get("given", self._part.points).view()
        self.indices = self._part.indices
        self.points.flags.writeable = self.indices.flags.writeable = False
        self._n, self._point_array = self._part.total, point_array
        self._input, self._surface_of = given, surface_of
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
        ranks, values, gave = self._ranks, np.empty(0), len(self._input.points)
        with ranks.together():
            offered = ranks.rank == 0 and not isinstance(field, str)
            if field is not None and (gave or offered):
                values = self._as_array(field)
        shapes, given = ranks.each(values.shape), ranks.each(gave)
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

    def _keep(self, make: Callable[[Neighborhood], _Result]) -> _Result:
        """What `make` returned, until any rank's halo grows."""
        version = self._neighborhood.version
        if make not in self._kept or self._kept[make][0] != version:
            self._kept[make] = version, make(self._neighborhood)
        return self._kept[make][1]

    @property
    def _domain(self) -> Domain:
        return self._keep(ShareDomain)

    def _backend(self, backend: str) -> str:
        """Only PETSc's solvers run on several ranks."""
        with self._ranks.together():
            check_backend(backend)
        return "petsc"

    def _locally(self, surface: Discretization, method: str, args: Any, keywords: Any) -> Any:
        """Call a method of `Surface` on this rank's points and their halo."""
        with self._ranks.together():
            local = self._surface_of(self._neighborhood.local["points"], surface)
            surface.side_is_checked = True  # a part may face any way
            local._faces = self._neighborhood.faces
            return getattr(local, method)(*args, **keywords)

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
