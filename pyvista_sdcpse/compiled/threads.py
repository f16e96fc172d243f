"""Work on ranges of rows, spread over threads, with an optional progress bar."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Any, Self, TypeVar

import numba

# Rows in one task: enough to hide the cost of a call, few enough to balance the threads.
# It does not depend on the number of threads, so neither does any result.
CHUNK = 4096
# The same for a solver's steps, whose rows cost far less.
STRIP = 2 * CHUNK

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_progress_bar = ContextVar("progress_bar", default=False)


@contextmanager
def progress(shown: bool) -> Iterator[None]:
    """Show or hide the progress of the named stages that run inside the block."""
    token = _progress_bar.set(shown)
    try:
        yield
    finally:
        _progress_bar.reset(token)


def counted(steps: Iterable[_Result], total: int, stage: str | None) -> Iterable[_Result]:
    """The steps of a stage, with a progress bar if it has a name and bars are shown."""
    if not (stage and _progress_bar.get()):
        return steps
    from tqdm import tqdm

    return tqdm(steps, desc=stage, total=total)


def thread_count() -> int:
    """As many as numba is set to use."""
    try:
        numba.threading_layer()
    except ValueError:
        # Nobody has changed the number, and asking for it would start numba's own threads.
        return int(vars(numba.config)["NUMBA_NUM_THREADS"])
    return numba.get_num_threads()


def map_threads(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], stage: str | None = None
) -> list[_Result]:
    """Call `work` on each task, on `thread_count` threads."""
    threads = max(min(thread_count(), len(tasks)), 1)
    # A pool for each call leaves no threads behind for a fork to trip over.
    pool = ThreadPoolExecutor(threads)
    try:
        results = pool.map(work, tasks) if threads > 1 else map(work, tasks)
        return list(counted(results, len(tasks), stage))
    finally:
        pool.shutdown(cancel_futures=True)


def map_chunks(
    work: Callable[[slice], _Result], count: int, stage: str | None = None, size: int = CHUNK
) -> list[_Result]:
    """Call `work` on consecutive slices that cover `count` rows."""
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    return map_threads(work, chunks, stage)


class Team:
    """Threads that stay for a `with` block, for steps too short to start a pool for each."""

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads or thread_count()
        self._pool = ThreadPoolExecutor(self._threads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def run(self, kernel: Callable[..., Any], count: int, *arguments: Any) -> None:
        """Call `kernel(*arguments, first, last)` on runs of strips that cover `count` rows."""
        strips = -(-count // STRIP)
        threads = max(min(self._threads, count // STRIP // 2), 1)
        ends = [min(strips * i // threads * STRIP, count) for i in range(threads + 1)]
        others = [self._pool.submit(kernel, *arguments, *run) for run in pairwise(ends[1:])]
        kernel(*arguments, 0, ends[1])
        for other in others:
            other.result()
