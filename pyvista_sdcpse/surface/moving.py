"""The method that moves a surface."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..discretization import Discretization, MeshDiscretization
from ..errors import SurfaceError
from ..geometry.indexing import Indexing
from ..moving.frame import Builder, Frame, build_frame
from ..moving.march import Problem, march
from ..moving.motion import read_motion
from ..moving.state import Breakdown, FlowState
from ..options import Keywords, real_array
from ..pde import arguments
from ..plugins import find_estimator
from .methods import Methods, public

# The share by which the area of a mesh's bare points may differ from that of its faces.
_AREA_MISMATCH = 0.05
_REFINE = "Refine the mesh until its edges are even, and shorter than its gaps and thin parts"


class Moving(Methods):
    """Surfaces that move and deform."""

    @public
    def flow(
        self,
        velocity: Callable[[Any, float], ArrayLike] | str,
        t: ArrayLike,
        *,
        fields: Any = None,
        diffusivity: ArrayLike | Mapping[str, float] = 0.0,
        tolerance: float = 1e-4,
        **options: Unpack[Keywords],
    ) -> Any:
        """Move the surface from time 0 to t, with its fields carried along.

        Points are added and removed to keep the sampling sound; unusable ones are left out.
        Faces are not carried along, so the vertices of a mesh must resolve it by themselves.

        Parameters
        ----------
        velocity : callable or "mean_curvature"
            `velocity(surface, t)` gets the current `Surface`, and returns the shape of its
            `points`. `"mean_curvature"` is the velocity -2H n, with any boundary fixed.
        t : float or sequence of float
        fields : (n, ...) array or dict of them, optional
            Densities, which stretching dilutes. `mesh.sdcpse` also takes a name or a list of names.
        diffusivity : float, sequence or dict
            One number, one for each column of the fields, or one for each name.
        tolerance : float
            The error allowed in each step of the points, relative to the surface's size.

        Returns
        -------
        FlowState or pyvista.PolyData
            `Surface` gives `time`, `points`, `normals` and `fields`; `mesh.sdcpse`, a new cloud
            with the fields as point arrays. For a sequence of times, a list of these.

        Raises
        ------
        FlowError
            At a pinch, a collapse or a collision. It holds the last good `time` and `state`.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> state = sd.Surface(pv.Icosphere(nsub=3).points).flow("mean_curvature", 0.09)
        >>> float(np.linalg.norm(state.points, axis=1).mean().round(2))
        0.8
        """
        self.options.refuse_period("flow()")
        motion, tolerance = read_motion(velocity), arguments.tolerance(tolerance)
        times, rows = np.unique(arguments.times(t), return_inverse=True)
        surface = self._discretization
        if not surface.indexing.m:
            raise SurfaceError("There is no usable point to move. Look at report().")
        columns, shapes = _stacked(surface.indexing, fields)

        def present(time: float, frame: Frame, values: np.ndarray) -> FlowState:
            ends = np.cumsum([math.prod(shape) for shape in shapes.values()], dtype=int)
            pieces = zip(shapes.items(), np.hsplit(values, ends), strict=False)
            parts = {name: part.reshape(len(part), *shape).copy() for (name, shape), part in pieces}
            carried = parts if isinstance(fields, Mapping) else parts.get("fields")
            return FlowState(float(time), frame.points.copy(), frame.normals, carried)

        build, owners = self._builder(), surface.indexing.index[surface.indexing.usable]
        problem = Problem(motion, build, _diffusivities(diffusivity, shapes), tolerance, present)
        try:
            start = build(surface.points[owners], surface.normals[owners])
        except Breakdown as cause:
            remedy = f" A flow keeps no faces. {_REFINE}." * (self._faces is not None)
            raise SurfaceError(f"The surface cannot be moved: {cause}.{remedy}") from None
        if isinstance(surface, MeshDiscretization):
            _check_points_suffice(surface, start.surface)
        states = march(problem, start, columns[owners], times)
        return [states[row] for row in rows] if np.ndim(t) else states[0]

    def _builder(self) -> Builder:
        if self.options.cutoff or self.options.normal_spacing:
            raise SurfaceError(
                "cutoff and normal_spacing are fixed lengths, but a flow changes the spacing. "
                "Use neighbors in their place."
            )
        if find_estimator(self.options.normal_estimator or "jet").takes("indices"):
            raise SurfaceError("A flow makes new points. Use an estimator that needs no indices.")
        # The points have been smoothed once, and their side settled.
        options = replace(self.options, smoothing=None, viewpoint=None, progress_bar=False)
        return partial(build_frame, options, self._of)


def _check_points_suffice(mesh: MeshDiscretization, bare: Discretization) -> None:
    """A flow adds and removes points, and so keeps no faces."""
    ratio = bare.areas.sum() / mesh.areas.sum()
    pieces = [len(np.unique(each.cloud.supports.sheets.pieces)) for each in (mesh, bare)]
    if abs(ratio - 1) > _AREA_MISMATCH or pieces[0] != pieces[1]:
        raise SurfaceError(
            "A flow moves bare points, and without their faces these describe another surface: "
            f"{ratio:.0%} of the area, in {pieces[1]} pieces for {pieces[0]}. {_REFINE}, or pass "
            "use_faces=False to move them all the same."
        )


def _stacked(indexing: Indexing, fields: Any) -> tuple[np.ndarray, dict[Any, tuple[int, ...]]]:
    """All the fields as (m, s) columns, and each one's trailing shape."""
    if isinstance(fields, str):
        raise SurfaceError("Only mesh.sdcpse knows point arrays by name: give fields as arrays.")
    named = fields if isinstance(fields, Mapping) else {} if fields is None else {"fields": fields}
    parts = {name: arguments.columns(indexing, values, str(name)) for name, values in named.items()}
    columns = np.hstack([np.empty((indexing.m, 0)), *(part for part, _ in parts.values())])
    return columns, {name: shape[1:] for name, (_, shape) in parts.items()}


def _diffusivities(given: Any, shapes: dict[Any, tuple[int, ...]]) -> np.ndarray:
    """One for each column."""
    widths = [math.prod(shape) for shape in shapes.values()]
    if isinstance(given, Mapping):
        if given.keys() != shapes.keys():
            raise SurfaceError(
                f"diffusivity has the names {list(given)}, but the fields are {list(shapes)}."
            )
        return np.repeat([arguments.not_negative(given[n], "diffusivity") for n in shapes], widths)
    array = real_array(given, "diffusivity")
    if array.shape not in ((), (sum(widths),)):
        raise SurfaceError(
            f"diffusivity has shape {array.shape}. Give a number, or one for each of the "
            f"{sum(widths)} columns of the fields."
        )
    return np.broadcast_to(arguments.none_negative(array, "diffusivity"), sum(widths))
