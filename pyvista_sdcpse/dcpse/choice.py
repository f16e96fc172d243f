"""Which kind of row each point of the Laplacian gets: the most accurate one that damps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..compiled.csr import Block
from ..geometry.prepare import Cloud
from ..mesh.boundary import Boundary
from ..options import Options
from .checks import is_bounded, is_dominant, is_finite
from .derivatives import empty_rows, report_failures
from .flux import flux_rows
from .scheme import partials
from .widening import LEVELS, PLAIN_LEVELS, KernelRows, widen

_BESIDE = 7  # a point is beside the boundary if one of this many nearest neighbours is on it
_PLAIN, _THINNED = range(PLAIN_LEVELS), range(PLAIN_LEVELS, LEVELS)


@dataclass(frozen=True)
class RowChoice:
    """The rows that were built, and masks of the points by what they got."""

    kernels: list[Block]
    one_sided: list[Block]  # with weights on fluxes too; they override the kernels
    undamped: np.ndarray  # rows that need not damp
    widened: np.ndarray
    low_order: np.ndarray  # points without a row, for the linear form to fill in


@dataclass(frozen=True)
class Strategy:
    """One kind of row, and where to try it."""

    order: int
    levels: range  # of widening
    applies: np.ndarray  # the mask of the points at which it is tried, if they have no row yet
    undamped: np.ndarray  # the mask of the rows that pass with bounded weights alone
    one_sided: bool = False  # a fit in the tangent plane, in place of the kernel
    conormals: np.ndarray | None = None  # where they are not zero, the fit takes the flux too
    dirichlet: np.ndarray | None = None  # points whose weights cannot make a mode grow


def choose_rows(
    cloud: Cloud,
    options: Options,
    rough: np.ndarray,
    boundary: Boundary,
    fixed: np.ndarray | None,
    free: bool,
) -> RowChoice:
    """Give each point the row of the first strategy that passes there.

    No flux condition is built in at `fixed` points; with `free`, at none.
    """
    builder = KernelRows(cloud, options, (dict.fromkeys(partials(cloud.dim, 2), 1.0),))
    builder.check_size()
    neumann = boundary.mask & (not free) & (True if fixed is None else ~fixed)
    # One-sided values are what `free` asks for, and a Dirichlet row is replaced anyway.
    beside_free = _touching(cloud, boundary.mask & free, _BESIDE)
    undamped = beside_free if fixed is None else fixed
    ragged = _touching(cloud, neumann & ~boundary.smooth, _BESIDE)
    low_order = (rough & options.stabilize & ~beside_free) | ragged

    kernels: list[Block] = []
    one_sided: list[Block] = []
    missing, widened, excused = np.flatnonzero(~low_order), np.zeros_like(rough), undamped.copy()
    if not options.stabilize:
        kernels += _published_rows(builder, missing[~neumann[missing]])
        missing = missing[neumann[missing]]
    for strategy in _strategies(cloud, options.order, boundary, neumann, undamped, fixed, free):
        if not len(missing):
            break
        tried = missing[strategy.applies[missing]]
        at_order = replace(builder, options=replace(options, order=strategy.order))
        build = (
            partial(flux_rows, at_order, strategy.conormals)
            if strategy.one_sided
            else at_order.build
        )
        result = widen(build, partial(_passes, strategy, at_order.degree), tried, strategy.levels)
        passed = np.setdiff1d(tried, result.failed, assume_unique=True)
        if strategy.one_sided:
            one_sided += [block.select(np.isin(block.rows, passed)) for block in result.blocks]
        else:
            kernels += result.blocks
        widened[passed if strategy.order < options.order else result.widened] = True
        excused[passed] = strategy.undamped[passed]
        missing = np.setdiff1d(missing, passed, assume_unique=True)
    low_order[missing] = True
    return RowChoice(kernels, one_sided, excused, widened, low_order)


def _strategies(
    cloud: Cloud,
    full_order: int,
    boundary: Boundary,
    neumann: np.ndarray,
    undamped: np.ndarray,
    fixed: np.ndarray | None,
    free: bool,
) -> Iterator[Strategy]:
    """The kinds of row, the most accurate first. docs/method.md has the same list as a table."""
    support, edge = cloud.neighbors.shape[1], boundary.mask
    smooth_neumann = neumann & boundary.smooth
    conormals = boundary.conormals * smooth_neumann[:, None] if neumann.any() else None
    near = _touching(cloud, edge, support)
    for order in dict.fromkeys((full_order, min(full_order, 2))):
        yield Strategy(order, _PLAIN, ~neumann, undamped)
        # Where they can, only the boundary's own rows take the flux, and users may replace them.
        yield Strategy(order, _PLAIN, near & ~neumann & ~undamped, undamped, one_sided=True)
        # Beside a boundary, a thinned support would span much of the surface before it passed.
        yield Strategy(order, _THINNED, ~near, undamped)
        if conormals is not None:
            yield Strategy(order, _PLAIN, near, undamped, one_sided=True, conormals=conormals)
        if free:
            undamped = undamped | near
            yield Strategy(order, _PLAIN, undamped, undamped)

    # In a gap between the points of a smooth or fixed boundary, a linear row would block the flux.
    conditioned = smooth_neumann if fixed is None else edge & (boundary.smooth | fixed)
    # Thinned once more, a support would be so wide that it barely followed the field.
    in_gap = _touching(cloud, conditioned, support) & (cloud.supports.separation == 0)
    yield Strategy(1, range(LEVELS), in_gap, undamped, True, conormals, dirichlet=fixed)


def _published_rows(builder: KernelRows, rows: np.ndarray) -> list[Block]:
    """The paper's kernels, stable or not. Those that cannot be built are empty."""
    result = widen(builder.build, is_finite, rows, range(1))
    report_failures(result.failed, len(builder.cloud.points), builder.options)
    return [*result.blocks, empty_rows(result.failed, 1)]


def _passes(strategy: Strategy, degree: int, block: Block, cutoff: np.ndarray) -> np.ndarray:
    block = block.matrix(0)
    passed, lenient = is_dominant(block, cutoff), strategy.undamped[block.rows]
    if strategy.dirichlet is not None:
        unknown = block._replace(weights=block.weights * ~strategy.dirichlet[block.columns])
        passed |= is_dominant(unknown, cutoff) & is_bounded(block, cutoff, 2, degree)
    if lenient.any():
        passed[lenient] = is_bounded(block.select(lenient), cutoff[lenient], 2, degree)
    return passed


def _touching(cloud: Cloud, mask: np.ndarray, nearest: int) -> np.ndarray:
    """Whether each point has a masked one among its nearest neighbours."""
    if not mask.any():
        return mask.copy()
    return np.append(mask, False)[cloud.neighbors[:, : nearest + 1]].any(axis=1)
