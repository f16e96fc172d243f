"""A periodic surface is an ordinary one with a halo of images, as a rank's share has of copies.

The points are prepared once with their images. What that finds at each point in the box is then
copied to its images, so that rows and triangles on opposite walls agree.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import components
from ..discretization import Discretization, cloud_of
from ..errors import SurfaceError, UnusablePointsWarning, warn
from ..geometry.estimators import in_space
from ..geometry.orientation import join_sides
from ..geometry.unusable import warn_of_unusable
from ..mpi.halo import FIRST_DEPTH, SUITED, widest_count
from ..mpi.messages import caught_warnings
from ..mpi.partition import Columns
from ..mpi.whole import Findings, part_of_whole, prepare_whole
from ..neighbors.search import usual_radius
from ..neighbors.supports import usual_count
from ..options import Options
from ..period import Images, nearest_image, with_images
from ..plugins import find_estimator
from ..solvers.domain import Domain


class PeriodicDomain(Domain):
    """It owns the points in the box."""

    def __init__(self, surface: Discretization, images: Images) -> None:
        super().__init__(surface, indexing=images.plain)
        self._images = images

    def own(self, values: np.ndarray) -> np.ndarray:
        """The values in the box, from those of all of `surface`."""
        return values[self._images.own]

    def local(self, values: np.ndarray) -> np.ndarray:
        """The values at all points of `surface`, from those in the box."""
        return values[self._images.owners]

    def rows(self, matrix: csr_array) -> csr_array:
        """One of `surface`'s matrices, on the box."""
        return self._images.fold(matrix)


def discretize_periodic(
    points: np.ndarray, normals: np.ndarray | None, options: Options
) -> Discretization:
    """The surface of a user's (n, d) points and their images, whose `indexing` is `Images`."""
    lengths, dim = np.array([each or 0.0 for each in options.period or ()]), points.shape[1]
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    # The halo's outer edge is a false boundary, which no row may feel.
    count, deep = widest_count(options, dim), FIRST_DEPTH[3]
    _check_length(lengths, _radius(points[finite], count, 0.5))
    centre = np.array([_centre(*each) for each in zip(points[finite].T, lengths, strict=True)])
    inside = nearest_image(points[finite] - centre, options.period)
    smoothing = options.smoothing if isinstance(options.smoothing, float | int) else 0.0
    depth = deep * max(_radius(inside, count, SUITED), smoothing / 2)
    padded, owners = with_images(inside, lengths, depth)
    found, index, findings = _prepare(padded + centre, finite[owners], points, normals, options)

    widening = (count / usual_count(dim, 3)) ** (1 / (dim - 1))
    radii = np.maximum(widening * found["scale"], options.cutoff or 0.0)
    _check_length(lengths, radii.max())
    inside = nearest_image(found["points"] - centre, options.period)
    insets = np.where(lengths > 0, lengths / 2 - np.abs(inside), np.inf).min(axis=1)
    depth = max((deep * radii - insets).max(), 0.0)
    # On a grid, neighbours tie. They are parted by a tiny shift, and rounded so that adding a
    # period is exact, which gives an image the very neighbours and triangles of its owner.
    inside += 1e-9 * radii[:, None] * np.random.default_rng(0).uniform(-1, 1, inside.shape)
    grain = np.spacing(8 * (np.abs(centre) + lengths.max()))
    inside, lengths, centre = (np.round(each / grain) * grain for each in (inside, lengths, centre))
    dropped = +Counter({"not finite or on no surface": int(np.sum(index < 0))})
    warn_of_unusable(dropped, len(points))
    given = 0.0 if normals is None else np.nan_to_num(in_space(normals))
    flipped = len(np.unique(index[(np.sum(given * found["normals"][index], 1) < 0) & (index >= 0)]))
    # Along a ragged boundary, one triangle can decide on another that is far off.
    for growth in 1, 2, 4:
        padded, owners = with_images(inside, lengths, growth * depth)
        local = {name: values[owners] for name, values in found.items()}
        local |= {"points": padded + centre, "number": np.arange(len(owners))}
        cloud = cloud_of(part_of_whole(local, None, findings, options))
        images = Images.of(index, cloud.indexing.index, owners, in_space(centre[None])[0])
        cloud = replace(cloud, indexing=images, numbers=images.owners.astype(int))
        cloud = replace(cloud, dropped=dropped, flipped=flipped)
        if not (differing := _count_differing(surface := Discretization(cloud, options), images)):
            return surface
    warn(
        f"At {differing} points the triangles differ between opposite walls of the box, so "
        "equations do not conserve exactly there. Try smoothing, or denser points."
    )
    return surface


def _prepare(
    padded: np.ndarray,
    owners: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray | None,
    options: Options,
) -> tuple[Columns, np.ndarray, Findings]:
    """What is found at the distinct, usable points, and which of those each of the user's is."""
    if find_estimator(options.normal_estimator or "jet").takes("indices"):
        options.refuse_period("An estimator that takes indices", "Give its normals as an array")
    given = {"points": padded} | ({} if normals is None else {"normals": normals[owners]})
    view = None if options.viewpoint is None else padded + (options.viewpoint - points)[owners]
    with caught_warnings() as caught:
        found, _, findings = prepare_whole(given, None, replace(options, viewpoint=view))
    for category, message in caught:
        if category is not UnusablePointsWarning:
            warn(f"Among the points and their periodic images: {message}", category)
    known, numbers = np.flatnonzero(np.isfinite(found["number"])), found["number"]
    originals = np.unique(owners, return_inverse=True)[1]  # the points come before their images
    if not len(usable := known[originals[known] == known]):
        raise SurfaceError("With this period the points form no surface. Check the box's lengths.")
    _orient_alike(found, originals, known[np.isin(originals[known], usable)], usable)
    # Points are one if any of their images are.
    alike = components(originals[known], len(owners) + numbers[known], 2 * len(owners))[usable]
    index = np.full(len(points), -1, np.int32)
    _, first, index[owners[usable]] = np.unique(alike, return_index=True, return_inverse=True)
    estimated = round(findings.estimated * len(first) / (1 + numbers[known].max()))
    found = {name: values[usable[first]] for name, values in found.items()}
    return found, index, findings._replace(estimated=estimated)


def _count_differing(surface: Discretization, images: Images) -> int:
    """The images near the box that have more or fewer triangles than their owners."""
    found = surface.triangulation
    counts = np.bincount(np.r_[found.triangles.ravel(), found.loose.ravel()], minlength=images.m)
    near = images.own
    for _ in range(2):
        near = np.flatnonzero(np.bincount(surface.neighbors[near].ravel() + 1)[1:])
    return int(np.sum(counts[near] != counts[images.own[images.owners[near]]]))


def _radius(points: np.ndarray, count: int, share: float) -> float:
    """The radius that this share of the supports stay within."""
    if len(points) <= count:
        raise SurfaceError(f"Too few points: a period needs over {count} finite ones.")
    return usual_radius(in_space(points), count, share)


def _check_length(lengths: np.ndarray, radius: float) -> None:
    if (shortest := lengths[lengths > 0].min()) < 2 * radius:
        raise SurfaceError(
            f"The period {shortest:g} is shorter than two supports, whose radius is {radius:.3g}. "
            "Check its units, or repeat the points and give a multiple of it."
        )


def _centre(values: np.ndarray, length: float) -> float:
    """The walls go through the widest gap. So they cut little, and move with the points."""
    if not length:
        return 0.0
    wrapped = np.sort((values - values[0]) % length)
    gaps = np.diff(wrapped, append=length)
    # The first of equal gaps, whatever the rounding.
    widest = np.argmax(gaps > (1 - 1e-6) * gaps.max())
    return values[0] + wrapped[widest] + (gaps[widest] - length) / 2


def _orient_alike(found: Columns, owners: np.ndarray, rows: np.ndarray, usable: np.ndarray) -> None:
    """Join the pieces that the walls cut apart, and turn each the way that most of it faces."""
    pieces, normals = np.nan_to_num(found["piece"]).astype(int), found["normals"]
    rows = rows[np.isin(pieces[rows], pieces[usable]) & (found["one_sided"][rows] == 0)]
    # An image ties its side to its owner's. A few may be wrong, so votes are in per cent.
    rows = rows[rows != owners[rows]]
    votes = np.sign(np.vecdot(normals[rows], normals[owners[rows]]))
    votes *= 100 / np.bincount(pieces[rows])[pieces[rows]]
    sizes = np.bincount(pieces[usable], minlength=pieces.max() + 1)
    wholes, signs, twisted = join_sides(pieces[rows], pieces[owners[rows]], votes, sizes)
    if twisted.any():
        raise SurfaceError(
            "One period exchanges the surface's two sides. Repeat the points, and give twice "
            "the period."
        )
    signs *= np.copysign(1.0, np.bincount(wholes, sizes * signs))[wholes]
    for name in "normals", "initial_normals":
        found[name] *= signs[pieces, None]
    found["piece"] = wholes[pieces]
