"""Where bare points lie on the fitted surface, under each kind of `smoothing`."""

from collections.abc import Iterator

import numpy as np

from ..neighbors.supports import Supports
from .cleaning import ISOLATED, Cleaned, Selection, clean, without
from .denoising import Fitted, denoise, doubtful_pieces, warn_of_layers
from .indexing import Indexing
from .local_fits import FIT_COUNT
from .scatter import measure_scatter
from .sheets import count_overlapping
from .smoothing import smooth_over
from .typical import quantile

_BLURRED = 0.06  # in noise above this share of the finest radii, what look like sheets are chance


def fit(
    points: np.ndarray, selection: Selection, dim: int, smoothing: float | str | None
) -> Fitted | None:
    """By input point; None if all stay where they are."""
    whole = None
    for fitted, indexing in _fits(selection, dim, smoothing):
        if len(rows := np.flatnonzero(indexing.expand(fitted.lengths, 0.0))):
            whole = whole or Fitted.unmoved(points)
            whole.put(rows, fitted.take(indexing.index[rows]))
    return whole


def _fits(
    selection: Selection, dim: int, smoothing: float | str | None
) -> Iterator[tuple[Fitted, Indexing]]:
    if smoothing == "auto":
        plain, parts = Supports(selection.tree, np.zeros(selection.indexing.m)), selection.parts
        if not len(doubtful := doubtful_pieces(plain, parts, dim)):
            return
        near = selection.neighbors[:, : FIT_COUNT[dim] + 1]
        fitted, layered = denoise(plain, parts, doubtful, dim, neighbors=near)
        yield fitted, selection.indexing
        if not layered.any():
            return
        selection = without(selection, {ISOLATED: ~layered})
    # Close sheets are told apart first, and so are all before a fit of a given length.
    sheets = clean(selection, dim, volumes=smoothing == "auto") if smoothing else None
    if not smoothing or not isinstance(sheets, Cleaned):
        return
    supports, pieces, radius = sheets.supports, sheets.orientation.pieces, sheets.fits.radius
    if isinstance(smoothing, str):
        if count := count_overlapping(supports, sheets.initial.double_layer, dim):
            warn_of_layers(count)
        doubtful = doubtful_pieces(supports := supports.unthinned(), pieces, dim)
        yield denoise(supports, pieces, doubtful, dim, separated=True)[0], sheets.selection.indexing
        return
    blurred = measure_scatter(supports, dim).deviation > _BLURRED * quantile(radius, 0.05)
    if blurred or sheets.orientation.one_sided.any():
        supports = sheets.fits.supports
    yield smooth_over(supports, smoothing, radius, dim), sheets.selection.indexing
