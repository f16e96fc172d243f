"""The whole way from a user's points to a `Cloud`: usable points with normals and supports."""

from collections import Counter

import numpy as np

from ..errors import NormalsWarning, SurfaceError, UnusablePointsWarning, warn
from ..neighbors.supports import unknowns, usual_count
from ..options import Options
from ..plugins import Offer, find_estimator
from .cleaning import IN_VOLUME, ON_CURVE, Cleaned, Selection, clean, select_distinct
from .cloud import Cloud, no_cloud
from .fit import fit
from .local_fits import ONE_SIDED, WIDE_GAP
from .normals import run_estimator, vet_normals
from .sides import warn_of_inward
from .typical import evenly
from .viewpoint import face_sensors, sensor_positions, tilt_to_sensors
from .winding import warn_of_doubt

_EXTREME = 1e25  # a length whose twelfth power still fits a double


def prepare(points: np.ndarray, normals: np.ndarray | None, dim: int, options: Options) -> Cloud:
    """Clean and search (n, 3) points, fit and orient them, and settle their supports."""
    count = options.neighbors or usual_count(dim, options.order + 1)
    estimator = find_estimator(options.normal_estimator or "jet")
    selection, given = select_distinct(points, dim, count), normals
    _check_extent(selection, dim, options.order)
    if fitted := fit(points, selection, dim, options.smoothing):
        near = selection.indexing.first[selection.neighbors[:, :4]]
        normals = vet_normals(normals, fitted.normals, near, options.smoothing == "auto")
        selection = select_distinct(fitted.points, dim, count)
    cleaned = clean(selection, dim, normals, fitted)
    if isinstance(cleaned, Selection):
        return _nothing(cleaned, dim)
    sensors, seen = None, np.zeros(len(cleaned.supplied), bool)
    if options.viewpoint is not None:
        sensors = sensor_positions(options.viewpoint, cleaned.selection.indexing)
        cleaned, seen = face_sensors(cleaned, sensors)
    selection, fits, orientation = cleaned.selection, cleaned.fits, cleaned.orientation
    warn_of_unusable(selection.dropped, selection.indexing.n)
    warn_of_doubt(orientation, cleaned.supplied | seen)

    supports = cleaned.supports
    if selection.neighbors.shape[1] > count + 1:
        neighbors, radius = supports.query(count)
    else:
        neighbors, radius = supports.amend(selection.neighbors, selection.radius)
    found, askew = _final_normals(cleaned, neighbors, estimator, options)
    cloud = Cloud(
        dim,
        selection.indexing,
        supports,
        found if sensors is None else tilt_to_sensors(fits.points, found, sensors, seen),
        neighbors,
        radius,
        fits.radius,
        fits.jets.gap < WIDE_GAP,
        orientation.one_sided,
        selection.dropped,
        estimated=int((~cleaned.supplied | cleaned.fitted & (normals is not given)).sum()),
        flipped=int((cleaned.supplied & (orientation.signs < 0)).sum()),
        noise=fitted.noise if fitted else None,
        lengths=fitted.lengths[selection.indexing.first] if fitted else None,
        askew=askew,
    )
    if sensors is None and cleaned.supplied.any():
        warn_of_inward(cloud, fits.jets.gap < ONE_SIDED, "The supplied normals")
    return cloud


def check_spacing(length: float) -> None:
    """Refuse units in which the moments of a fit would overflow."""
    if not 1 / _EXTREME < length < _EXTREME:
        raise SurfaceError(
            f"The points are about {length:.0e} apart, and powers of that overflow. Rescale them."
        )


def _check_extent(selection: Selection, dim: int, order: int) -> None:
    points, needed = selection.tree.points, unknowns(dim, order + 1)
    if len(points) < needed:
        raise SurfaceError(
            f"Too few points: order {order} needs at least {needed} distinct, finite ones, and "
            f"there are {len(points)}. Give more points{' or a lower order' * (order > 1)}."
        )
    check_spacing(np.median(selection.radius[evenly(len(points))]))


def _final_normals(
    cleaned: Cleaned, neighbors: np.ndarray, estimator: Offer, options: Options
) -> tuple[np.ndarray, bool]:
    """The estimator's normals where none was supplied or fitted; and whether they are askew."""
    initial = cleaned.initial
    # Smoothing fits its own normals, unless an estimator is asked for by name.
    kept = cleaned.supplied | cleaned.fitted & (not options.normal_estimator)
    if kept.all():
        return initial.normals, False
    offered = {"degree": options.order + 1, "indices": cleaned.selection.indexing.first}
    normals, askew = run_estimator(estimator, cleaned.fits, initial.smooth, neighbors, **offered)
    agreement = np.einsum("md,md->m", normals, initial.normals)
    missing = np.flatnonzero(agreement == 0)
    missing = missing[~normals[missing].any(axis=1)]
    if len(missing) == len(normals):
        raise estimator.error("returned only zero or NaN normals")
    if len(missing):
        warn(
            f"The {estimator.title} gave no normal at {len(missing)} points; they get a jet's.",
            NormalsWarning,
        )
    if not estimator.value.oriented:
        normals *= np.copysign(1.0, agreement)[:, None]
        kept |= initial.unfitted & (np.abs(agreement) < 0.5)
    kept[missing] = True
    normals[kept] = initial.normals[kept]
    return normals, askew


def _nothing(selection: Selection, dim: int) -> Cloud:
    """A volume gives NaN throughout, as a part of one would; other clouds cannot work at all."""
    if not selection.dropped[IN_VOLUME]:
        hint = (
            "Points on one line are no surface in 3D. "
            "For a curve in a plane, give sd.Surface (n, 2) points"
            if selection.dropped[ON_CURVE]
            else "Sample the surface more densely"
        )
        raise SurfaceError(f"The points form no surface: {describe(selection.dropped)}. {hint}.")
    warn_of_unusable(selection.dropped, selection.indexing.n)
    return no_cloud(selection.indexing.n, dim, selection.dropped)


def describe(dropped: Counter[str]) -> str:
    """The counts of unusable points, in words."""
    return ", ".join(f"{count} {reason}" for reason, count in dropped.most_common() if count)


def warn_of_unusable(dropped: Counter[str], count: int, remedy: str = "", cause: str = "") -> None:
    """Warn if any of `count` input points were dropped."""
    if dropped[IN_VOLUME]:
        remedy = "Extract the volume's surface first"
    if total := dropped.total():
        warn(
            f"{cause}{total} of {count} points are unusable ({describe(dropped)}). They get NaN "
            f"in results and empty rows in operators. {remedy or 'Remove them to silence this'}; "
            "report().unusable marks them.",
            UnusablePointsWarning,
        )
