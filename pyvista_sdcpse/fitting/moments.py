"""Moment matrices of a batch of points, and their solution, on `Lanes`.

Both the kernels and the jets are weighted polynomial fits, so both are built from these.
"""

import numpy as np

from ..compiled.jit import inner
from ..compiled.lanes import BLOCK, fold, load, load_block, magnitude, splat, sqrt, store, where

# A monomial whose pivot is below this share of its diagonal repeats the earlier ones on the
# support, and is left out. Higher loses accuracy at order 6; lower lets rounding through.
SMALLEST_PIVOT = 1e-13


@inner
def sum_moments(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    count: int,
    dim: int,
    degree: int,
    moments: np.ndarray,
) -> None:
    """Σ w x^a y^b z^c over `count` samples, up to `degree`, in lexicographic order.

    The weights must be zero from `count` to the end of its block.
    """
    for first in range(0, max(count, 1), BLOCK):
        xs, ys, zs = load_block(x, first), load_block(y, first), load_block(z, first)
        term_x = load_block(weights, first)
        slot = 0
        for a in range(degree + 1):
            term_y = term_x
            for b in range(degree - a + 1 if dim > 1 else 1):
                term = term_y
                for _ in range(degree - a - b + 1 if dim > 2 else 1):
                    store(moments, slot, load(moments, slot) + fold(term) if first else fold(term))
                    term *= zs
                    slot += 1
                term_y *= ys
            term_x *= xs


@inner
def factorize(
    moments: np.ndarray, products: np.ndarray, lower: np.ndarray, ridge: np.ndarray | None = None
) -> None:
    """Cholesky factor of the matrix moments[products], with the diagonal stored inverted.

    `ridge` is added to the diagonal, in units of the total weight.
    """
    size = len(products)
    for j in range(size):
        diagonal = load(moments, products[j, j])
        pivot = diagonal
        if ridge is not None:
            pivot += ridge[j] * load(moments, 0)
        for k in range(j):
            pivot -= load(lower, j * size + k) * load(lower, j * size + k)
        inverse = where(pivot > SMALLEST_PIVOT * diagonal, 1.0 / sqrt(pivot), 0.0)
        store(lower, j * size + j, inverse)
        # Two rows at a time share their loads and overlap their latencies.
        for i in range(j + 1, size, 2):
            below = min(i + 1, size - 1)
            first, second = load(moments, products[i, j]), load(moments, products[below, j])
            for k in range(j):
                shared = load(lower, j * size + k)
                first -= load(lower, i * size + k) * shared
                second -= load(lower, below * size + k) * shared
            store(lower, i * size + j, first * inverse)
            store(lower, below * size + j, second * inverse)


@inner
def solve(lower: np.ndarray, size: int, vector: np.ndarray) -> None:
    """Solve in place. Slot `size` receives the defect of the equations that were left out."""
    defect = splat(0.0)
    for i in range(size):
        rest = load(vector, i)
        for k in range(i):
            rest -= load(lower, i * size + k) * load(vector, k)
        inverse = load(lower, i * size + i)
        defect += where(inverse > 0.0, 0.0, magnitude(rest))
        store(vector, i, rest * inverse)
    for i in range(size - 1, -1, -1):
        value = load(vector, i) * load(lower, i * size + i)
        store(vector, i, value)
        for k in range(i):
            store(vector, k, load(vector, k) - load(lower, i * size + k) * value)
    store(vector, size, defect)
