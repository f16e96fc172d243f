"""Rows for any derivative but the stabilised Laplacian."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ..compiled.csr import Block
from ..compiled.threads import progress, progress_bar
from ..errors import EmptyRowsWarning, SurfaceError, warn
from ..geometry.cloud import Cloud
from ..options import Options
from .scheme import Derivative
from .widening import LEVELS, KernelRows, Widening, is_finite, widen


def derivative_rows(
    cloud: Cloud,
    options: Options,
    derivatives: tuple[Derivative, ...],
    rough: np.ndarray,
    batch: int | None = None,
    wanted: np.ndarray | None = None,
) -> Iterator[Block]:
    """Blocks that cover the `wanted` rows, or all, built `batch` rows at a time.

    A later block replaces an earlier. The last holds the rows that had to be left empty.
    """
    wanted = np.arange(len(cloud.points)) if wanted is None else wanted
    count, failed = len(wanted), [np.empty(0, int)]
    kernels = KernelRows(cloud, options, derivatives)
    if count:
        kernels.check_size()
    with progress_bar("Building kernels" if batch else None) as show:
        for first in range(0, count, batch or count + 1):
            rows = wanted[first : first + (batch or count)]
            with progress(False) if batch else nullcontext():
                result = _build(kernels, rows, rough[rows])
            yield from result.blocks
            failed.append(result.failed)
            show(first / count)
    report_failures(np.concatenate(failed), count, options)
    yield empty_rows(np.concatenate(failed), len(derivatives))


def _build(kernels: KernelRows, rows: np.ndarray, rough: np.ndarray) -> Widening:
    """A wild row is widened. As a last resort, and where it is `rough`, order 1 takes over."""
    if not kernels.options.stabilize:
        return widen(kernels.build, is_finite, rows, range(1))
    full = widen(kernels.build, kernels.is_bounded, rows[~rough], range(LEVELS))
    count = None if kernels.cutoff else kernels.cloud.neighbors.shape[1] - 1
    lowest = replace(kernels, options=replace(kernels.options, order=1, neighbors=count))
    left = np.union1d(full.failed, rows[rough])
    last = widen(lowest.build, kernels.is_bounded, left, range(LEVELS))
    return replace(last, blocks=full.blocks + last.blocks)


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
        warn(f"{cause}; they get empty rows, and NaN for curvature. {remedy}", EmptyRowsWarning)
