"""A coloured cloud as a Matplotlib figure: its colour bar or legend, and where to look from."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..atomic import atomic_path
from ..errors import SurfaceError
from ..geometry.orientation import CLOSED
from ..mesh.faces import checked_faces
from .raster import rasterize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Neither default colour map comes near green.
NAN_COLOUR = "#19d219"
_PLAIN_COLOUR = "#e2e2e2"
_MASK_COLOURS = ("#d81b60", "#1e88e5", "#ff8f00", "#ffe082", "#004d40", "#8e24aa")
# The share of values inside the colour range. Higher lets a few spikes wash out the rest.
_COVERAGE = 0.95
# More points than this are smaller than a pixel, and cost time only.
_MOST_POINTS = 500_000
# The length of the mean unit normal is 0 on a closed surface, 0.5 on a hemisphere, 1 on a plane.
_FLAT = 0.85
# Degrees off an axis: enough to show depth, little enough to keep the outline recognisable.
_TURN, _RISE_OVER_FLAT = 20.0, 50.0


def save_picture(
    path: str | os.PathLike[str], points: ArrayLike, values: Any, *, title: str = "", **style: Any
) -> None:
    """Write a picture of a coloured cloud. `values` and `style` are as for `draw_cloud`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 7.5), dpi=120, layout="constrained")
    axes = figure.add_subplot()
    axes.set_title(title, parse_math=False)
    draw_cloud(axes, points, values, **style)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=scratch.suffix[1:].lower() or "png")


def draw_cloud(
    axes: "Axes",
    points: ArrayLike,
    values: ArrayLike | Mapping[str, ArrayLike],
    *,
    normals: ArrayLike | None = None,
    label: str | None = "",
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
    view: ArrayLike | None = None,
    up: ArrayLike = (0, 0, 1),
    size: int = 1000,
    faces: ArrayLike | None = None,
) -> None:
    """Draw a cloud as a solid, shaded surface into Matplotlib axes.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    points : (n, 3) array
        The cloud.
    values : (n,) array, or dict of (n,) masks
        A field, whose NaNs are green, or named sets of points, of which the first is on top.
    normals : (n, 3) array, optional
        With oriented normals, an open surface is seen from the side that they face.
    label : str or None
        The colour bar's label. None leaves out the colour bar and the legend.
    limits : (float, float), optional
        The colour range. The default ignores spikes, and is symmetric if values differ in sign.
    cmap : str, optional
        A Matplotlib colour map. The default is diverging for a symmetric range.
    view : (3,) array, optional
        The direction from the cloud to the camera.
    up : (3,) array
        The cloud's vertical.
    size : int
        Pixels along the longer side.
    faces : (f, 3) array of indices, optional
        A mesh's faces, which are drawn in place of a disc at each point.
    """
    points = np.asarray(points, dtype=float)
    if points.ndim != 2 or points.shape[1] != 3 or not (framed := in_frame(points)).any():
        raise SurfaceError(f"A picture needs finite (n, 3) points; got shape {points.shape}.")
    if isinstance(values, Mapping):
        colours = _colour_masks(axes, values, len(points), label)
    else:
        colours = _colour_field(axes, _one_a_point(values, len(points)), label, limits, cmap)
    mesh = checked_faces(faces, points)
    triangles = np.empty((0, 3), int) if mesh is None else mesh.triangles
    # A vertex is no stray, however far out.
    framed[triangles] = np.isfinite(points).all(axis=1)[triangles]
    triangles = (np.cumsum(framed) - 1)[triangles[framed[triangles].all(axis=1)]]
    shown = np.flatnonzero(framed)
    if len(shown) > _MOST_POINTS and mesh is None:
        shown = np.random.default_rng(0).choice(shown, _MOST_POINTS, replace=False)
    points = points[shown] - points[shown].mean(axis=0)
    given = np.zeros_like(points) if normals is None else np.asarray(normals, dtype=float)[shown]
    given = np.nan_to_num(given, posinf=0, neginf=0)
    camera = camera_axes(points, given, view, up)
    axes.imshow(rasterize(points @ camera.T, given @ camera.T, triangles, colours[shown], size))
    axes.set_axis_off()
    axes.set_anchor("C")


def symmetric_limits(values: np.ndarray, least: float = 0.0) -> tuple[float, float]:
    """Return a range about zero that spikes do not stretch, reaching at least to `least`."""
    sizes = np.abs(values[np.isfinite(values)])
    radius = (np.quantile(sizes, _COVERAGE) or sizes.max()) if len(sizes) else 0.0
    radius = float(max(radius, least)) or 1.0
    return -radius, radius


def _automatic_limits(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    if len(finite) == 0:
        return symmetric_limits(values)
    low, high = np.quantile(finite, [0.005, 0.995])
    # A slight undershoot, as diffusion leaves, does not make a field signed.
    if min(-low, high) > 0.05 * (high - low) or finite.min() == finite.max():
        return symmetric_limits(values)
    return (low, high) if low < high else (finite.min(), finite.max())


def _one_a_point(values: ArrayLike, n: int) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if array.shape != (n,):
        raise SurfaceError(f"A picture needs one value for each of {n} points; got {array.shape}.")
    return array


def _colour_field(
    axes: "Axes",
    values: np.ndarray,
    label: str | None,
    limits: tuple[float, float] | None,
    cmap: str | None,
) -> np.ndarray:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize, to_rgb

    low, high = _automatic_limits(values) if limits is None else limits
    scale = ScalarMappable(Normalize(low, high), cmap or ("coolwarm" if low == -high else "plasma"))
    missing = ~np.isfinite(values)
    colours = np.asarray(scale.to_rgba(np.where(missing, low, values)))[:, :3]
    colours[missing] = to_rgb(NAN_COLOUR)
    if label is not None:
        extend = ("neither", "min", "max", "both")[(values < low).any() + 2 * (values > high).any()]
        bar = axes.figure.colorbar(scale, ax=axes, shrink=0.7, aspect=30, extend=extend)
        bar.set_label(label, parse_math=False)
        if missing.any():
            _add_legend(axes, {f"no value ({missing.sum():,})": NAN_COLOUR})
    return colours


def _colour_masks(
    axes: "Axes", masks: Mapping[str, ArrayLike], n: int, label: str | None
) -> np.ndarray:
    from matplotlib.colors import to_rgb

    colours = np.tile(to_rgb(_PLAIN_COLOUR), (n, 1))
    taken, legend = np.zeros(n, dtype=bool), {}
    for k, (name, values) in enumerate(masks.items()):
        mask, colour = _one_a_point(values, n) > 0, _MASK_COLOURS[k % len(_MASK_COLOURS)]
        colours[mask & ~taken] = to_rgb(colour)
        taken |= mask
        legend[f"{name} ({mask.sum():,})"] = colour
    if label is not None:
        _add_legend(axes, legend)
    return colours


def _add_legend(axes: "Axes", colours: dict[str, str]) -> None:
    from matplotlib.patches import Patch

    patches = [Patch(color=colour, label=name) for name, colour in colours.items()]
    axes.legend(
        handles=patches, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False
    )


def in_frame(points: np.ndarray) -> np.ndarray:
    """Mask the finite points, less any strays so far out that they would shrink the rest."""
    finite = np.isfinite(points).all(axis=1)
    if not finite.any():
        return finite
    low, high = np.quantile(points[finite], [0.02, 0.98], axis=0)
    margin = np.max(high - low) / 2
    return finite & ((points >= low - margin) & (points <= high + margin)).all(axis=1)


def camera_axes(
    points: np.ndarray, normals: np.ndarray, view: ArrayLike | None, up: ArrayLike
) -> np.ndarray:
    """Return unit rows that point right, up and toward the camera."""
    vertical = np.asarray(up, dtype=float)
    toward = _automatic_view(points, normals, vertical) if view is None else np.asarray(view, float)
    if toward.shape != (3,) or not 0 < np.linalg.norm(toward) < np.inf:
        raise SurfaceError(f"The view must be three finite numbers, not all zero; got {view!r}.")
    toward = _unit(toward)
    right = _unit(np.cross(_top(toward, vertical), toward))
    return np.array([right, np.cross(toward, right), toward])


def _automatic_view(points: np.ndarray, normals: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Face an open scan from the side of its normals, and anything else from its broad side."""
    facing = normals.mean(axis=0)
    openness = np.linalg.norm(facing)
    if openness > _FLAT:
        return _lean(_unit(facing), -_top(_unit(facing), up), 90 - _RISE_OVER_FLAT)
    if openness > CLOSED:
        return facing
    spread = points.std(axis=0)
    vertical = int(np.argmax(np.abs(up)))
    level = [axis for axis in (2, 1, 0) if axis != vertical]
    # The bias keeps a round object from being turned by chance.
    depth = level[1] if spread[level[1]] < 0.9 * spread[level[0]] else level[0]
    front = np.diag([1.0, -1.0, 1.0])[depth]
    lies_flat = spread[vertical] < 0.6 * spread[depth]
    turned = _lean(front, np.cross(front, _unit(up)), _TURN)
    return _lean(turned, _unit(up), _RISE_OVER_FLAT if lies_flat else _TURN)


def _top(toward: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Return `up`, or if the camera looks nearly along it, another axis."""
    return next(axis for axis in (_unit(up), *np.eye(3)[[1, 2]]) if abs(axis @ toward) < 0.9)


def _lean(direction: np.ndarray, side: np.ndarray, degrees: float) -> np.ndarray:
    return np.cos(np.radians(degrees)) * direction + np.sin(np.radians(degrees)) * side


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
