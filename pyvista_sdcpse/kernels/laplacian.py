"""The Laplace-Beltrami operator, with rows chosen for accuracy and for stable heat flow."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ..cloud.cells import find_cells, stiffness_and_areas
from ..cloud.prepare import Cloud
from ..cloud.rim import Rim
from ..options import Options
from ..rows import Block, to_block, to_matrices
from .bridges import bridge_islands
from .checks import is_dominant, is_finite, is_tame
from .derivatives import empty_rows, report_failures
from .flux import flux_rows
from .ladder import PLAIN_RUNGS, RUNGS, Ladder, climb
from .scheme import partials
from .ties import tie_skipped

_BESIDE = 7  # a point is beside the rim if one of this many nearest neighbours is on it


@dataclass(frozen=True)
class Laplacian:
    """Δu = matrix @ u + flux @ g, where g is the outward conormal derivative on the rim."""

    matrix: csr_array
    flux: csr_array
    widened: np.ndarray  # mask of the rows on a wider support
    low_order: np.ndarray  # mask of the Voronoi rows


def build_laplacian(
    cloud: Cloud,
    options: Options,
    rough: np.ndarray,
    rim: Rim,
    fixed: np.ndarray | None,
    free: bool = False,
) -> Laplacian:
    """Kernel rows where they pass, flux rows at a smooth rim, and Voronoi rows for the rest.

    No flux condition is built in at `fixed` points; with `free`, at none.
    """
    count = len(cloud.points)
    widened, low_order = np.zeros(count, bool), np.zeros(count, bool)
    shape = count, count
    if not count:
        return Laplacian(csr_array(shape), csr_array(shape), widened, low_order)
    ladder = Ladder(cloud, options, (dict.fromkeys(partials(cloud.dim, 2), 1.0),))
    ladder.check_size()
    walls = np.zeros(count, bool) if free else _walls(cloud, rim, fixed)
    rough = rough & options.stabilize
    ragged = _touching(cloud, walls & ~rim.smooth, _BESIDE)
    # One-sided values are what `free` asks for, and a Dirichlet row is replaced anyway.
    one_sided = _touching(cloud, rim.mask & free, _BESIDE)
    exempt = one_sided if fixed is None else fixed
    low_order[(rough & ~one_sided) | ragged] = True
    conormals = rim.conormals * (walls & rim.smooth)[:, None] if walls.any() else None
    held: np.ndarray | None = None

    def accept(block: Block, cutoff: np.ndarray) -> np.ndarray:
        block = _part(block, 0)
        passed, lenient = is_dominant(block, cutoff), exempt[block.rows]
        if held is not None:
            # Weights on Dirichlet points cannot make a mode grow.
            unknown = block._replace(weights=block.weights * ~held[block.columns])
            passed |= is_dominant(unknown, cutoff) & is_tame(block, cutoff, 2, ladder.degree)
        if lenient.any():
            passed[lenient] = is_tame(block.select(lenient), cutoff[lenient], 2, ladder.degree)
        return passed

    def attempt(
        build: Callable, built: list[Block], rows: np.ndarray, allowed: np.ndarray, rungs: range
    ) -> np.ndarray:
        """Take the allowed rows up the rungs, and return the rows that are still wanting."""
        result = climb(build, accept, rows[allowed[rows]], rungs)
        if built is edges:  # they override all kernel rows, later ones too
            built += [block.select(~np.isin(block.rows, result.failed)) for block in result.blocks]
        else:
            built += result.blocks
        widened[result.widened] = True
        return np.union1d(result.failed, rows[~allowed[rows]])

    blocks: list[Block] = []
    edges: list[Block] = []
    rows = np.flatnonzero(~low_order)
    if not options.stabilize:
        published = climb(ladder.build, is_finite, rows[~walls[rows]], range(1))
        report_failures(published.failed, count, options)
        blocks, rows = [*published.blocks, empty_rows(published.failed, 1)], rows[walls[rows]]
    # A row that passes on no rung tries order 2, and only then gives up convergence.
    for order in dict.fromkeys((options.order, min(options.order, 2))):
        ladder = replace(ladder, options=replace(options, order=order))
        rows = attempt(ladder.build, blocks, rows, ~walls, range(PLAIN_RUNGS))
        near_rim = _near(cloud, rim.mask, rows)
        # Where they can, only the rim's own rows take the flux, so that a user may replace them.
        pulled = partial(flux_rows, ladder, None)
        rows = attempt(pulled, edges, rows, near_rim & ~walls & ~exempt, range(PLAIN_RUNGS))
        # Beside a rim, a thinned support would span much of the surface before it passed.
        inland = ~_touching(cloud, rim.mask, cloud.neighbors.shape[1], rows)
        rows = attempt(ladder.build, blocks, rows, inland, range(PLAIN_RUNGS, RUNGS))
        if conormals is not None:
            with_flux = partial(flux_rows, ladder, conormals)
            rows = attempt(with_flux, edges, rows, near_rim, range(PLAIN_RUNGS))
        if free:
            exempt[rows[near_rim[rows]]] = True
            rows = attempt(ladder.build, blocks, rows, exempt, range(PLAIN_RUNGS))
        widened[rows] = True
    # In a gap between the points of a smooth or held rim, a Voronoi row would be a false wall.
    posts = walls & rim.smooth if fixed is None else rim.mask & (rim.smooth | fixed)
    if len(rows) and posts.any():
        ladder, held = replace(ladder, options=replace(options, order=1)), fixed
        # Thinned once more, a support would be so wide that its point barely followed the field.
        in_gap = _near(cloud, posts, rows) & (cloud.supports.separation == 0)
        rows = attempt(partial(flux_rows, ladder, conormals), edges, rows, in_gap, range(RUNGS))
    low_order[rows], widened[rows] = True, False
    voronoi, voronoi_flux, areas = _voronoi_rows(
        cloud, np.flatnonzero(low_order), rim.lengths * walls
    )
    (matrix,) = to_matrices([*blocks, *(_part(block, 0) for block in edges), voronoi], shape)
    (flux,) = to_matrices([*(_part(block, 1) for block in edges), voronoi_flux], shape)
    flux.eliminate_zeros()
    thinned = (cloud.supports.separation > 0) & ~low_order & ~exempt & options.stabilize
    matrix = tie_skipped(cloud, matrix, np.flatnonzero(thinned), options.order + 1)
    if low_order.any():
        matrix = bridge_islands(cloud, matrix, areas)
    return Laplacian(matrix, flux, widened, low_order)


def _part(block: Block, matrix: int) -> Block:
    return Block(block.rows, block.columns, block.weights[matrix : matrix + 1])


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


def _voronoi_rows(
    cloud: Cloud, rows: np.ndarray, wall_lengths: np.ndarray
) -> tuple[Block, Block, np.ndarray]:
    """Finite volumes: low order, but with positive weights that conserve mass."""
    flux = empty_rows(rows, 1)
    if not len(rows):
        return flux, flux, np.empty(0)
    # A weight is averaged with the neighbour's, so the neighbours' cells are needed too.
    needed = np.zeros(len(wall_lengths) + 1, bool)
    needed[cloud.neighbors[rows, :16]] = True
    if len(thinned := rows[cloud.supports.separation[rows] > 0]):  # their supports skip some
        needed[find_cells(cloud, thinned).weights.indices] = True
    cells = find_cells(cloud, np.flatnonzero(needed[:-1]))
    stiffness, areas = stiffness_and_areas(cloud, cells)
    block = to_block(stiffness, rows)
    block.weights[0] /= areas[rows, None]
    flux.weights[0, :, 0] = (wall_lengths / areas)[rows]
    return block, flux, np.where(needed[:-1], areas, cloud.spacing ** (cloud.dim - 1))
