"""What every part of `Surface` shares: the checked input, and its discretization."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Self, TypeVar, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.threads import progress
from ..discretization import Discretization, discretize
from ..errors import SurfaceError
from ..geometry.precision import warn_of_rounding
from ..lazy import Lock, lazy
from ..mesh.faces import checked_faces
from ..options import Keywords, parse_options, real_array
from ..plugins import find_basis, find_estimator

_Method = TypeVar("_Method", bound=Callable[..., Any])


def with_progress(method: _Method) -> _Method:
    """Show the stages that a method runs, if the surface's `progress_bar` is set."""

    @wraps(method)
    def shown(self: "SurfaceBase", *args: Any, **kwargs: Any) -> Any:
        with progress(self._progress_bar):
            return method(self, *args, **kwargs)

    return cast(_Method, shown)


class SurfaceBase:
    """Checks and keeps the input; the work starts when a result is first asked for."""

    def __init__(self, points: ArrayLike, **options: Unpack[Keywords]) -> None:
        self._prepared: Discretization | None = None
        self._lock = Lock()
        self._operators: dict[Any, Any] = {}
        keywords: dict[str, Any] = dict(options)
        normals, faces = keywords.pop("normals", None), keywords.pop("faces", None)
        self.options = parse_options(keywords)
        self._progress_bar = self.options.progress_bar
        self.points = _checked_points(points)
        if not len(self.points):
            normals = faces = None
        self._normals = _checked_normals(normals, self.points.shape)
        self._faces = checked_faces(faces, self.points) if self.options.use_faces else None
        find_basis(self.options.kernel)
        if self.options.normal_estimator is not None:
            find_estimator(self.options.normal_estimator)
            self._normals = None
        shape = np.shape(self.options.viewpoint)
        if len(self.points) and shape not in ((), self.points.shape[1:], self.points.shape):
            raise SurfaceError(
                f"viewpoint must have {self.points.shape[1]} coordinates, as the points do, or "
                f"their whole shape, {self.points.shape}; it has shape {shape}."
            )

    def __repr__(self) -> str:
        n, dim = self.points.shape
        return f"<Surface of {n} points in {dim}D at order {self.options.order}>"

    @classmethod
    def _of(cls, points: np.ndarray, prepared: Discretization) -> Self:
        """The surface of points that have been discretized already."""
        surface = cls(points, **vars(prepared.options))
        surface._prepared = prepared
        return surface

    @lazy
    def _discretization(self) -> Discretization:
        if self._prepared is not None:
            return self._prepared
        if not len(self.points):
            raise SurfaceError(
                "There are no points. Give an (n, 3) array, or a dataset with points."
            )
        with progress(self._progress_bar):
            surface = discretize(self.points, self._normals, self._faces, self.options)
        warn_of_rounding(surface.cloud, self.points)
        return surface


def _checked_points(points: ArrayLike) -> np.ndarray:
    if hasattr(points, "points"):
        raise SurfaceError("Surface takes an array, not a dataset: use mesh.sdcpse or mesh.points.")
    array = np.array(real_array(points, "points"), order="C")
    if not array.size:
        # It is refused on first use: `distribute` has a use for it.
        array = array.reshape(0, 2 if array.shape == (0, 2) else 3)
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        hint = " Transpose it." if array.ndim == 2 and len(array) in (2, 3) else ""
        raise SurfaceError(
            f"points must have shape (n, 3), or (n, 2) for a curve, not {array.shape}.{hint}"
        )
    array.flags.writeable = False
    return array


def _checked_normals(normals: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    if normals is None:
        return None
    if isinstance(normals, str):
        raise SurfaceError("Only mesh.sdcpse knows point arrays by name: give normals as an array.")
    array = np.array(real_array(normals, "normals"), order="C")
    if array.shape != shape:
        raise SurfaceError(f"normals has shape {array.shape}; give one for each point, {shape}.")
    return array
