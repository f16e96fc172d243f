"""From the input of one rank, or of each, to every rank's neighbourhood."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..collective import Collective
from ..compiled.threads import progress
from ..discretization import discretize
from ..errors import NormalsWarning, SurfaceError, warn
from ..mesh.faces import Faces
from ..options import Options
from ..plugins import find_estimator, name_of
from ..report import COARSE, Report, make_report
from ..solvers.domain import Domain
from .denoising import DistinctPoints
from .halo import Halo
from .messages import caught_warnings, warn_everywhere
from .neighborhood import Neighborhood
from .partition import Columns
from .ranks import at_most, fair_threads, ranks_in
from .whole import prepare_whole

# Degrees by which two ranks' normals of a point may differ, as where neighbours tie on a grid.
_DISAGREEMENT = 1.0


class Given(NamedTuple):
    """What one rank gave. It may have no points."""

    points: np.ndarray
    normals: np.ndarray | None
    faces: Faces | None
    options: Options


def spread(read: Callable[[], Given], comm: Any, pieces: bool) -> tuple[Neighborhood, Given]:
    """This rank's neighbourhood, and what it gave. Collective."""
    ranks = ranks_in(comm)
    with ranks.together():
        if not isinstance(pieces, bool | np.bool_):
            raise SurfaceError(f"pieces must be True or False, not {pieces!r}.")
        points, normals, faces, options = read()
    ranks.agree(pieces=bool(pieces))
    if ranks.rank and not pieces:
        points, normals, faces = points[:0], None, None
    if not ranks.total(len(points)):
        where = "any rank" if pieces else "rank 0. For the other ranks' clouds, pass pieces=True"
        raise SurfaceError(f"There are no points on {where}.")
    options = replace(options, progress_bar=options.progress_bar and ranks.rank == 0)
    given = Given(points, normals, faces, options)
    with progress(options.progress_bar):
        return _neighborhood(ranks, given), given


def whole_report(ranks: Collective, given: Given) -> Report | None:
    """The serial report of all that the ranks gave, on rank 0. Collective."""
    columns, faces, options = _collected(ranks, *_joinable(ranks, given))
    # Its warnings were given when the share was made.
    with caught_warnings(), ranks.together():
        if ranks.rank:
            return None
        surface = discretize(columns["points"], columns.get("normals"), faces, options)
        return make_report(Domain(surface))


def _neighborhood(ranks: Collective, given: Given) -> Neighborhood:
    """Each rank prepares its own points if it can. Else rank 0 prepares them all."""
    common = vars(replace(given.options, viewpoint=None, progress_bar=False))
    ranks.agree(**{f"The option {name}": name_of(value) for name, value in common.items()})
    columns, faces, options = _joinable(ranks, given)
    estimator = find_estimator(options.normal_estimator or "jet")
    # An estimator's indices lead into the user's arrays, which only rank 0 need have.
    whole = options.viewpoint or "viewpoint" in columns or estimator.takes("indices")
    if options.smoothing in (None, 0, "auto") and estimator.value.local and not whole:
        with at_most(fair_threads(ranks)), caught_warnings() as caught:
            own = _prepared_by_each(ranks, columns, faces, options)
        if own and options.normal_estimator not in (None, "jet", "pca"):
            _compare_normals(own, options.normal_estimator)
        # Ranks would orient many rough points apart, and their triangles would not meet.
        if own and (faces or ranks.mean(own.surface.rough) <= COARSE):
            warn_everywhere(ranks, caught)
            return own

    columns, faces, options = _collected(ranks, columns, faces, options)
    findings = None
    with caught_warnings() as caught, ranks.together():
        if ranks.rank == 0:
            columns, faces, findings = prepare_whole(columns, faces, options)
    warn_everywhere(ranks, caught, whole=True)
    findings, none = ranks.comm.bcast(
        (findings, {name: rows[:0] for name, rows in columns.items()})
    )
    with at_most(fair_threads(ranks)):
        halo = Halo(ranks, none if ranks.rank else columns, options)
        del columns
        return Neighborhood(halo, replace(options, smoothing=None, viewpoint=None), faces, findings)


def _prepared_by_each(
    ranks: Collective, columns: Columns, faces: Faces | None, options: Options
) -> Neighborhood | None:
    """None if the points are noisy, and the ranks cannot fit them together."""
    halo = Halo(ranks, columns, options)
    if options.smoothing and len((distinct := DistinctPoints(halo)).doubtful):
        if faces or not (fitted := distinct.denoised()):
            return None
        given, dim = columns["points"], halo.part.dim
        found = {f"fitted_{name}": values for name, values in fitted._asdict().items()}
        points = np.where(fitted.lengths[:, None] > 0, found.pop("fitted_points")[:, :dim], given)
        halo = Halo(ranks, columns | found | {"points": points, "given": given}, options)
    return Neighborhood(halo, replace(options, smoothing=None), faces)


def _compare_normals(neighborhood: Neighborhood, estimator: Any) -> None:
    """Warn if a plugin gave a point different normals on different ranks."""
    ranks, surface, rows = neighborhood.ranks, neighborhood.surface, neighborhood.bordering()
    normals = surface.indexing.expand(surface.normals)
    theirs = ranks.fetch(normals[: neighborhood.own], neighborhood.numbers[rows])
    angles = np.degrees(np.arccos(np.minimum(np.abs(np.vecdot(theirs, normals[rows])), 1)))
    angles = ranks.join(angles[angles > _DISAGREEMENT])
    if len(angles):
        warn(
            f"The {find_estimator(estimator).title} gives {len(angles)} shared points normals that "
            f"differ between ranks, by up to {angles.max():.2g}°. If it looks beyond each point's "
            "neighbours, make it with local=False.",
            NormalsWarning,
        )


def _collected(
    ranks: Collective, columns: Columns, faces: Faces | None, options: Options
) -> tuple[Columns, Faces | None, Options]:
    """All ranks' input, joined on rank 0."""
    if faces:
        first = ranks.starts(len(columns["points"]))[ranks.rank]
        faces = replace(faces, triangles=ranks.collect((faces.triangles + first).astype(np.int32)))
    columns = {name: ranks.collect(values) for name, values in columns.items()}
    return columns, faces, replace(options, viewpoint=columns.get("viewpoint", options.viewpoint))


def _joinable(ranks: Collective, given: Given) -> tuple[Columns, Faces | None, Options]:
    """Input of one kind on all ranks. The options keep a viewpoint only if one serves all."""
    points, normals, faces, options = given
    faces = _joinable_faces(ranks, faces)
    viewpoint = "by point" if np.ndim(options.viewpoint) == 2 else options.viewpoint
    own = (points.shape[1], normals is not None, viewpoint) if len(points) else None
    dims, with_normals, viewpoints = map(set, zip(*filter(None, ranks.each(own)), strict=True))
    if len(dims) > 1:
        raise SurfaceError("Some pieces have (n, 2) points and others (n, 3). Give one kind.")
    columns = {"points": points if own else np.empty((0, dims.pop()))}
    shape = columns["points"].shape
    if any(with_normals):
        # A piece without normals gets zeros, which are estimated.
        columns["normals"] = normals if own and normals is not None else np.zeros(shape)
    if len(viewpoints) == 1 and "by point" not in viewpoints:
        return columns, faces, replace(options, viewpoint=viewpoints.pop())
    known = options.viewpoint if own and viewpoint else np.nan
    columns["viewpoint"] = np.broadcast_to(known, shape)
    return columns, faces, replace(options, viewpoint=None)


def _joinable_faces(ranks: Collective, faces: Faces | None) -> Faces | None:
    """This rank's triangles, with the meaning that all have in common; None if none has any."""
    none = np.empty((0, 3), np.int32)
    kinds = list(filter(None, ranks.each(faces and replace(faces, triangles=none))))
    of_volume = any(kind.of_volume for kind in kinds)
    if of_volume and len(kinds) > 1:
        raise SurfaceError(
            "The pieces are volumes, and the walls between them would count as surface. Give the "
            "volume whole on rank 0, or give pieces of its surface."
        )
    has_side = all(kind.has_side for kind in kinds)
    return Faces(faces.triangles if faces else none, of_volume, has_side) if kinds else None
