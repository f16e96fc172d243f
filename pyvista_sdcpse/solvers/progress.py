"""The progress of work whose number of steps is not known beforehand."""

import math

from ..compiled.threads import Progress, progress_bar, unseen

__all__ = ["Progress", "digits_gained", "part_of", "progress_bar", "unseen"]


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """The progress of the work between two shares of the whole."""
    return lambda share: progress(start + (end - start) * min(share, 1))


def digits_gained(error: float, goal: float) -> float:
    """The share of the way that an error has come from 1 to its goal, by its logarithm."""
    return 1.0 if error <= goal else math.log(error) / math.log(goal) if error < 1 else 0.0
