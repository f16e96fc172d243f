"""Monomials: their exponents, their values, and where compiled code keeps their moments."""

import itertools
import math
from functools import cache

import numpy as np


@cache
def _lexicographic(dim: int, degree: int) -> tuple[tuple[int, ...], ...]:
    powers = itertools.product(range(degree + 1), repeat=dim)
    return tuple(power for power in powers if sum(power) <= degree)


@cache
def exponents(dim: int, degree: int, lowest: int = 0) -> np.ndarray:
    """The (l, dim) exponents of total degree `lowest` to `degree`: 1, x, y, x², xy, y², ..."""
    kept = [power for power in reversed(_lexicographic(dim, degree)) if sum(power) >= lowest]
    return np.array(sorted(kept, key=sum))


def ridge(dim: int, penalties: np.ndarray) -> np.ndarray:
    """Penalties by degree, over each monomial's binomial coefficient, to prefer no direction."""
    powers = exponents(dim, len(penalties) - 1)
    return np.array([penalties[sum(each)] / math.comb(sum(each), each[0]) for each in powers])


def evaluate(z: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The monomials with the given exponents at (..., dim) positions, as (..., l)."""
    table = np.ones((powers.max() + 1, *z.shape))
    for power in range(1, len(table)):
        table[power] = table[power - 1] * z
    values = table[powers[:, 0], ..., 0]
    for axis in range(1, z.shape[-1]):
        values *= table[powers[:, axis], ..., axis]
    return np.moveaxis(values, 0, -1)


@cache
def layout(dim: int, degree: int, lowest: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Lexicographic places of the monomials (l,), and of their products (l, l).

    Many products coincide, so a moment matrix needs far fewer sums than it has entries.
    """

    def places(powers: np.ndarray, top: int) -> np.ndarray:
        digits = (top + 1) ** np.arange(dim)[::-1]
        return np.searchsorted(np.array(_lexicographic(dim, top)) @ digits, powers @ digits)

    powers = exponents(dim, degree, lowest)
    return places(powers, degree), places(powers[:, None] + powers, 2 * degree)
