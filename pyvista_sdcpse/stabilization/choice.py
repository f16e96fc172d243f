"""Which kind of row each point of the Laplacian gets: the most accurate one that damps."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..compiled.csr import Block
from ..dcpse.scheme import partials
from ..finite_volume.boundary import Boundary
from ..geometry.prepare import Cloud
from ..options import Options
from .checks import is_bounded, is_dominant, is_finite
from .derivatives import empty_rows, report_failures
from .flux import flux_rows
from .widening import LEVELS, PLAIN_LEVELS, Build, KernelRows, Widening, widen

_BESIDE = 7  # a point is beside the boundary if one of this many nearest neighbours is on it
_PLAIN, _THINNED = range(PLAIN_LEVELS), range(PLAIN_LEVELS, LEVELS)


class RowChoice:
    """Tries one kind of row after another on the points that have none yet.

    No flux condition is built in at `fixed` points; with `free`, at none.
    """

    def __init__(
        self,
        cloud: Cloud,
        options: Options,
        rough: np.ndarray,
        boundary: Boundary,
        fixed: np.ndarray | None,
        free: bool,
    ) -> None:
        self._cloud, self._boundary, self._fixed, self._free = cloud, boundary, fixed, free
        self._builder = KernelRows(cloud, options, (dict.fromkeys(partials(cloud.dim, 2), 1.0),))
        self._builder.check_size()
        self._held: np.ndarray | None = None
        self.kernels: list[Block] = []
        self.edges: list[Block] = []  # with weights on fluxes too; they override the kernels
        self.widened = np.zeros(len(rough), bool)
        self.walls = np.zeros(len(rough), bool) if free else _walls(cloud, boundary, fixed)
        smooth_walls = self.walls & boundary.smooth
        self._conormals = boundary.conormals * smooth_walls[:, None] if self.walls.any() else None
        # One-sided values are what `free` asks for, and a Dirichlet row is replaced anyway.
        one_sided = _touching(cloud, boundary.mask & free, _BESIDE)
        self.exempt = one_sided if fixed is None else fixed  # these rows need not damp
        ragged = _touching(cloud, self.walls & ~boundary.smooth, _BESIDE)
        self.low_order = (rough & options.stabilize & ~one_sided) | ragged
        self._wanting = np.flatnonzero(~self.low_order)

        if not options.stabilize:
            self._take_published()
        # A row that passes on no level tries order 2, and only then gives up convergence.
        for order in dict.fromkeys((options.order, min(options.order, 2))):
            self._try_order(order)
        self._span_gaps()
        self.low_order[self._wanting], self.widened[self._wanting] = True, False

    def _take_published(self) -> None:
        rows, walls = self._wanting, self.walls[self._wanting]
        published = widen(self._builder.build, is_finite, rows[~walls], range(1))
        report_failures(published.failed, len(self.walls), self._builder.options)
        self.kernels += [*published.blocks, empty_rows(published.failed, 1)]
        self._wanting = rows[walls]

    def _try_order(self, order: int) -> None:
        cloud, boundary = self._cloud, self._boundary.mask
        self._set_order(order)
        self._try_kernels(~self.walls, _PLAIN)
        near_boundary = _near(cloud, boundary, self._wanting)
        # Where they can, only the boundary's own rows take the flux, so that a user may replace
        # them.
        self._try_edges(near_boundary & ~self.walls & ~self.exempt, _PLAIN, None)
        # Beside a boundary, a thinned support would span much of the surface before it passed.
        self._try_kernels(
            ~_touching(cloud, boundary, cloud.neighbors.shape[1], self._wanting), _THINNED
        )
        if self._conormals is not None:
            self._try_edges(near_boundary, _PLAIN, self._conormals)
        if self._free:
            self.exempt[self._wanting[near_boundary[self._wanting]]] = True
            self._try_kernels(self.exempt, _PLAIN)
        self.widened[self._wanting] = True

    def _span_gaps(self) -> None:
        """In a gap between boundary points, a Voronoi row would block the flux."""
        cloud, boundary, fixed = self._cloud, self._boundary, self._fixed
        posts = (
            self.walls & boundary.smooth
            if fixed is None
            else boundary.mask & (boundary.smooth | fixed)
        )
        if len(self._wanting) and posts.any():
            self._set_order(1)
            self._held = fixed
            # Thinned once more, a support would be so wide that it barely followed the field.
            in_gap = _near(cloud, posts, self._wanting) & (cloud.supports.separation == 0)
            self._try_edges(in_gap, range(LEVELS), self._conormals)

    def _set_order(self, order: int) -> None:
        self._builder = replace(self._builder, options=replace(self._builder.options, order=order))

    def _try_kernels(self, allowed: np.ndarray, levels: range) -> None:
        self.kernels += self._widen(self._builder.build, allowed, levels).blocks

    def _try_edges(self, allowed: np.ndarray, levels: range, conormals: np.ndarray | None) -> None:
        result = self._widen(partial(flux_rows, self._builder, conormals), allowed, levels)
        self.edges += [block.select(~np.isin(block.rows, result.failed)) for block in result.blocks]

    def _widen(self, build: Build, allowed: np.ndarray, levels: range) -> Widening:
        rows, chosen = self._wanting, allowed[self._wanting]
        result = widen(build, self._accept, rows[chosen], levels)
        self.widened[result.widened] = True
        self._wanting = np.union1d(result.failed, rows[~chosen])
        return result

    def _accept(self, block: Block, cutoff: np.ndarray) -> np.ndarray:
        block, degree = block.matrix(0), self._builder.degree
        passed, lenient = is_dominant(block, cutoff), self.exempt[block.rows]
        if self._held is not None:
            # Weights on Dirichlet points cannot make a mode grow.
            unknown = block._replace(weights=block.weights * ~self._held[block.columns])
            passed |= is_dominant(unknown, cutoff) & is_bounded(block, cutoff, 2, degree)
        if lenient.any():
            passed[lenient] = is_bounded(block.select(lenient), cutoff[lenient], 2, degree)
        return passed


def _touching(
    cloud: Cloud, mask: np.ndarray, nearest: int, rows: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """The mask of the `rows` that have a masked point among their nearest neighbours."""
    touching = np.zeros(len(mask), bool)
    if mask.any():
        touching[rows] = np.append(mask, False)[cloud.neighbors[rows, : nearest + 1]].any(axis=1)
    return touching


def _near(cloud: Cloud, boundary: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The `rows` whose supports reach a boundary. In a gap, exposed points stand in for it."""
    support = cloud.neighbors.shape[1]
    if boundary.any() and len(rows):
        boundary = boundary | _touching(cloud, boundary, support, np.flatnonzero(cloud.exposed))
    return _touching(cloud, boundary, support, rows)


def _walls(cloud: Cloud, boundary: Boundary, fixed: np.ndarray | None) -> np.ndarray:
    """The boundary points with a flux condition."""
    if fixed is None:
        return boundary.mask
    walls = boundary.mask & ~fixed
    # A point amid Dirichlet points lies a hair inside their boundary, and is no opening in it.
    rows = np.flatnonzero(walls)
    near = cloud.neighbors[rows, 1:23]
    fellows, held = walls[near].sum(axis=1), (fixed[near] & boundary.mask[near]).sum(axis=1)
    walls[rows] = (held <= 2 * fellows + 1) & ((fellows > 0) | (cloud.dim == 2))
    return walls
