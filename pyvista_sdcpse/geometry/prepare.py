"""From oriented points, with or without faces, to a `Cloud`: final normals and supports."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ..errors import AskewNormalsWarning, NormalsWarning, warn
from ..neighbors.supports import usual_count
from ..options import Options
from ..plugins import find_estimator
from ..rounding import ROUNDING
from .cloud import Cloud, Oriented
from .estimators import in_space, is_plain, jet, pca
from .local_fits import FACING, FIT_COUNT, ONE_SIDED
from .normals import unit
from .sides import warn_of_inward
from .supplied import find_askew, follow_supplied
from .viewpoint import face_sensors, sensor_positions, tilt_to_sensors
from .winding import warn_of_doubt


def prepare(oriented: Oriented, options: Options) -> Cloud:
    """Settle the sides, the supports and the normals."""
    fits, supplied, fitted = oriented.fits, oriented.supplied, oriented.fitted
    known = supplied.known
    signs = oriented.orientation.signs
    one_sided = oriented.orientation.one_sided
    if supplied.complaint:
        warn(supplied.complaint, NormalsWarning)
    if known.any():
        signs = follow_supplied(oriented.orientation, known)
    normals, seen = oriented.normals * signs[:, None], np.zeros(len(known), bool)
    flipped = known & (signs < 0) & ~one_sided
    if options.viewpoint is not None:
        sensors = sensor_positions(options.viewpoint, oriented.indexing)
        turns, seen, scanned = face_sensors(oriented, normals, sensors)
        normals, one_sided = normals * turns[:, None], one_sided & ~scanned
        flipped = np.where(seen, known & (signs * turns < 0), flipped)
    warn_of_doubt(oriented.orientation, known | seen)

    supports = oriented.supports
    count = options.neighbors or usual_count(fits.dim, options.order + 1)
    if not oriented.has_faces:
        sheets = supports.sheets._replace(normals=normals, facing=np.where(one_sided, -2.0, FACING))
        supports = replace(supports, sheets=sheets)
    is_known = oriented.nearest[0].shape[1] == count + 1
    neighbors, radius = supports.amend(*oriented.nearest) if is_known else supports.query(count)
    settled = oriented.settled
    if options.order + 1 == fits.degree:
        # On the same support, the estimator would only repeat the local fit.
        same = np.abs(radius - fits.radius) <= ROUNDING * radius
        settled = settled | same & is_plain(fits.jets) & (count == FIT_COUNT[fits.dim])
    normals, askew = _estimated(replace(oriented, settled=settled), normals, neighbors, options)
    if seen.any():
        normals = tilt_to_sensors(fits.points, normals, sensors, seen)
    cloud = Cloud(
        fits.dim,
        oriented.indexing,
        supports,
        normals,
        neighbors,
        radius,
        oriented.scale,
        oriented.near_boundary,
        one_sided,
        oriented.dropped,
        estimated=int(np.sum(~known if oriented.has_faces else ~supplied.kept)),
        refitted=int(np.sum(known & ~supplied.kept)) * oriented.has_faces,
        flipped=int(flipped.sum()),
        noise=fitted.noise if fitted.lengths.any() else None,
        lengths=fitted.lengths if fitted.lengths.any() else None,
        askew=askew,
    )
    if options.viewpoint is None and known.any() and not oriented.has_faces:
        warn_of_inward(cloud, fits.jets.gap < ONE_SIDED, "The supplied normals")
    return cloud


def _estimated(
    oriented: Oriented, first: np.ndarray, neighbors: np.ndarray, options: Options
) -> tuple[np.ndarray, bool]:
    """The estimator's normals, where they beat the `first`; and whether a plugin's are askew."""
    offer, fits = find_estimator(options.normal_estimator or "jet"), oriented.fits
    estimator, points = offer.value.estimator, fits.points[:, : fits.dim]
    is_plugin = estimator not in (jet, pca)
    has_side = offer.value.oriented and not oriented.has_faces
    kept = oriented.supplied.kept | oriented.settled & (not options.normal_estimator)
    kept |= oriented.final & (not is_plugin or oriented.has_faces)
    offered = {"degree": options.order + 1, "indices": oriented.indexing.first}
    rows = np.flatnonzero(~kept | is_plugin)
    if is_plugin:
        # A plugin gets its own copies, and no padding.
        points, neighbors = points.copy(), np.where(neighbors < 0, neighbors[:, :1], neighbors)
        offered = deepcopy(offered)
    extra = {name: value for name, value in offered.items() if offer.takes(name)}
    with offer.blamed():
        found = np.asarray(estimator(points, neighbors[rows], **extra), dtype=float)
    if found.shape != (len(rows), fits.dim):
        raise offer.error(f"returned shape {found.shape} in place of {points.shape}")
    found = unit(in_space(found))
    if len(missing := np.flatnonzero(~found.any(axis=1))):
        if len(missing) == len(first):
            raise offer.error("returned only zero or NaN normals")
        warn(
            f"The {offer.title} gave no normal at {len(missing)} points; they get a jet's.",
            NormalsWarning,
        )
    if askew := is_plugin and find_askew(found, fits, oriented.smooth).sum():
        warn(
            f"The {offer.title} gave about {askew} normals that are not perpendicular to the "
            "surface. They are used as they are, so curvature and derivatives may be far off. "
            "Improve the estimator, or pass normal_estimator='jet'.",
            AskewNormalsWarning,
        )
    if not has_side:
        found *= np.copysign(1.0, np.einsum("md,md->m", found, first[rows]))[:, None]
    kept[rows[missing]], normals = True, first.copy()
    normals[~kept] = found[~kept[rows]]
    return normals, bool(askew)
