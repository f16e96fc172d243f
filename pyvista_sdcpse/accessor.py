"""`dataset.sdcpse`: from a PyVista dataset to its `Surface`, which is kept for any thread."""

import inspect
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial, wraps
from typing import Any, NoReturn, Unpack, get_args

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike

from .errors import SurfaceError
from .images.surfaces import SMOOTH
from .io.polydata import make_polydata
from .lazy import Lock
from .mesh.faces import cell_arrays, faces_of, visible_points
from .moving.state import FlowError, FlowState
from .options import Keywords, Options, parse_options, real_array
from .plugins import plugin_manager
from .surface import AllMethods, Surface, share_out
from .surface.methods import Condition, Field, Points, Robin
from .surface.share import Share

_KEPT = 4  # surfaces with different options; each holds its operators


def _on_dataset(method: Callable[..., Any]) -> Callable[..., Any]:
    """The method of a `Surface`, with options among its keywords and names for its fields."""
    signature = inspect.signature(written := inspect.unwrap(method))

    @wraps(written)
    def call(self: "SdcpseAccessor", *args: Any, **keywords: Any) -> Any:
        _, *given = signature.bind(self, *args, **keywords).arguments.items()
        arguments = {
            name: self._resolved(signature.parameters[name].annotation, value)
            for name, value in given
        }
        return method(self.surface(**arguments.pop("options", {})), **arguments)

    call.__doc__ = (written.__doc__ or "").partition("Examples\n")[0]
    return call


@pv.register_dataset_accessor("sdcpse", pv.DataSet)
class SdcpseAccessor(AllMethods):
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
        given = keywords.pop("normals", None), keywords.pop("viewpoint", None)
        # A rank that leaves the cloud to rank 0 has no points, and no arrays.
        normals, keywords["viewpoint"] = (
            map(self._field, given) if self._dataset.n_points else (None, None)
        )
        normals = self._dataset.point_data.active_normals if normals is None else normals
        if SMOOTH in self._dataset.field_data:
            keywords.setdefault("smoothing", None)
        normals = None if normals is None else real_array(normals, "normals")
        return _cached_surface(self._dataset, normals, keywords)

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
        if isinstance(value, list | tuple) and any(isinstance(v, str) for v in value):
            return list(map(self._field, value))
        return self._point_array(value) if isinstance(value, str) else value

    def _resolved(self, annotation: Any, value: Any) -> Any:
        """An argument as a `Surface` takes it."""
        kinds = annotation, *get_args(annotation)
        if annotation in (Condition, Robin) and isinstance(value, list | tuple):
            return tuple(map(self._field, value))
        if Points in kinds and isinstance(value, pv.DataSet):
            return value.points
        return self._field(value) if Field in kinds else value

    def geodesic_path(  # type: ignore[override]
        self, start: int, end: int, **options: Unpack[Keywords]
    ) -> pv.PolyData:
        """The shortest path between two points' indices, as one polyline. See `Surface`."""
        corners = self.surface(**options).geodesic_path(start, end)
        order = np.arange(len(corners)) if len(corners) > 1 else [0, 0]
        return pv.PolyData(corners, lines=np.r_[len(order), order])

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
        flow = partial(self.surface(**options).flow, diffusivity=diffusivity, tolerance=tolerance)
        try:
            moved = flow(velocity, t, fields=self._named(fields))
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


for _name, _method in inspect.getmembers(AllMethods, inspect.isfunction):
    if not _name.startswith("_") and _name not in vars(SdcpseAccessor):
        setattr(SdcpseAccessor, _name, _on_dataset(_method))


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


def _cloud(state: FlowState) -> pv.PolyData:
    cloud = make_polydata(state.points)
    for name, values in state.fields.items():
        cloud.point_data[name] = values if values.ndim < 3 else values.reshape(len(values), -1)
    cloud.field_data["time"] = [state.time]
    return cloud


class _Cache:
    """A dataset's surfaces, each with copies of its inputs. The last one used comes last."""

    def __init__(self) -> None:
        self.entries: dict[Options, tuple[Surface, list[np.ndarray]]] = {}
        self.lock = Lock()


# By the id of a living dataset, as datasets are not hashable.
_caches: dict[int, _Cache] = {}


def _cached_surface(
    dataset: pv.DataSet, normals: np.ndarray | None, keywords: dict[str, Any]
) -> Surface:
    """The dataset's surface with these normals, and the options and any `faces` of `keywords`."""
    cache = _cache_of(dataset)
    options = parse_options({name: value for name, value in keywords.items() if name != "faces"})
    normals = None if options.normal_estimator else normals
    # An array cannot be part of a key, and is compared as the normals are.
    position = options.viewpoint if np.ndim(options.viewpoint) < 2 else "by point"
    key, faces = replace(options, progress_bar=False, viewpoint=position), keywords.get("faces")
    with cache.lock:
        points, entries = visible_points(dataset), cache.entries
        if faces is not None:
            return Surface(points, normals=normals, **keywords)
        # A plugin that was replaced may have changed what a name means.
        given = normals, normals is None, options.viewpoint, plugin_manager().replacements
        inputs = [np.asarray(() if each is None else each) for each in given]
        inputs += cell_arrays(dataset) if options.use_faces else []
        for stale in [k for k, (old, _) in entries.items() if not _same(old.points, points)]:
            del entries[stale]
        surface, kept = entries.pop(key, (None, []))
        if surface is None or len(kept) != len(inputs) or not all(map(_same, kept, inputs)):
            keywords = keywords | {"faces": faces_of(dataset) if options.use_faces else None}
            surface, kept = Surface(points, normals=normals, **keywords), list(map(np.copy, inputs))
        surface._progress_bar, entries[key] = options.progress_bar, (surface, kept)
        if len(entries) > _KEPT:
            del entries[next(iter(entries))]
        return surface


def _cache_of(dataset: pv.DataSet) -> _Cache:
    """The dataset's cache, which is freed as soon as it is."""
    # PyVista caches the accessor on the dataset. That cycle is collected late, and with PyVista
    # 0.48 never, so a loop over scans would keep every scan's operators.
    with suppress(AttributeError, KeyError):
        delattr(dataset, "sdcpse")
    new = _Cache()
    cache = _caches.setdefault(id(dataset), new)
    if cache is new:
        weakref.finalize(dataset, _caches.pop, id(dataset), None)
    return cache


def _same(kept: np.ndarray, current: np.ndarray) -> bool:
    """Compare by value: VTK does not hear of every change made in place."""
    return np.array_equal(kept, current) or np.array_equal(kept, current, equal_nan=True)
