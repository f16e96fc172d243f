"""`dataset.sdcpse`: from a PyVista dataset to a `Surface`, and nothing more."""

import inspect
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar, Unpack

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike

from .errors import SurfaceError
from .io.polydata import make_polydata
from .moving.state import FlowError, FlowState
from .options import Keywords, Options, parse_options, real_array
from .surface import Surface
from .surface.distribution import share_out
from .surface.share import Share

_Result = TypeVar("_Result")
# Arguments that may be the name of a point array, or a list of names for its columns.
_FIELDS = {"field", "fields", "rhs", "diffusivity", "velocity", "sources"}
_KEPT = 4  # surfaces with different options; each holds its operators
# By the id of a living dataset, as datasets are not hashable. The last one used comes last.
_surfaces: dict[int, dict[Options, Surface]] = {}


def _forward(method: Callable[..., _Result]) -> Callable[..., _Result]:
    """The accessor's twin of a method of `Surface`: it also takes the options, and names."""
    signature = inspect.signature(method)

    def twin(self: "SdcpseAccessor", *args: Any, **keywords: Any) -> _Result:
        own = {name: keywords.pop(name) for name in signature.parameters if name in keywords}
        call = signature.bind(self.surface(**keywords), *args, **own)
        for name, value in call.arguments.items():
            call.arguments[name] = self._resolve(name, value)
        return method(*call.args, **call.kwargs)

    options = inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)
    vars(twin)["__signature__"] = signature.replace(
        parameters=[*signature.parameters.values(), options]
    )
    twin.__name__, twin.__qualname__ = method.__name__, f"SdcpseAccessor.{method.__name__}"
    twin.__doc__ = (method.__doc__ or "").partition("Examples\n")[0]
    return twin


@pv.register_dataset_accessor("sdcpse", pv.DataSet)
class SdcpseAccessor:
    """Calculus and PDEs on a dataset's points. The dataset is never changed.

    Every method is that of `Surface`, and also takes its options as keywords. A field may be given
    as the name of a point array.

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
        """The `Surface` for these options. It is kept until the points or normals change."""
        kept = _surfaces_of(self._dataset)
        keywords: dict[str, Any] = dict(options)
        normals = self._normals(keywords.pop("normals", None))
        parsed = parse_options(keywords)
        points = np.asarray(self._dataset.points)
        normals = None if parsed.normal_estimator else normals
        for key in [key for key in kept if not _same(kept[key].points, points)]:
            del kept[key]
        key = replace(parsed, progress_bar=False)
        surface = kept.pop(key, None)
        if surface is None or surface._refusal or not _same(surface._normals, normals):
            surface = Surface(points, normals=normals, **keywords)
        surface._progress_bar = parsed.progress_bar
        kept[key] = surface
        if len(kept) > _KEPT:
            del kept[next(iter(kept))]
        return surface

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

    def _resolve(self, parameter: str, value: Any) -> Any:
        """Replace the names of point arrays in an argument by the arrays."""
        if parameter == "points" and isinstance(value, pv.DataSet):
            return value.points
        is_list = isinstance(value, list | tuple)
        if parameter in ("dirichlet", "neumann") and is_list:
            return tuple(
                self._point_array(part) if isinstance(part, str) else part for part in value
            )
        are_names = is_list and value and all(isinstance(part, str) for part in value)
        if parameter in _FIELDS and are_names:
            return np.column_stack([self._point_array(part) for part in value])
        if parameter in _FIELDS and isinstance(value, str):
            return self._point_array(value)
        return value

    normals = _forward(Surface.normals)
    areas = _forward(Surface.areas)
    boundary = _forward(Surface.boundary)
    report = _forward(Surface.report)
    laplace_beltrami = _forward(Surface.laplace_beltrami)
    gradient = _forward(Surface.gradient)
    divergence = _forward(Surface.divergence)
    derivative = _forward(Surface.derivative)
    curvature = _forward(Surface.curvature)
    shape_operator = _forward(Surface.shape_operator)
    principal_directions = _forward(Surface.principal_directions)
    integrate = _forward(Surface.integrate)
    interpolate = _forward(Surface.interpolate)
    solve_poisson = _forward(Surface.solve_poisson)
    diffuse = _forward(Surface.diffuse)
    evolve = _forward(Surface.evolve)
    eigenmodes = _forward(Surface.eigenmodes)
    geodesic_distance = _forward(Surface.geodesic_distance)
    curl = _forward(Surface.curl)
    vector_laplacian = _forward(Surface.vector_laplacian)
    helmholtz = _forward(Surface.helmholtz)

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
        return {name: self._resolve("field", values) for name, values in fields.items()}

    def distribute(
        self, comm: Any = None, pieces: bool = False, **options: Unpack[Keywords]
    ) -> Share:
        """This rank's share under MPI; its `scatter` also takes names. See `Surface.distribute`."""
        return share_out(lambda: self.surface(**options), comm, pieces, self._point_array)


def _surfaces_of(dataset: pv.DataSet) -> dict[Options, Surface]:
    """The dataset's surfaces, which are freed as soon as it is."""
    # PyVista caches the accessor on the dataset. That cycle is collected late, and with PyVista
    # 0.48 never, so a loop over scans would keep every scan's operators.
    with suppress(AttributeError):
        delattr(dataset, "sdcpse")
    if id(dataset) not in _surfaces:
        weakref.finalize(dataset, _surfaces.pop, id(dataset), None)
    return _surfaces.setdefault(id(dataset), {})


def _cloud(state: FlowState) -> pv.PolyData:
    cloud = make_polydata(state.points)
    for name, values in state.fields.items():
        cloud.point_data[name] = values if values.ndim < 3 else values.reshape(len(values), -1)
    cloud.field_data["time"] = [state.time]
    return cloud


def _same(kept: np.ndarray | None, current: np.ndarray | None) -> bool:
    """Compare by value: VTK does not hear of every change made in place."""
    if kept is None or current is None:
        return kept is current
    return np.array_equal(kept, current) or np.array_equal(kept, current, equal_nan=True)
