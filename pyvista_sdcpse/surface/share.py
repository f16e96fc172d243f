"""What `distribute` returns: the methods of `Surface`, on one rank's share of it."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..discretization import Discretization
from ..mpi.operator import DistributedOperator
from ..mpi.share import ShareBase
from .equations import Equations
from .geometry import Geometry
from .intrinsic import Spectrum
from .operators import Operators

_Method = TypeVar("_Method", bound=Callable[..., Any])


class _Local(Geometry, Operators):
    """A rank's points and their halo, as a surface of their own."""


def _on_all_ranks(method: _Method) -> _Method:
    @wraps(method)
    def collective(self: "Share", *args: Any, **kwargs: Any) -> Any:
        return self._collectively(method.__name__, lambda: method(self, *args, **kwargs))

    return cast(_Method, collective)


class _Solvers(Equations, Spectrum):
    """The serial methods themselves, which solve on whatever domain they are given."""

    solve_poisson = _on_all_ranks(Equations.solve_poisson)
    diffuse = _on_all_ranks(Equations.diffuse)
    evolve = _on_all_ranks(Equations.evolve)
    eigenmodes = _on_all_ranks(Spectrum.eigenmodes)


class Share(ShareBase, _Solvers):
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

    def normals(self) -> np.ndarray:
        """Unit normals, (k, d), on the side that `Surface.normals` takes."""
        return self._by_point("normals()", self._locally(_Local.normals), sided=True)

    def areas(self) -> np.ndarray:
        """Quadrature weights, (k,)."""
        return self._by_point("areas()", self._locally(_Local.areas))

    def boundary(self) -> np.ndarray:
        """The (k,) mask of this rank's points that lie on the boundary."""
        return self._by_point("boundary()", self._locally(_Local.boundary))

    def curvature(self, curv_type: str = "mean") -> np.ndarray:
        """Curvature, (k,), as `Surface.curvature`."""
        find = self._locally(_Local.curvature, curv_type)
        return self._by_point(f"curvature({curv_type!r})", find, sided=True)

    def integrate(self, field: ArrayLike) -> float | np.ndarray:
        """The integral over the whole surface of a (k, ...) field; the same on every rank."""
        return self._collectively("integrate", lambda: self._domain.integrate(field))

    def laplace_beltrami(self, boundary: str = "no-flux") -> DistributedOperator:
        """Δ, as `Surface.laplace_beltrami`."""
        build = self._locally(_Local.laplace_beltrami, boundary)
        return self._operator(f"laplace_beltrami({boundary!r})", build)

    def gradient(self) -> DistributedOperator:
        """The surface gradient, with the components of its result interleaved."""
        return self._operator("gradient()", self._locally(_Local.gradient), (self._part.dim, 1))

    def divergence(self) -> DistributedOperator:
        """The surface divergence, with the components of its argument interleaved."""
        return self._operator("divergence()", self._locally(_Local.divergence), (1, self._part.dim))

    def derivative(self, alpha: Sequence[int]) -> DistributedOperator:
        """D^α, as `Surface.derivative`."""
        name = f"derivative({np.asarray(alpha, object).tolist()})"
        return self._operator(name, self._locally(_Local.derivative, alpha))

    def _locally(self, method: Callable[..., Any], *args: Any) -> Callable[[Discretization], Any]:
        def call(surface: Discretization) -> Any:
            local = _Local._of(self._neighborhood.local["points"], surface)
            local._faces = self._neighborhood.faces
            return method(local, *args)

        return call
