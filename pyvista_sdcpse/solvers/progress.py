"""A progress bar for work whose number of steps is not known beforehand."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Takes the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]


def unseen(share: float) -> None:
    """The progress that nobody watches."""


@contextmanager
def progress_bar(stage: str, shown: bool) -> Iterator[Progress]:
    """A bar that never moves back, and is full when the block ends without an error."""
    if not shown:
        yield unseen
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| [{elapsed}<{remaining}]"
    with tqdm(desc=stage, total=1000, bar_format=layout, miniters=0) as bar:

        def show(share: float) -> None:
            bar.update(max(int(bar.total * min(share, 1)) - bar.n, 0))

        yield show
        show(1)


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """The progress of the work between two shares of the whole."""
    return lambda share: progress(start + (end - start) * min(share, 1))


def digits_gained(error: float, goal: float) -> float:
    """The share of the way that an error has come from 1 to its goal, by its logarithm."""
    return 1.0 if error <= goal else math.log(error) / math.log(goal) if error < 1 else 0.0
