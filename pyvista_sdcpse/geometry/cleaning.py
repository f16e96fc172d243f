"""From raw points to distinct points that lie on a surface, with a record of the rest."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import components, linked_parts
from ..fitting.jets import fit_jets
from ..neighbors.hierarchy import filled
from ..neighbors.search import nearest_neighbors
from ..neighbors.supports import Supports, unknowns
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import Sheets, nearest_to
from .denoising import Fitted
from .indexing import Indexing
from .local_fits import FIT_COUNT, LocalFits, fit_locally
from .normals import drop_stale, follow_supplied, gather_normals
from .orientation import Orientation, orient
from .repeats import find_repeats
from .sheets import InitialNormals, find_initial_normals
from .strays import find_outliers
from .typical import mean_by, some_of_each
from .volumes import find_volume, on_curves
from .winding import check_winding

# Why a point is unusable, as it reads after a count.
NOT_FINITE = "with NaN or infinite coordinates"
ISOLATED = "isolated or off the surface"
IN_VOLUME = "filling a volume"
ON_CURVE = "on a curve rather than a surface"

# Removing strays can uncover others. More rounds would nibble at a ragged edge.
_ROUNDS = 3
# A neighbour whose normal turns away by more than this cosine is on the other side of a fold.
FACING = -0.3


@dataclass(frozen=True)
class Selection:
    """Some of the user's points, in tree order, with their plain nearest neighbours."""

    indexing: Indexing
    tree: Tree
    neighbors: np.ndarray
    radius: np.ndarray
    dropped: Counter[str]  # input points, by reason

    @cached_property
    def parts(self) -> np.ndarray:
        """Labels of separate groups of points. Scan lines and slices join those around them."""
        points, near = self.tree.points, filled(self.neighbors[:, : FIT_COUNT[2] + 1])
        starts = np.arange(0, near.size + 1, near.shape[1], dtype=np.int32)
        graph = csr_array((np.ones(near.size, bool), near.ravel(), starts), (len(near),) * 2)
        count, labels = linked_parts(graph)
        if count == 1:
            return labels
        offsets = points - np.column_stack([mean_by(labels, axis) for axis in points.T])[labels]
        rows = some_of_each(labels, 64)
        wide = nearest_neighbors(self.tree, 8 * near.shape[1], rows)[0]
        jets = fit_jets(points, points[rows], wide, 3, 2, taper=0.0)
        sheet = (jets.breadth > 0.15) & (jets.thickness > 1e-9) & (jets.residual < 0.1)
        rows = rows[(mean_by(labels[rows], sheet) < 0.75)[labels[rows]]]
        # Thinned supports reach most of their group's size beyond it.
        apart = np.sqrt(mean_by(labels, np.vecdot(offsets, offsets)))[labels[rows]] / 5
        near = filled(nearest_to(self.tree, points[rows], 2 * near.shape[1], separation=apart)[0])
        reached = np.repeat(labels[rows], near.shape[1]), labels[near].ravel()
        return components(*reached, count)[labels]


@dataclass(frozen=True)
class Cleaned:
    """A selection that lies on a surface, with oriented initial normals."""

    selection: Selection
    fits: LocalFits
    initial: InitialNormals
    orientation: Orientation
    supplied: np.ndarray  # the mask of initial normals that are supplied normals
    fitted: np.ndarray  # and of those that smoothing gave

    @property
    def supports(self) -> Supports:
        """The search for supports that stay on one sheet."""
        facing = np.where(self.orientation.one_sided, -2.0, FACING)
        sheets = Sheets(
            self.initial.normals, self.initial.layer_gap, self.orientation.pieces, facing
        )
        return replace(self.fits.supports, sheets=sheets)


def select_distinct(points: np.ndarray, dim: int, count: int) -> Selection:
    """Drop the points that are not finite, merge repeats, and find `count` neighbours."""
    count = max(count, FIT_COUNT[dim])
    index = np.arange(len(points), dtype=np.int32)
    dropped: Counter[str] = Counter()
    if not np.isfinite(points.sum()):
        finite = np.isfinite(points).all(axis=1)
        index, points = np.where(finite, np.cumsum(finite) - 1, -1), points[finite]
        dropped[NOT_FINITE] = int((~finite).sum())
    selection = _select(Indexing(index, len(points)), points, count, dropped)
    while True:
        tree = selection.tree
        near = selection.neighbors[:, : FIT_COUNT[dim] + 1]
        labels = find_repeats(tree.points, near, dim)
        if labels is None:
            return selection
        merged = Indexing(labels, labels.max() + 1)
        indexing = selection.indexing.then(labels, merged.m)
        selection = _select(indexing, merged.restrict(tree.points), count, dropped)


def _select(indexing: Indexing, points: np.ndarray, count: int, dropped: Counter[str]) -> Selection:
    tree, order = build_tree(points)
    place = np.empty_like(order)
    place[order] = np.arange(len(order), dtype=np.int32)
    return Selection(
        indexing.then(place, len(order)), tree, *nearest_neighbors(tree, count), dropped
    )


def without(selection: Selection, reasons: dict[str, np.ndarray]) -> Selection:
    keep, dropped = np.ones(selection.indexing.m, bool), selection.dropped.copy()
    for reason, mask in reasons.items():
        dropped[reason] += int(selection.indexing.copies[mask & keep].sum())
        keep &= ~mask
    indexing = selection.indexing.then(np.where(keep, np.cumsum(keep) - 1, -1), int(keep.sum()))
    return _select(
        indexing, selection.tree.points[keep], selection.neighbors.shape[1] - 1, +dropped
    )


def clean(
    selection: Selection,
    dim: int,
    normals: np.ndarray | None = None,
    smoothed: Fitted | None = None,
    volumes: bool = True,
) -> Cleaned | Selection:
    """Drop what is no surface, and orient the rest. If nothing is left, return the empty selection.

    `normals` are by input point. If the points were `smoothed`, they have been checked already.
    """
    for attempt in range(2 * _ROUNDS + 1):
        indexing = selection.indexing
        if indexing.m <= dim:
            return without(selection, {ISOLATED: np.ones(indexing.m, bool)})
        noise = smoothed.deviation[indexing.first] if smoothed else np.zeros(indexing.m)
        fits = fit_locally(selection.tree, selection.neighbors, selection.parts, dim, noise)
        initial, fitted = find_initial_normals(fits), np.zeros(indexing.m, bool)
        if smoothed:
            fitted_normals = gather_normals(smoothed.normals, indexing)
            fitted[:] = fitted_normals.any(axis=1)
            np.copyto(initial.normals, fitted_normals, where=fitted[:, None])
        if attempt < _ROUNDS and not noise.all():
            inside = find_volume(fits, initial) if volumes else False
            reasons = {
                IN_VOLUME: inside & (noise == 0),
                ISOLATED: find_outliers(fits, initial, noise),
                ON_CURVE: on_curves(fits) & (noise == 0),
            }
            if any(mask.any() for mask in reasons.values()):
                selection = without(selection, reasons)
                continue
        known = np.zeros(selection.indexing.m, bool)
        if normals is not None:
            supplied = gather_normals(normals, selection.indexing)
            supplied = supplied if smoothed else drop_stale(supplied, fits, initial.smooth)
            known[:] = supplied.any(axis=1)
            initial = replace(initial, normals=np.where(known[:, None], supplied, initial.normals))
        orientation = orient(fits, initial)
        scraps = np.bincount(orientation.pieces) < min(unknowns(dim, 3), selection.indexing.m)
        if not scraps.any() or attempt == 2 * _ROUNDS:
            break
        selection = without(selection, {ISOLATED: scraps[orientation.pieces]})
    orientation = check_winding(fits, initial, orientation, known | fitted)
    signs = follow_supplied(orientation, known) if known.any() else orientation.signs
    np.multiply(initial.normals, signs[:, None], out=initial.normals)
    return Cleaned(selection, fits, initial, replace(orientation, signs=signs), known, fitted)
