"""`dataset.sdcpse`: from a PyVista dataset to a `Surface`, and nothing more."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn, TypeVar, Unpack

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike
from scipy.sparse import csc_matrix

from .errors import SurfaceError
from .fluids.stokes import StokesFlow
from .io.polydata import make_polydata
from .moving.state import FlowError, FlowState
from .operator import Operator
from .options import Keywords, real_array
from .pde.helmholtz import HelmholtzParts
from .report import Report
from .surface import Surface
from .surface.cache import cached_surface
from .surface.distribution import share_out
from .surface.share import Share

_Method = TypeVar("_Method", bound=Callable[..., Any])
# A field, the name of a point array, or a list of names for its columns.
Field = ArrayLike | str | Sequence[str]
OfTime = Callable[[float], ArrayLike]
Condition = tuple[Field, Field | OfTime] | None


def _as_on_surface(method: _Method) -> _Method:
    """Give a method the documentation of its namesake, less the examples."""
    method.__doc__ = (getattr(Surface, method.__name__).__doc__ or "").partition("Examples\n")[0]
    return method


@pv.register_dataset_accessor("sdcpse", pv.DataSet)
class SdcpseAccessor:
    """Calculus and PDEs on a dataset's points, and its faces if it has any.

    Every method is that of `Surface`, and also takes its options as keywords. A field may be given
    as the name of a point array. The dataset is never changed.

    Examples
    --------
    >>> import pyvista as pv
    >>> cloud = pv.PolyData(pv.Icosphere(radius=2.0, nsub=4).points)
    >>> float(cloud.sdcpse.curvature(order=4).mean().round(3))
    0.5
    """

    def __init__(self, dataset: pv.DataSet) -> None:
        self._dataset = dataset

    def surface(self, **options: Unpack[Keywords]) -> Surface:
        """The `Surface` for these options. It is kept until the points, faces or normals change."""
        keywords: dict[str, Any] = dict(options)
        normals = self._normals(keywords.pop("normals", None))
        if not self._dataset.n_points:  # as on a rank that leaves the cloud to rank 0
            keywords.pop("viewpoint", None)
        if "viewpoint" in keywords:
            keywords["viewpoint"] = self._field(keywords["viewpoint"])
        return cached_surface(self._dataset, normals, keywords)

    def _normals(self, given: Any) -> np.ndarray | None:
        if not self._dataset.n_points:  # as on a rank that leaves the cloud to rank 0
            return None
        if given is None:
            given = self._dataset.point_data.active_normals
        if isinstance(given, str):
            given = self._point_array(given)
        return None if given is None else real_array(given, "normals")

    def _point_array(self, name: str) -> np.ndarray:
        data = self._dataset.point_data
        if name not in data:
            remedy = f"The point arrays are: {', '.join(data.keys()) or 'none'}."
            if name in self._dataset.cell_data:
                remedy = "It is a cell array: call cell_data_to_point_data() first."
            raise SurfaceError(f"There is no point array named {name!r}. {remedy}")
        return np.asarray(data[name])

    def _field(self, value: Any) -> Any:
        """Replace the name of a point array, or a list of names, by the values."""
        if isinstance(value, list | tuple) and value and all(isinstance(v, str) for v in value):
            return np.column_stack([self._point_array(name) for name in value])
        return self._point_array(value) if isinstance(value, str) else value

    def _condition(self, pair: Any) -> Any:
        return tuple(map(self._field, pair)) if isinstance(pair, list | tuple) else pair

    @_as_on_surface
    def normals(self, **options: Unpack[Keywords]) -> np.ndarray:
        return self.surface(**options).normals()

    @_as_on_surface
    def areas(self, **options: Unpack[Keywords]) -> np.ndarray:
        return self.surface(**options).areas()

    @_as_on_surface
    def boundary(self, **options: Unpack[Keywords]) -> np.ndarray:
        return self.surface(**options).boundary()

    @_as_on_surface
    def report(self, **options: Unpack[Keywords]) -> Report:
        return self.surface(**options).report()

    @_as_on_surface
    def laplace_beltrami(self, boundary: str = "no-flux", **options: Unpack[Keywords]) -> Operator:
        return self.surface(**options).laplace_beltrami(boundary)

    @_as_on_surface
    def stiffness_and_mass(self, **options: Unpack[Keywords]) -> tuple[csc_matrix, csc_matrix]:
        return self.surface(**options).stiffness_and_mass()

    @_as_on_surface
    def gradient(self, **options: Unpack[Keywords]) -> Operator:
        return self.surface(**options).gradient()

    @_as_on_surface
    def divergence(self, **options: Unpack[Keywords]) -> Operator:
        return self.surface(**options).divergence()

    @_as_on_surface
    def derivative(self, alpha: Sequence[int], **options: Unpack[Keywords]) -> Operator:
        return self.surface(**options).derivative(alpha)

    @_as_on_surface
    def curvature(self, curv_type: str = "mean", **options: Unpack[Keywords]) -> np.ndarray:
        return self.surface(**options).curvature(curv_type)

    @_as_on_surface
    def shape_operator(self, **options: Unpack[Keywords]) -> np.ndarray:
        return self.surface(**options).shape_operator()

    @_as_on_surface
    def principal_directions(self, **options: Unpack[Keywords]) -> np.ndarray:
        return self.surface(**options).principal_directions()

    @_as_on_surface
    def integrate(self, field: Field, **options: Unpack[Keywords]) -> float | np.ndarray:
        return self.surface(**options).integrate(self._field(field))

    @_as_on_surface
    def interpolate(
        self, field: Field, points: ArrayLike | pv.DataSet, **options: Unpack[Keywords]
    ) -> np.ndarray:
        return self.surface(**options).interpolate(self._field(field), _points_of(points))

    @_as_on_surface
    def interpolation(
        self, points: ArrayLike | pv.DataSet, **options: Unpack[Keywords]
    ) -> Operator:
        return self.surface(**options).interpolation(_points_of(points))

    @_as_on_surface
    def solve_poisson(
        self,
        rhs: Field,
        *,
        diffusivity: Field = 1.0,
        dirichlet: Condition = None,
        neumann: Condition = None,
        screening: float = 0.0,
        backend: str = "scipy",
        tolerance: float = 1e-10,
        **options: Unpack[Keywords],
    ) -> np.ndarray:
        return self.surface(**options).solve_poisson(
            self._field(rhs),
            diffusivity=self._field(diffusivity),
            dirichlet=self._condition(dirichlet),
            neumann=self._condition(neumann),
            screening=screening,
            backend=backend,
            tolerance=tolerance,
        )

    @_as_on_surface
    def diffuse(
        self,
        field: Field,
        t: ArrayLike,
        *,
        diffusivity: Field = 1.0,
        dirichlet: Condition = None,
        neumann: Condition = None,
        backend: str = "scipy",
        tolerance: float = 1e-8,
        **options: Unpack[Keywords],
    ) -> np.ndarray:
        return self.surface(**options).diffuse(
            self._field(field),
            t,
            diffusivity=self._field(diffusivity),
            dirichlet=self._condition(dirichlet),
            neumann=self._condition(neumann),
            backend=backend,
            tolerance=tolerance,
        )

    @_as_on_surface
    def evolve(
        self,
        fields: Field,
        t: ArrayLike,
        *,
        diffusivity: Field,
        reaction: Callable[[float, np.ndarray], ArrayLike] | None = None,
        velocity: Field | OfTime | None = None,
        dirichlet: Condition = None,
        neumann: Condition = None,
        backend: str = "scipy",
        tolerance: float = 1e-8,
        **options: Unpack[Keywords],
    ) -> np.ndarray:
        return self.surface(**options).evolve(
            self._field(fields),
            t,
            diffusivity=self._field(diffusivity),
            reaction=reaction,
            velocity=self._field(velocity),
            dirichlet=self._condition(dirichlet),
            neumann=self._condition(neumann),
            backend=backend,
            tolerance=tolerance,
        )

    @_as_on_surface
    def solve_stokes(
        self,
        force: Field,
        *,
        viscosity: float = 1.0,
        friction: float = 0.0,
        backend: str = "scipy",
        **options: Unpack[Keywords],
    ) -> StokesFlow:
        return self.surface(**options).solve_stokes(
            self._field(force), viscosity=viscosity, friction=friction, backend=backend
        )

    @_as_on_surface
    def navier_stokes(
        self,
        velocity: Field,
        t: ArrayLike,
        *,
        viscosity: float,
        friction: float = 0.0,
        force: Field | OfTime | None = None,
        backend: str = "scipy",
        **options: Unpack[Keywords],
    ) -> np.ndarray:
        return self.surface(**options).navier_stokes(
            self._field(velocity),
            t,
            viscosity=viscosity,
            friction=friction,
            force=self._field(force),
            backend=backend,
        )

    @_as_on_surface
    def eigenmodes(
        self, k: int, *, backend: str = "scipy", **options: Unpack[Keywords]
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.surface(**options).eigenmodes(k, backend=backend)

    @_as_on_surface
    def geodesic_distance(self, sources: Field, **options: Unpack[Keywords]) -> np.ndarray:
        return self.surface(**options).geodesic_distance(self._field(sources))

    def geodesic_path(self, start: int, end: int, **options: Unpack[Keywords]) -> pv.PolyData:
        """The shortest path between two points' indices, as one polyline. See `Surface`."""
        corners = self.surface(**options).geodesic_path(start, end)
        order = np.arange(len(corners)) if len(corners) > 1 else [0, 0]
        return pv.PolyData(corners, lines=np.r_[len(order), order])

    @_as_on_surface
    def smooth(self, field: Field, *, fwhm: float, **options: Unpack[Keywords]) -> np.ndarray:
        return self.surface(**options).smooth(self._field(field), fwhm=fwhm)

    @_as_on_surface
    def heat_kernel_signature(
        self, times: ArrayLike, *, modes: int = 100, **options: Unpack[Keywords]
    ) -> np.ndarray:
        return self.surface(**options).heat_kernel_signature(times, modes=modes)

    @_as_on_surface
    def curl(self, **options: Unpack[Keywords]) -> Operator:
        return self.surface(**options).curl()

    @_as_on_surface
    def vector_laplacian(self, boundary: str = "no-flux", **options: Unpack[Keywords]) -> Operator:
        return self.surface(**options).vector_laplacian(boundary)

    @_as_on_surface
    def helmholtz(
        self, field: Field, *, backend: str = "scipy", **options: Unpack[Keywords]
    ) -> HelmholtzParts:
        return self.surface(**options).helmholtz(self._field(field), backend=backend)

    def flow(
        self,
        velocity: Callable[[Surface, float], ArrayLike] | str,
        t: ArrayLike,
        *,
        fields: Any = None,
        diffusivity: ArrayLike | Mapping[str, float] = 0.0,
        tolerance: float = 1e-4,
        **options: Unpack[Keywords],
    ) -> Any:
        """A new cloud: the surface moved from time 0 to t. See `Surface.flow`.

        Parameters
        ----------
        fields : name, list of names, (n, ...) array, or dict of names or arrays, optional
            Each becomes a point array of the result, under its name or key; a bare array is named
            `"fields"`. The dataset's other arrays are left behind.

        Returns
        -------
        pyvista.PolyData
            With its time in `field_data["time"]`; for a sequence of times, a list of clouds. The
            `state` of a `FlowError` is such a cloud too.
        """
        surface, named = self.surface(**options), self._named(fields)
        try:
            moved = surface.flow(
                velocity, t, fields=named, diffusivity=diffusivity, tolerance=tolerance
            )
        except FlowError as error:
            if isinstance(error.state, FlowState):
                error.state = _cloud(error.state)
            raise
        return [_cloud(state) for state in moved] if isinstance(moved, list) else _cloud(moved)

    def _named(self, fields: Any) -> dict[str, Any]:
        if isinstance(fields, str):
            fields = [fields]
        if isinstance(fields, list | tuple) and all(isinstance(name, str) for name in fields):
            fields = {name: name for name in fields}
        if not isinstance(fields, Mapping):
            return {} if fields is None else {"fields": fields}
        if not all(isinstance(name, str) and name for name in fields):
            raise SurfaceError(f"The keys of fields must be names; got {list(fields)}.")
        return {name: self._field(values) for name, values in fields.items()}

    def distribute(
        self, comm: Any = None, pieces: bool = False, **options: Unpack[Keywords]
    ) -> Share:
        """This rank's share under MPI; its `scatter` also takes names. See `Surface.distribute`."""
        return share_out(lambda: self.surface(**options), comm, pieces, self._point_array)


@pv.register_dataset_accessor("sdcpse", pv.MultiBlock)
class _Blocks:
    """Says what to call on a `MultiBlock`, which has no points of its own."""

    def __init__(self, blocks: pv.MultiBlock) -> None:
        self._count = blocks.n_blocks

    def __getattr__(self, name: str) -> Callable[..., NoReturn]:
        if name.startswith("_") or not hasattr(SdcpseAccessor, name):
            raise AttributeError(name)

        def refuse(*_: object, **__: object) -> NoReturn:
            raise SurfaceError(
                f"A MultiBlock has no points of its own. Call blocks.combine().sdcpse.{name}(...) "
                f"for its {self._count} blocks together, or blocks[0].sdcpse.{name}(...) for one."
            )

        return refuse


def _points_of(points: ArrayLike | pv.DataSet) -> ArrayLike:
    return points.points if isinstance(points, pv.DataSet) else points


def _cloud(state: FlowState) -> pv.PolyData:
    cloud = make_polydata(state.points)
    for name, values in state.fields.items():
        cloud.point_data[name] = values if values.ndim < 3 else values.reshape(len(values), -1)
    cloud.field_data["time"] = [state.time]
    return cloud
