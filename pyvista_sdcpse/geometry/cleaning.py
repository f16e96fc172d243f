"""The steps that bare points take to become `Oriented`: clean, search, fit and orient."""

from dataclasses import replace

import numpy as np

from ..errors import SurfaceError
from ..fitting.sheet_fit import BAND
from ..neighbors.supports import Supports, unknowns, usual_count
from ..neighbors.walk import Sheets
from ..options import Options
from .cloud import Oriented
from .denoising import Fitted, denoise, warn_of_layers
from .local_fits import FACING, FIT_COUNT, WIDE_GAP, LocalFits, fit_locally, spread_over_lines
from .noise import doubtful_pieces
from .orientation import orient
from .scatter import measure_scatter
from .selection import Selection, select_distinct, without
from .sheets import InitialNormals, count_overlapping, find_initial_normals
from .smoothing import smooth_over
from .strays import find_outliers
from .supplied import check_supplied
from .typical import evenly, quantile
from .unusable import IN_VOLUME, ISOLATED, ON_CURVE, check_spacing, warn_of_unusable
from .volumes import find_volume
from .winding import check_winding

# Removing strays can uncover others. More rounds would nibble at a ragged edge.
_ROUNDS = 3


def orient_points(
    points: np.ndarray,
    normals: np.ndarray | None,
    dim: int,
    options: Options,
    fitted: Fitted | None,
) -> Oriented | Selection:
    """From (n, 3) points, perhaps `fitted` already. If none is usable, an empty selection."""
    count = options.neighbors or usual_count(dim, options.order + 1)
    selection, needed = select_distinct(points, dim, count), unknowns(dim, options.order + 1)
    if (found := selection.indexing.m) < needed:
        raise SurfaceError(
            f"Too few points: order {options.order} needs at least {needed} distinct, finite ones, "
            f"and there are {found}. Give more points{' or a lower order' * (options.order > 1)}."
        )
    check_spacing(np.median(selection.radius[evenly(found)]))
    oriented = None
    if options.smoothing:
        fitted, oriented = _fit(points, selection, dim, options)
        selection = select_distinct(fitted.points, dim, count) if fitted else selection
    if oriented is None or fitted or normals is not None:
        oriented = _orient(selection, dim, options, normals, fitted)
    warn_of_unusable(oriented.dropped, len(points))
    return oriented


def _fit(
    points: np.ndarray, selection: Selection, dim: int, options: Options
) -> tuple[Fitted | None, Oriented | Selection | None]:
    """The input points on the fitted surface, if any move; and their sheets, if all were sought."""
    fits, length, is_whole = [], options.smoothing, False
    if length == "auto":
        plain, parts = Supports(selection.tree, np.zeros(selection.indexing.m)), selection.parts
        if not len(doubtful := doubtful_pieces(plain, parts, dim)):
            return None, None
        near = selection.neighbors[:, : FIT_COUNT[dim] + 1]
        fitted, layered = denoise(plain, parts, doubtful, dim, neighbors=near)
        fits.append((fitted, selection.indexing))
        selection, is_whole = without(selection, {ISOLATED: ~layered}), bool(layered.all())
    # Close sheets are told apart first, and so are all before a fit of a given length.
    if isinstance(sheets := _orient(selection, dim, options, volumes=length == "auto"), Oriented):
        supports, orientation = sheets.supports, sheets.orientation
        if isinstance(length, float | int):
            noise = measure_scatter(supports, dim).deviation
            # In noise as thick as a sheet, what look like sheets are chance.
            if noise > BAND * quantile(sheets.scale, 0.05) or orientation.one_sided.any():
                supports = sheets.fits.supports
            fitted = smooth_over(supports, length, sheets.scale, dim)
        else:
            if count := count_overlapping(supports, sheets.scale, dim):
                warn_of_layers(count)
            doubtful = doubtful_pieces(supports := supports.unthinned(), orientation.pieces, dim)
            fitted = denoise(supports, orientation.pieces, doubtful, dim)[0]
        fits.append((fitted, sheets.indexing))
    whole = Fitted.unmoved(points)
    for fitted, indexing in fits:
        rows = np.flatnonzero(indexing.expand(fitted.lengths, 0.0))
        whole.put(rows, fitted.take(indexing.index[rows]))
    return whole if whole.lengths.any() else None, sheets if is_whole else None


def _orient(
    selection: Selection,
    dim: int,
    options: Options,
    normals: np.ndarray | None = None,
    fitted: Fitted | None = None,
    volumes: bool = True,
    rounds: int = _ROUNDS,
) -> Oriented | Selection:
    """Drop what is no surface, and orient the rest. `normals` and `fitted` are by input point."""
    indexing = selection.indexing
    if indexing.m <= dim:
        return without(selection, {ISOLATED: np.ones(indexing.m, bool)})
    own = fitted.take(indexing.first) if fitted else Fitted.unmoved(selection.tree.points)
    near = np.ascontiguousarray(selection.neighbors[:, : FIT_COUNT[dim] + 1])
    fits = fit_locally(Supports(selection.tree, np.zeros(indexing.m)), near, selection.parts, dim)
    spread_over_lines(fits, own.deviation)
    initial = find_initial_normals(fits)
    smoothed = np.einsum("md,md->m", own.normals, own.normals) > 0
    initial = replace(initial, normals=np.where(smoothed[:, None], own.normals, initial.normals))
    strays = _strays(fits, initial, own.lengths > 0, volumes) if rounds > 0 else {}
    if not any(mask.any() for mask in strays.values()):
        supplied = check_supplied(normals, indexing, fits, initial.smooth, own, options)
        initial = replace(initial, normals=supplied.applied_to(initial.normals))
        orientation = orient(fits, initial)
        scraps = np.bincount(orientation.pieces) < min(unknowns(dim, 3), indexing.m)
        strays = {ISOLATED: scraps[orientation.pieces] & (rounds > -_ROUNDS)}
    if any(mask.any() for mask in strays.values()):
        return _orient(
            without(selection, strays), dim, options, normals, fitted, volumes, rounds - 1
        )
    orientation, first, final = check_winding(fits, initial, orientation, supplied.kept | smoothed)
    facing = np.where(orientation.one_sided, -2.0, FACING)
    sheets = Sheets(
        first * orientation.signs[:, None], initial.layer_gap, orientation.pieces, facing
    )
    return Oriented(
        indexing,
        selection.dropped,
        own,
        fits,
        replace(fits.supports, sheets=sheets),
        (selection.neighbors, selection.radius),
        first,
        orientation,
        supplied,
        initial.smooth,
        final,
        smoothed,
        fits.radius,
        fits.jets.gap < WIDE_GAP,
    )


def _strays(
    fits: LocalFits, initial: InitialNormals, moved: np.ndarray, volumes: bool
) -> dict[str, np.ndarray]:
    """The masks of the points on no surface, by reason. Those that smoothing `moved` are on one."""
    if moved.all():
        return {}
    return {
        IN_VOLUME: ~moved & (volumes and find_volume(fits, initial)),
        ISOLATED: find_outliers(fits, initial, moved),
        ON_CURVE: ~moved & fits.on_curves,
    }
