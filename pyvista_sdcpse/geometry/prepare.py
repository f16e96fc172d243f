"""The whole way from a user's points to a `Cloud`: usable points with normals and supports."""

from collections import Counter

import numpy as np

from ..errors import NormalsWarning, SurfaceError, UnusablePointsWarning, warn
from ..neighbors.supports import Supports, unknowns, usual_count
from ..options import Options
from ..plugins import Offer, find_estimator
from .cleaning import (
    IN_VOLUME,
    ISOLATED,
    ON_CURVE,
    Cleaned,
    Selection,
    clean,
    select_distinct,
    without,
)
from .cloud import Cloud, no_cloud
from .denoising import Fitted, denoise, doubtful_pieces, warn_of_layers
from .normals import run_estimator, vet_normals
from .scatter import measure_scatter
from .sheets import count_overlapping
from .sides import warn_of_inward
from .smoothing import smooth_over
from .survey import ONE_SIDED, SURVEY_COUNT, WIDE_GAP
from .typical import evenly, quantile
from .viewpoint import face_sensors, sensor_positions, tilt_to_sensors
from .winding import warn_of_doubt

_EXTREME = 1e25  # a length whose twelfth power still fits a double


def prepare(points: np.ndarray, normals: np.ndarray | None, dim: int, options: Options) -> Cloud:
    """Clean (n, 3) points, and settle their normals and supports."""
    degree = options.order + 1
    count = options.neighbors or usual_count(dim, degree)
    estimator = find_estimator(options.normal_estimator or "jet")
    selection = select_distinct(points, dim, count)
    _check_extent(selection, dim, options.order)
    given, fitted = normals, _fit(points, selection, dim, options.smoothing)
    if fitted is not None:
        normals = vet_normals(
            normals,
            fitted.normals,
            selection.indexing.first[selection.neighbors[:, :4]],
            options.smoothing == "auto",
        )
        selection = select_distinct(fitted.points, dim, count)
    cleaned = clean(selection, dim, normals, fitted)
    del selection
    return _finish(cleaned, dim, count, estimator, options, fitted, normals is not given)


def _fit(
    points: np.ndarray, selection: Selection, dim: int, smoothing: float | str | None
) -> Fitted | None:
    """The input points on the fitted surface; None if they all lie on it as they are."""
    found, tree = [], selection.tree
    if smoothing == "auto":
        plain, parts = Supports(tree, np.zeros(len(tree.points))), selection.parts
        if not len(doubtful := doubtful_pieces(plain, parts, dim)):
            return None
        near = selection.neighbors[:, : SURVEY_COUNT[dim] + 1]
        fitted, layered = denoise(plain, parts, doubtful, dim, neighbors=near)
        found.append((fitted, selection.indexing))
        if layered.any() and isinstance(
            sheets := clean(without(selection, {ISOLATED: ~layered}), dim, None), Cleaned
        ):
            if count := count_overlapping(sheets.supports, sheets.initial.stacked, dim):
                warn_of_layers(count)
            supports, pieces = sheets.supports.unthinned(), sheets.orientation.pieces
            fitted = denoise(
                supports, pieces, doubtful_pieces(supports, pieces, dim), dim, separated=True
            )[0]
            found.append((fitted, sheets.selection.indexing))
    elif smoothing and isinstance(sheets := clean(selection, dim, None, volumes=False), Cleaned):
        supports, radius = sheets.supports, sheets.survey.radius
        # In strong noise, what look like sheets are chance.
        blurred = measure_scatter(supports, dim).deviation > 0.06 * quantile(radius, 0.05)
        if blurred or sheets.orientation.one_sided.any():
            supports = sheets.survey.supports
        found.append(
            (smooth_over(supports, float(smoothing), radius, dim), sheets.selection.indexing)
        )
    if not any(fitted.lengths.any() for fitted, _ in found):
        return None
    whole = Fitted.unmoved(points)
    for fitted, indexing in found:
        rows = np.flatnonzero(indexing.expand(fitted.lengths, 0.0))
        whole.put(rows, fitted.take(indexing.index[rows]))
    return whole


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


def _finish(
    cleaned: Cleaned | Selection,
    dim: int,
    count: int,
    estimator: Offer,
    options: Options,
    smoothed: Fitted | None,
    replaced: bool,
) -> Cloud:
    if isinstance(cleaned, Selection):
        return _nothing(cleaned, dim)
    sensors, seen = None, np.zeros(len(cleaned.supplied), bool)
    if options.viewpoint is not None:
        sensors = sensor_positions(options.viewpoint, cleaned.selection.indexing)
        cleaned, seen = face_sensors(cleaned, sensors)
    selection, survey, initial, orientation, supplied, fitted = vars(cleaned).values()
    warn_of_unusable(selection.dropped, selection.indexing.n)
    warn_of_doubt(orientation, supplied | seen)
    points, supports = survey.points, cleaned.supports
    neighbors, radius = selection.neighbors, selection.radius
    if neighbors.shape[1] > count + 1:
        neighbors, radius = supports.query(count)
    else:
        supports.amend(neighbors, radius)

    # Smoothing fits its own normals, unless an estimator is asked for by name.
    kept = supplied | fitted & (not options.normal_estimator)
    normals, askew = initial.normals, False
    if not kept.all():
        offered = {"degree": options.order + 1, "indices": selection.indexing.first}
        estimated, askew = run_estimator(estimator, survey, initial.smooth, neighbors, **offered)
        agreement = np.einsum("md,md->m", estimated, normals)
        missing = np.flatnonzero(agreement == 0)
        missing = missing[~estimated[missing].any(axis=1)]
        if len(missing) == len(points):
            raise estimator.error("returned only zero or NaN normals")
        if len(missing):
            warn(
                f"The {estimator.title} gave no normal at {len(missing)} points; they get a jet's.",
                NormalsWarning,
            )
        if not estimator.value.oriented:
            estimated *= np.copysign(1.0, agreement)[:, None]
            kept |= initial.unfitted & (np.abs(agreement) < 0.5)
        estimated[missing], estimated[kept] = normals[missing], normals[kept]
        normals = estimated
    if sensors is not None:
        normals = tilt_to_sensors(points, normals, sensors, seen)
    cloud = Cloud(
        dim,
        selection.indexing,
        supports,
        normals,
        neighbors,
        radius,
        survey.radius,
        survey.jets.gap < WIDE_GAP,
        orientation.one_sided,
        selection.dropped,
        estimated=int((~supplied | fitted & replaced).sum()),
        flipped=int((supplied & (orientation.signs < 0)).sum()),
        noise=None if smoothed is None else smoothed.noise,
        lengths=None if smoothed is None else smoothed.lengths[selection.indexing.first],
        askew=askew,
    )
    if sensors is None and supplied.any():
        warn_of_inward(cloud, survey.jets.gap < ONE_SIDED, "The supplied normals")
    return cloud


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
