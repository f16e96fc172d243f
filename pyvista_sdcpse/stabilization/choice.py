"""Which kind of row each point of the Laplacian gets: the most accurate one that damps."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..compiled.csr import Block
from ..dcpse.scheme import partials
from ..finite_volume.boundary import Rim
from ..geometry.prepare import Cloud
from ..options import Options
from .checks import is_dominant, is_finite, is_tame
from .derivatives import empty_rows, report_failures
from .flux import flux_rows
from .ladder import PLAIN_RUNGS, RUNGS, Build, Climb, Ladder, climb

_BESIDE = 7  # a point is beside the rim if one of this many nearest neighbours is on it
_PLAIN, _THINNED = range(PLAIN_RUNGS), range(PLAIN_RUNGS, RUNGS)


class RowChoice:
    """Tries one kind of row after another on the points that have none yet.

    No flux condition is built in at `fixed` points; with `free`, at none.
    """

    def __init__(
        self,
        cloud: Cloud,
        options: Options,
        rough: np.ndarray,
        rim: Rim,
        fixed: np.ndarray | None,
        free: bool,
    ) -> None:
        self._cloud, self._rim, self._fixed, self._free = cloud, rim, fixed, free
        self._ladder = Ladder(cloud, options, (dict.fromkeys(partials(cloud.dim, 2), 1.0),))
        self._ladder.check_size()
        self._held: np.ndarray | None = None
        self.kernels: list[Block] = []
        self.edges: list[Block] = []  # with weights on fluxes too; they override the kernels
        self.widened = np.zeros(len(rough), bool)
        self.walls = np.zeros(len(rough), bool) if free else _walls(cloud, rim, fixed)
        smooth_walls = self.walls & rim.smooth
        self._conormals = rim.conormals * smooth_walls[:, None] if self.walls.any() else None
        # One-sided values are what `free` asks for, and a Dirichlet row is replaced anyway.
        one_sided = _touching(cloud, rim.mask & free, _BESIDE)
        self.exempt = one_sided if fixed is None else fixed  # these rows need not damp
        ragged = _touching(cloud, self.walls & ~rim.smooth, _BESIDE)
        self.low_order = (rough & options.stabilize & ~one_sided) | ragged
        self._wanting = np.flatnonzero(~self.low_order)

        if not options.stabilize:
            self._take_published()
        # A row that passes on no rung tries order 2, and only then gives up convergence.
        for order in dict.fromkeys((options.order, min(options.order, 2))):
            self._try_order(order)
        self._span_gaps()
        self.low_order[self._wanting], self.widened[self._wanting] = True, False

    def _take_published(self) -> None:
        rows, walls = self._wanting, self.walls[self._wanting]
        published = climb(self._ladder.build, is_finite, rows[~walls], range(1))
        report_failures(published.failed, len(self.walls), self._ladder.options)
        self.kernels += [*published.blocks, empty_rows(published.failed, 1)]
        self._wanting = rows[walls]

    def _try_order(self, order: int) -> None:
        cloud, rim = self._cloud, self._rim.mask
        self._set_order(order)
        self._try_kernels(~self.walls, _PLAIN)
        near_rim = _near(cloud, rim, self._wanting)
        # Where they can, only the rim's own rows take the flux, so that a user may replace them.
        self._try_edges(near_rim & ~self.walls & ~self.exempt, _PLAIN, None)
        # Beside a rim, a thinned support would span much of the surface before it passed.
        self._try_kernels(~_touching(cloud, rim, cloud.neighbors.shape[1], self._wanting), _THINNED)
        if self._conormals is not None:
            self._try_edges(near_rim, _PLAIN, self._conormals)
        if self._free:
            self.exempt[self._wanting[near_rim[self._wanting]]] = True
            self._try_kernels(self.exempt, _PLAIN)
        self.widened[self._wanting] = True

    def _span_gaps(self) -> None:
        """In a gap between the points of a smooth or held rim, a Voronoi row is a false wall."""
        cloud, rim, fixed = self._cloud, self._rim, self._fixed
        posts = self.walls & rim.smooth if fixed is None else rim.mask & (rim.smooth | fixed)
        if len(self._wanting) and posts.any():
            self._set_order(1)
            self._held = fixed
            # Thinned once more, a support would be so wide that it barely followed the field.
            in_gap = _near(cloud, posts, self._wanting) & (cloud.supports.separation == 0)
            self._try_edges(in_gap, range(RUNGS), self._conormals)

    def _set_order(self, order: int) -> None:
        self._ladder = replace(self._ladder, options=replace(self._ladder.options, order=order))

    def _try_kernels(self, allowed: np.ndarray, rungs: range) -> None:
        self.kernels += self._climb(self._ladder.build, allowed, rungs).blocks

    def _try_edges(self, allowed: np.ndarray, rungs: range, conormals: np.ndarray | None) -> None:
        result = self._climb(partial(flux_rows, self._ladder, conormals), allowed, rungs)
        self.edges += [block.select(~np.isin(block.rows, result.failed)) for block in result.blocks]

    def _climb(self, build: Build, allowed: np.ndarray, rungs: range) -> Climb:
        rows, chosen = self._wanting, allowed[self._wanting]
        result = climb(build, self._accept, rows[chosen], rungs)
        self.widened[result.widened] = True
        self._wanting = np.union1d(result.failed, rows[~chosen])
        return result

    def _accept(self, block: Block, cutoff: np.ndarray) -> np.ndarray:
        block, degree = block.matrix(0), self._ladder.degree
        passed, lenient = is_dominant(block, cutoff), self.exempt[block.rows]
        if self._held is not None:
            # Weights on Dirichlet points cannot make a mode grow.
            unknown = block._replace(weights=block.weights * ~self._held[block.columns])
            passed |= is_dominant(unknown, cutoff) & is_tame(block, cutoff, 2, degree)
        if lenient.any():
            passed[lenient] = is_tame(block.select(lenient), cutoff[lenient], 2, degree)
        return passed


def _touching(
    cloud: Cloud, mask: np.ndarray, nearest: int, rows: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """The mask of the `rows` that have a masked point among their nearest neighbours."""
    touching = np.zeros(len(mask), bool)
    if mask.any():
        touching[rows] = np.append(mask, False)[cloud.neighbors[rows, : nearest + 1]].any(axis=1)
    return touching


def _near(cloud: Cloud, rim: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The `rows` whose supports reach a rim. Exposed points beside it stand in for it in a gap."""
    support = cloud.neighbors.shape[1]
    if rim.any() and len(rows):
        rim = rim | _touching(cloud, rim, support, np.flatnonzero(cloud.exposed))
    return _touching(cloud, rim, support, rows)


def _walls(cloud: Cloud, rim: Rim, fixed: np.ndarray | None) -> np.ndarray:
    """The rim points with a flux condition."""
    if fixed is None:
        return rim.mask
    walls = rim.mask & ~fixed
    # A point amid Dirichlet points lies a hair inside their rim, and is no opening in it.
    rows = np.flatnonzero(walls)
    near = cloud.neighbors[rows, 1:23]
    fellows, held = walls[near].sum(axis=1), (fixed[near] & rim.mask[near]).sum(axis=1)
    walls[rows] = (held <= 2 * fellows + 1) & ((fellows > 0) | (cloud.dim == 2))
    return walls
