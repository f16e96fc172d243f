"""What `distribute` returns: the methods of `Surface`, on one rank's share of it."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from ..discretization import Discretization
from ..mpi.neighborhood import Neighborhood
from ..mpi.operator import DistributedOperator
from ..mpi.share import ShareBase
from ..mpi.spread import Given
from ..operator import Operator
from .equations import Equations
from .geometry import Geometry
from .methods import Methods
from .operators import Operators
from .spectra import Spectra

_P = ParamSpec("_P")
_Result = TypeVar("_Result")


def _collective(
    method: Callable[Concatenate[Any, _P], _Result],
) -> Callable[Concatenate["Share", _P], _Result]:
    """A method that works on whatever domain it is given."""

    @wraps(method)
    def call(share: "Share", /, *args: _P.args, **keywords: _P.kwargs) -> _Result:
        return share._collectively(method.__name__, lambda: method(share, *args, **keywords))

    return call


def _by_point(
    method: Callable[Concatenate[Any, _P], np.ndarray], sided: bool = False
) -> Callable[Concatenate["Share", _P], np.ndarray]:
    """A method that returns an array by point. It is `sided` if the normals' signs count."""

    @wraps(method)
    def call(share: "Share", /, *args: _P.args, **keywords: _P.kwargs) -> np.ndarray:
        return share._by_point(*share._locally(method, args, keywords), sided)

    return call


def _distributed(
    method: Callable[Concatenate[Any, _P], Operator],
) -> Callable[Concatenate["Share", _P], DistributedOperator]:
    """A method that returns an operator."""

    @wraps(method)
    def call(share: "Share", /, *args: _P.args, **keywords: _P.kwargs) -> DistributedOperator:
        return share._operator(*share._locally(method, args, keywords))

    return call


class Share(ShareBase):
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
        super().__init__(neighborhood, given, point_array)
        self._surface_of = surface_of

    def _locally(
        self, method: Callable[..., Any], args: tuple[Any, ...], keywords: dict[str, Any]
    ) -> tuple[str, Callable[[Discretization], Any]]:
        """A call in words, and what makes it on this rank's points and their halo."""
        bound = inspect.signature(method).bind(self, *args, **keywords)
        bound.apply_defaults()
        values = (repr(np.asarray(value, object).tolist()) for value in bound.args[1:])

        def call(surface: Discretization) -> Any:
            local = self._surface_of(self._neighborhood.local["points"], surface)
            surface.side_is_checked = True  # a part may face any way
            local._faces = self._neighborhood.faces
            return getattr(local, method.__name__)(*args, **keywords)

        return f"{method.__name__}({', '.join(values)})", call
