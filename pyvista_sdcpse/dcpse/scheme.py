"""What a kernel is asked for: derivatives, a window, and the supports that it acts on."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..fitting import monomials

# A linear differential operator: coefficients by multi-index.
Derivative = Mapping[tuple[int, ...], float]

# The moment conditions that could not be imposed may be off by this much before a row fails.
LARGEST_DEFECT = 1e-3


@dataclass(frozen=True)
class Scheme:
    """Derivatives of one total order, which share a moment matrix."""

    derivatives: tuple[Derivative, ...]
    degree: int  # of the monomials: |α| + r - 1
    lowest: int  # the paper's β_min
    layers: int  # N_n
    window: np.ndarray  # values at even steps of the distance over the cutoff, from 0 to 1
    functions: Callable[[np.ndarray, int], np.ndarray] | None = None

    @property
    def dim(self) -> int:
        """The dimension of the embedding space."""
        return len(next(iter(self.derivatives[0])))

    @property
    def total_order(self) -> int:
        """|α|."""
        return sum(next(iter(self.derivatives[0])))

    @property
    def exponents(self) -> np.ndarray:
        """Those of the monomials whose moments are prescribed."""
        return monomials.exponents(self.dim, self.degree, self.lowest)

    @property
    def targets(self) -> np.ndarray:
        """The prescribed moments, α! e_α, one row for each derivative."""
        return prescribed_moments(self.derivatives, self.exponents)


class Stencils(NamedTuple):
    """Where the kernels are wanted. Unless it interpolates, a centre is its own first neighbour."""

    centres: np.ndarray  # (m, 3)
    neighbors: np.ndarray  # (m, k), padded with -1
    cutoff: np.ndarray  # (m,) r_c
    normal_spacing: np.ndarray  # (m,) δn


def prescribed_moments(derivatives: tuple[Derivative, ...], exponents: np.ndarray) -> np.ndarray:
    """What each derivative makes of each monomial at the origin."""
    powers = [tuple(power) for power in exponents.tolist()]
    factorials = [math.prod(map(math.factorial, power)) for power in powers]
    found = [[terms.get(power, 0.0) for power in powers] for terms in derivatives]
    return np.array(found) * factorials


def partials(dim: int, times: int) -> list[tuple[int, ...]]:
    """The multi-indices that differentiate `times` times along each axis."""
    return [tuple(times * (axis == other) for other in range(dim)) for axis in range(dim)]
