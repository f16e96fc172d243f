"""Rows for any derivative but the stabilised Laplacian."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..cloud.prepare import Cloud
from ..errors import SurfaceError, warn
from ..options import Options
from ..rows import Block
from .checks import is_finite, is_tame
from .ladder import RUNGS, Ladder, climb
from .scheme import Derivative


def derivative_rows(
    cloud: Cloud, options: Options, derivatives: tuple[Derivative, ...], rough: np.ndarray
) -> tuple[list[Block], np.ndarray]:
    """Blocks that cover every row, and the rows that had to be left empty.

    A wild row is widened. As a last resort, and where the surface is `rough`, order 1 takes over.
    """
    rows = np.arange(len(cloud.points))
    blocks = [empty_rows(rows[:0], len(derivatives))]
    if not len(rows):
        return blocks, rows
    ladder = Ladder(cloud, options, derivatives)
    ladder.check_size()
    if options.stabilize:
        tame = partial(is_tame, total_order=ladder.total_order, degree=ladder.degree)
        full = climb(ladder.build, tame, rows[~rough], range(RUNGS))
        count = None if ladder.cutoff else cloud.neighbors.shape[1] - 1
        lowest = replace(ladder, options=replace(options, order=1, neighbors=count))
        last = climb(lowest.build, tame, np.union1d(full.failed, rows[rough]), range(RUNGS))
        blocks += full.blocks
    else:
        last = climb(ladder.build, is_finite, rows, range(1))
    report_failures(last.failed, len(rows), options)
    return [*blocks, *last.blocks, empty_rows(last.failed, len(derivatives))], last.failed


def empty_rows(rows: np.ndarray, matrices: int) -> Block:
    """Rows with nothing but a zero on the diagonal."""
    return Block(rows, rows[:, None].astype(np.int32), np.zeros((matrices, len(rows), 1)))


def report_failures(failed: np.ndarray, total: int, options: Options) -> None:
    """Warn of rows whose supports cannot meet the moment conditions; raise if most cannot."""
    remedy = "Raise neighbors, cutoff or normal_layers, or lower the order"
    cause = (
        f"At {len(failed)} of {total} points the neighbours cannot meet the moment conditions of "
        f"the kernel {options.kernel!r}"
    )
    remedy += "." if options.stabilize else ", or use stabilize=True."
    if len(failed) > total / 2:
        raise SurfaceError(f"{cause}. {remedy}")
    if len(failed):
        warn(f"{cause}; they get empty rows, and NaN for curvature. {remedy}")
