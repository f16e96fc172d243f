"""Work on ranges of rows, spread over threads, with an optional progress bar."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from threading import Lock
from typing import Any, TypeVar

import numba

# Rows in one task: enough to hide the cost of a call, few enough to balance the threads.
# It does not depend on the number of threads, so neither does any result.
CHUNK = 4096
# The same for fits in NumPy, whose arrays for so many supports fit the cache.
BATCH = CHUNK // 8
# Multiplications that repay waking a thread.
THREADED = 150_000

# Takes the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_progress_bar = ContextVar("progress_bar", default=False)
_shared = ContextVar("shared", default=False)  # whether this thread runs one of several tasks


@contextmanager
def progress(shown: bool) -> Iterator[None]:
    """Show or hide the progress of the named stages that run inside the block."""
    token = _progress_bar.set(shown)
    try:
        yield
    finally:
        _progress_bar.reset(token)


def unseen(share: float) -> None:
    """The progress that nobody watches."""


@contextmanager
def progress_bar(stage: str | None, shown: bool = False) -> Iterator[Progress]:
    """A bar for a named stage, if it or all are shown. It never moves back, and ends full."""
    if not (stage and (shown or _progress_bar.get())):
        yield unseen
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| [{elapsed}<{remaining}]"
    with tqdm(desc=stage, total=1000, bar_format=layout, miniters=0) as bar:

        def show(share: float) -> None:
            bar.update(max(int(bar.total * min(share, 1)) - bar.n, 0))

        yield show
        show(1)


def thread_count() -> int:
    """As many as numba is set to use."""
    try:
        numba.threading_layer()
    except ValueError:
        # Nobody has changed the number, and asking for it would start numba's own threads.
        return int(vars(numba.config)["NUMBA_NUM_THREADS"])
    return numba.get_num_threads()


class _Helpers:
    """Threads that stay from call to call: on a small cloud, a start costs all that they gain."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._pool: futures.Executor | None = None
        if hasattr(os, "register_at_fork"):
            free = self._lock.release
            os.register_at_fork(before=self._dismiss, after_in_parent=free, after_in_child=free)

    def _dismiss(self) -> None:
        """Leave no thread for a fork to trip over."""
        self._lock.acquire()
        if self._pool:
            self._pool.shutdown()
        self._pool = None

    def offer(self, job: Callable[[], None], threads: int) -> list[futures.Future[None]]:
        """Offer a job to so many threads. During a fork, or at exit, the caller does it alone."""
        offers: list[futures.Future[None]] = []
        if threads < 1 or not self._lock.acquire(blocking=False):
            return offers
        try:
            # A thread is started only when none is idle.
            most = int(vars(numba.config)["NUMBA_NUM_THREADS"])
            self._pool = self._pool or futures.ThreadPoolExecutor(most)
            while len(offers) < threads:
                offers.append(self._pool.submit(job))
        except RuntimeError as error:
            # Once the main thread has ended, a pool can be neither used nor even imported.
            if "shutdown" not in str(error):
                raise
        finally:
            self._lock.release()
        return offers


_helpers = _Helpers()


def map_threads(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], stage: str | None = None
) -> list[_Result]:
    """Call `work` on each task, on `thread_count` threads, of which the caller is one."""
    waiting, results = iter(range(len(tasks))), list[Any]([None] * len(tasks))

    def take(show: Progress = unseen) -> None:
        token = _shared.set(_shared.get() or len(tasks) > 1)
        try:
            for index in waiting:
                show(index / len(tasks))
                results[index] = work(tasks[index])
        finally:
            _shared.reset(token)
            deque(waiting, maxlen=0)  # after an error or Ctrl-C, nobody starts another task

    others = _helpers.offer(take, min(thread_count(), len(tasks)) - 1)
    try:
        with progress_bar(stage) as show:
            take(show)
    finally:
        # A helper that has not begun is not waited for, so nested calls cannot deadlock.
        errors = [other.exception() for other in others if not other.cancel()]
    for error in filter(None, errors):
        raise error
    return results


def map_chunks(
    work: Callable[[slice], _Result], count: int, stage: str | None = None, size: int = CHUNK
) -> list[_Result]:
    """Call `work` on consecutive slices that cover `count` rows."""
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    return map_threads(work, chunks, stage)


def map_rows(kernel: Callable[..., Any], count: int, cost: int, *arguments: Any) -> None:
    """Call `kernel(*arguments, first, last)` on `count` rows that take `cost` multiplications.

    A solver's steps are so short that each thread gets one task, and none if it is at work already.
    """
    if cost < 2 * THREADED or _shared.get():  # multigrid's coarse levels come here very often
        kernel(*arguments, 0, count)
        return
    threads = min(thread_count(), cost // THREADED)
    ends = [count * i // threads for i in range(threads + 1)]
    map_threads(lambda run: kernel(*arguments, *run), list(pairwise(ends)))
