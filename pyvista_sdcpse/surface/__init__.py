"""`Surface`: checks arguments, and maps between the user's numbering and the internal one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.threads import progress
from ..discretization import Discretization, discretize
from ..errors import SurfaceError
from ..geometry.precision import warn_of_rounding
from ..lazy import Lock, lazy
from ..mesh.faces import checked_faces
from ..mpi.spread import Given, spread
from ..operator import Operator
from ..options import Keywords, parse_options, real_array
from ..period import Images
from ..plugins import find_basis, find_estimator
from ..solvers.domain import Domain
from ..solvers.linear import check_backend
from .distances import Distances
from .equations import Equations
from .geometry import Geometry
from .moving import Moving
from .operators import Operators
from .periodic import PeriodicDomain, discretize_periodic
from .share import Share
from .spectra import Spectra


class AllMethods(Geometry, Operators, Equations, Spectra, Distances, Moving):
    """The methods that a `Surface` and a dataset have in common."""


class Surface(AllMethods):
    """A surface in 3D, or a curve in the plane, known by its points, and its faces if it has any.

    Each quantity is computed on first use and kept. Results are in the input's order. Repeated
    points act as one; an unusable point gets NaN in fields, and an empty row and column in
    operators.

    Parameters
    ----------
    points : (n, 3) or (n, 2) array
        They are copied, and never changed.
    order : int, default 2
        The order of convergence r, from 1 to 6.
    normals : (n, d) array, optional
        Of any length and sign. They are estimated where they are absent, zero or stale.
    faces : (f, 3) array of indices, optional
        Triangles, or polygons of one size. They say which points are neighbours, which side is
        out, and where the boundary is. They give the results at creases and on coarse parts.
    use_faces : bool, default True
        `False` ignores the faces, and gives the result of the bare points.
    normal_estimator : str or NormalEstimator, optional
        An estimator or its name, which overrides `normals`. With neither, `"jet"` is used.
    kernel : str or KernelBasis, default "gaussian"
        A kernel basis or its name.
    neighbors : int, optional
        The size of a support, as a count. The default depends on the order.
    cutoff, normal_spacing, normal_layers : optional
        The paper's r_c, δn and N_n, in place of `neighbors`.
    stabilize : bool, default True
        `False` gives the published kernel, which can blow up on uneven points.
    smoothing : "auto", float or None, default "auto"
        How noise is taken out. `"auto"` gives each point the length that its noise and shape call
        for, and leaves clean points where they are. A length is used everywhere. `None` is off,
        and is the default with `stabilize=False`.
    viewpoint : (d,) or (n, d) array, optional
        The scanner's position, or where it was for each point, with NaN if that is unknown. Each
        point of an open scan faces it; a closed piece turns whole.
    form : {"auto", "weak", "linear", "collocation"}, default "auto"
        How equations are discretised. The weak form is stable and conservative on any input, and
        the linear one also keeps values in their range. `"auto"` is the paper's collocation if its
        parameters are given, or above order 2 on a well-resolved surface; otherwise it is weak.
    period : d lengths or None, optional
        The box's length along each axis, or `None` for an axis that is not periodic:
        `(7, 5, None)`. It is for bare points, which may lie in any image of the box.
    progress_bar : bool, default False
        Show the progress of each stage.

    Examples
    --------
    >>> import numpy as np
    >>> import pyvista_sdcpse as sd
    >>> angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    >>> circle = sd.Surface(2 * np.column_stack([np.cos(angle), np.sin(angle)]), order=4)
    >>> float(circle.curvature().mean().round(4))
    0.5
    """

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
        if len(self.options.period or self.points.T) != self.points.shape[1]:
            raise SurfaceError(
                f"period must have {self.points.shape[1]} entries, as the points do. Give None "
                "for an axis that is not periodic."
            )
        if self._faces is not None:
            self.options.refuse_period("Faces", "Pass use_faces=False for the points alone")

    def __repr__(self) -> str:
        n, dim = self.points.shape
        return f"<Surface of {n} points in {dim}D at order {self.options.order}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The copy of an array is writable, and a change would leave the kept results stale.
        vars(self).update(state)
        self.points.flags.writeable = False

    def distribute(self, comm: Any = None, pieces: bool = False) -> Share:
        """Partition the surface in space, and return this rank's share. Call it on all ranks.

        The share has the normals, areas, curvature, operators, equations and modes of a `Surface`,
        on arrays in the order of its own `points`. An error on one rank is raised on all.

        Parameters
        ----------
        comm : communicator of mpi4py or PETSc, optional
            By default `PETSc.COMM_WORLD`.
        pieces : bool, default False
            By default rank 0's surface is used, and the others may be empty. If True, every rank's
            is, joined in rank order. The pieces may be of any shape and size.
        """
        return share_out(lambda: self, comm, pieces)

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
            if self.options.period:
                surface = discretize_periodic(self.points, self._normals, self.options)
            else:
                surface = discretize(self.points, self._normals, self._faces, self.options)
        warn_of_rounding(surface.cloud, self.points)
        return surface

    @lazy
    def _domain(self) -> Domain:
        surface = self._discretization
        if isinstance(surface.indexing, Images):
            return PeriodicDomain(surface, surface.indexing)
        return Domain(surface)

    def _backend(self, backend: str) -> str:
        """The backend to run, for the one that the user named."""
        check_backend(backend)
        return backend

    def _own_rows(self, local: Operator) -> Operator:
        """All of them: only a rank's share has a halo."""
        return local


def distribute(
    points: ArrayLike, comm: Any = None, pieces: bool = False, **options: Unpack[Keywords]
) -> Share:
    """`Surface(points, **options).distribute(comm, pieces)`, as one collective call.

    So an error in any rank's points or options is raised on all, and none is left waiting.
    """
    return share_out(lambda: Surface(points, **options), comm, pieces)


def share_out(
    make_surface: Callable[[], Surface],
    comm: Any,
    pieces: bool,
    point_array: Callable[[str], np.ndarray] | None = None,
) -> Share:
    """`distribute` for a surface that is yet to be made."""

    def read() -> Given:
        surface = make_surface()
        surface.options.refuse_period("distribute()", "Run it on one process")
        options = replace(surface.options, progress_bar=surface._progress_bar)
        return Given(surface.points, surface._normals, surface._faces, options)

    return Share(*spread(read, comm, pieces), point_array, Surface._of)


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
