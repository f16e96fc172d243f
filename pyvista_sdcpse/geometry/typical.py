"""Typical residuals of a whole cloud, from which thresholds are set.

A process that holds only a part of the cloud must be told them, or its verdicts would differ.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Residuals(NamedTuple):
    """One for each point, and the quantile of them that was asked for."""

    points: np.ndarray
    values: np.ndarray
    share: float


@dataclass(frozen=True)
class Ledger:
    """By name: the residuals that a part has, and the whole cloud's quantiles, once known."""

    seen: dict[str, Residuals] = field(default_factory=dict)
    agreed: dict[str, float] = field(default_factory=dict)


_ledger: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def keeping(ledger: Ledger) -> Iterator[None]:
    """Treat the clouds that are prepared inside the block as parts of a larger one."""
    token = _ledger.set(ledger)
    try:
        yield
    finally:
        _ledger.reset(token)


def quantile(values: np.ndarray, share: float = 0.5) -> float:
    """The value with this share of the others below it; much quicker than interpolating."""
    place = int(share * (len(values) - 1))
    return float(np.partition(values, place)[place])


def typical(name: str, points: np.ndarray, values: np.ndarray, share: float = 0.5) -> float:
    """A quantile of the points' residuals, over the whole cloud."""
    ledger = _ledger.get() or Ledger()
    if name in ledger.agreed:
        return ledger.agreed[name]
    ledger.seen[name] = Residuals(points, values, share)
    return quantile(values, share)
