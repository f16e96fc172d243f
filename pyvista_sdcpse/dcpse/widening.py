"""Kernels on ever wider supports, at full order, until each row passes a test."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..compiled.csr import Block
from ..compiled.threads import map_chunks
from ..errors import SurfaceError
from ..geometry.cloud import Cloud
from ..geometry.typical import mean_by
from ..neighbors.search import nearest_neighbors
from ..neighbors.supports import unknowns, usual_count
from ..options import HIGHEST_ORDER, MOST_NEIGHBORS, Options
from ..plugins import find_basis
from .assembly import kernel_weights
from .scheme import Derivative, Scheme, Stencils
from .windows import tabulate, trial_functions

PLAIN_LEVELS = 5
# The last levels thin the neighbours instead, to these shares of a support's radius apart, and so
# reach across a jump in density.
_THINNING = {PLAIN_LEVELS: 0.5, PLAIN_LEVELS + 1: 1.3}
LEVELS = PLAIN_LEVELS + len(_THINNING)
# From one level to the next: more neighbours, and a flatter window.
GROWTH, WIDENING = 1.36, 1.1
# A gradient has no diagonal to keep dominant, so it can afford a narrower window.
_NARROWING = 0.7
# The cutoff lies this many normal spacings beyond the last layer, as in the paper's experiments.
_OVERHANG = 0.9
# A Laplacian row is kept if -w_pp exceeds this share of the sum of the other |w_pq|. Higher is
# surer to keep the spectrum in the left half-plane, and widens more rows.
DOMINANCE = 0.5

# From rows and a level to blocks, each with its cutoffs.
Build = Callable[[np.ndarray, int], Iterator[tuple[Block, np.ndarray]]]


def window_width(degree: int) -> float:
    """ε/r_c. Narrower is more accurate, and less stable."""
    return float(np.interp(degree, (3, 5, 7), (0.45, 0.39, 0.35)))


@dataclass(frozen=True)
class KernelRows:
    """The rows of some derivatives of one total order, at any level of widening."""

    cloud: Cloud
    options: Options
    derivatives: tuple[Derivative, ...]

    @property
    def total_order(self) -> int:
        """|α|."""
        return sum(next(iter(self.derivatives[0])))

    @property
    def degree(self) -> int:
        """That of the highest moment condition."""
        return self.total_order + self.options.order - 1

    @property
    def cutoff(self) -> float | None:
        """The paper's r_c, or None for supports by count."""
        options = self.options
        if options.cutoff or options.neighbors or not options.normal_spacing:
            return options.cutoff
        return options.normal_spacing * (self.layers + _OVERHANG)

    @property
    def layers(self) -> int:
        """N_n: by default, just enough to tell the normal direction's monomials apart."""
        options = self.options
        if options.cutoff and options.normal_spacing and not options.normal_layers:
            return min(round(options.cutoff / options.normal_spacing), 50)
        return options.normal_layers or max(self.degree // 2 + 1, 2)

    def scheme(self, level: int) -> Scheme:
        """The moment conditions and the window. The paper's odd derivatives add the constant."""
        basis = find_basis(self.options.kernel)
        lowest = int(self.options.stabilize or self.total_order % 2 == 0)
        width = window_width(self.options.order + 1) * (_NARROWING if self.total_order == 1 else 1)
        window = tabulate(basis, width, WIDENING ** (1 if level in _THINNING else level))
        functions = trial_functions(basis, lowest)
        return Scheme(self.derivatives, self.degree, lowest, self.layers, window, functions)

    def stencils(self, rows: np.ndarray, level: int) -> Iterator[tuple[np.ndarray, Stencils]]:
        """The rows' supports, in groups of like size."""
        points, stretch = self.cloud.points, GROWTH ** (level / (self.cloud.dim - 1))
        count = self.options.neighbors or usual_count(
            self.cloud.dim, max(self.degree, self.options.order + 1)
        )
        groups: Iterable[tuple[np.ndarray, ...]]
        if self.cutoff:
            groups = self._by_cutoff(rows, self.cutoff * stretch)
        elif level in _THINNING:
            supports = self.cloud.supports
            apart = supports.separation + _THINNING[level] * self.cloud.scale
            thinned = replace(supports, separation=apart)
            groups = [(rows, *thinned.query(round(count * GROWTH), rows))]
        else:
            groups = [(rows, *self._search(rows, round(count * GROWTH**level)))]
        for part, near, radius in groups:
            # The margin keeps the last neighbour inside, whatever the rounding.
            cutoff = np.where(radius > 0, radius, 1.0) * (1 + 1e-7)
            spacing = cutoff / (self.layers + _OVERHANG)
            if self.options.normal_spacing:
                spacing = np.full(len(part), self.options.normal_spacing * stretch)
            centres = points if len(part) == len(points) else points[part]
            yield part, Stencils(centres, near, cutoff, spacing)

    def build(self, rows: np.ndarray, level: int) -> Iterator[tuple[Block, np.ndarray]]:
        """Blocks of kernel rows, each with its cutoffs."""
        scheme, cloud = self.scheme(level), self.cloud
        for part, stencils in self.stencils(rows, level):
            stage = None if level else "Building kernels"
            weights = kernel_weights(cloud.points, cloud.normals, stencils, scheme, stage)
            yield Block(part, stencils.neighbors, weights), stencils.cutoff

    def is_bounded(self, block: Block, cutoff: np.ndarray) -> np.ndarray:
        """The weights amplify noise no more than those of a sound one-sided row do."""
        limit = 3.0 * 4.0**self.total_order * 2.5**self.degree * len(block.weights) ** 0.5
        return _sizes(block.weights) * cutoff**self.total_order < limit

    def _search(self, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        cloud = self.cloud
        if not self.options.stabilize:
            return nearest_neighbors(cloud.supports.tree, count, rows)
        if count + 1 != cloud.neighbors.shape[1]:
            return cloud.supports.query(count, rows)
        if len(rows) == len(cloud.points):
            return cloud.neighbors, cloud.radius
        return cloud.neighbors[rows], cloud.radius[rows]

    def _by_cutoff(self, rows: np.ndarray, cutoff: float) -> Iterator[tuple[np.ndarray, ...]]:
        points, count = self.cloud.points, usual_count(self.cloud.dim, 3)
        while len(rows):
            if count > MOST_NEIGHBORS:
                raise SurfaceError(
                    f"A cutoff of {cutoff:.3g} takes in over {MOST_NEIGHBORS} neighbours. "
                    f"Use a few times the spacing, which is {np.median(self.cloud.spacing):.3g}."
                )
            near, radius = self._search(rows, count)
            whole = (radius > cutoff * (1 + 1e-7)) | (near[:, -1] < 0)
            part, near = rows[whole], near[whole]
            if len(part):
                distances = np.linalg.norm(points[near] - points[part, None], axis=2)
                near[distances > cutoff * (1 + 1e-7)] = -1
                width = (near >= 0).sum(axis=1).max() + 1
                yield part, near[:, :width].copy(), np.full(len(part), cutoff)
            rows, count = rows[~whole], round(1.5 * count)

    def check_size(self) -> None:
        """Refuse supports too small to fix the polynomials, or as large as the shape."""
        self._check_locality()
        needed = unknowns(self.cloud.dim, self.degree) - 1
        task = f"order {self.options.order} of this derivative needs at least {needed} neighbours"
        if len(self.cloud.points) <= needed:
            raise SurfaceError(f"Too few points: {task}. Give more points or a lower order.")
        if (self.options.neighbors or needed) < needed:
            raise SurfaceError(f"neighbors is {self.options.neighbors}, but {task}. Raise it.")
        # The published kernel may get by with fewer, where symmetry meets some conditions.
        if self.cutoff and self.options.stabilize:
            sample = np.arange(0, len(self.cloud.points), len(self.cloud.points) // 1000 + 1)
            radius = np.median(nearest_neighbors(self.cloud.supports.tree, needed, sample)[1])
            if self.cutoff * (1 + 1e-7) < radius:
                raise SurfaceError(
                    f"A cutoff of {self.cutoff:.3g} is too small: {task}, which typically lie "
                    f"within {radius:.3g}. Raise the cutoff well above that."
                )

    def _check_locality(self) -> None:
        # A small cloud has no choice but to use much of itself.
        many = (self.options.neighbors or 0) > usual_count(3, HIGHEST_ORDER + 1)
        if not (self.cutoff or many):
            return
        cloud, pieces = self.cloud, self.cloud.supports.sheets.pieces
        squares = np.sum((cloud.points - mean_by(pieces, cloud.points)[pieces]) ** 2, axis=1)
        size = np.median(np.sqrt(mean_by(pieces, squares))[pieces])
        radius = self.cutoff or np.median(cloud.radius)
        if radius > max(size, 2 * np.median(cloud.scale) * self.options.order**0.5):
            name = "cutoff" if self.cutoff else "neighbors"
            raise SurfaceError(
                f"With this {name}, a support has a radius of {radius:.3g}, and is as large as the "
                f"shape, whose own is about {size:.3g}. Lower {name} until it spans a few "
                f"spacings, of {np.median(cloud.spacing):.3g} each."
            )


def _sizes(weights: np.ndarray) -> np.ndarray:
    parts = map_chunks(lambda at: np.einsum("dmk->m", np.abs(weights[:, at])), weights.shape[1])
    return np.concatenate([np.empty(0), *parts])


def is_finite(block: Block, cutoff: np.ndarray) -> np.ndarray:
    """The moment conditions could be met."""
    return np.isfinite(block.weights[:, :, 0]).all(axis=0)


def is_dominant(block: Block) -> np.ndarray:
    """The first matrix's diagonal is negative, and large enough for the row to damp."""
    centre = -block.weights[0, :, 0]
    return centre > DOMINANCE * (_sizes(block.weights[:1]) - np.abs(centre))


@dataclass(frozen=True)
class Widening:
    """Rows built at several levels. A later block replaces the same rows of an earlier."""

    blocks: list[Block]
    widened: np.ndarray  # rows that passed above the first level
    failed: np.ndarray  # rows that passed at none


def widen(
    build: Build,
    accept: Callable[[Block, np.ndarray], np.ndarray],
    rows: np.ndarray,
    levels: range,
) -> Widening:
    """Build the ascending `rows` at one level after another, each until `accept` passes it."""
    blocks, widened = [], [rows[:0]]
    for level in levels:
        failed = [rows[:0]]
        for block, cutoff in build(rows, level) if len(rows) else ():
            passed = accept(block, cutoff)
            blocks.append(block)
            failed.append(block.rows[~passed])
            widened += [block.rows[passed]] if level else []
        rows = np.sort(np.concatenate(failed))
    return Widening(blocks, np.concatenate(widened), rows)
