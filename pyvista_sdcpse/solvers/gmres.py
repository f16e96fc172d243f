"""What `backend="scipy"` runs: GMRES or CG on threads, preconditioned by multigrid or SuperLU."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from .layout import ONE_PROCESS
from .multigrid import Factorisation, Multigrid, product

Product = Callable[[np.ndarray], np.ndarray]


class ScipyEngine:
    """One cycle of GMRES, for rows of unit size; of CG, if `weights` make them symmetric."""

    def __init__(
        self,
        matrix: sparse.csr_array,
        direct: bool,
        block: int,
        length: int,
        weights: np.ndarray | None = None,
    ) -> None:
        self._matrix, self._direct, self._length, self._weights = matrix, direct, length, weights
        self.inverse = Factorisation(matrix) if direct else Multigrid(matrix, block, weights)
        self.iterations, self.reason, self.nbytes = 0, self.inverse.name, self.inverse.nbytes

    def cycle(
        self,
        rhs: np.ndarray,
        reduction: float,
        nearby: Product | None,
        watch: Callable[[float], None],
    ) -> np.ndarray:
        """Reduce the residual of a unit `rhs` by `reduction`, or as far as one cycle can."""
        if self._direct and nearby is None:
            self.iterations = 1
            return self.inverse.apply(rhs)
        maps = self.inverse.apply, nearby or partial(product, self._matrix)
        if self._weights is None:
            found = gmres_cycle(*maps, rhs, reduction, self._length, watch)
        else:
            found = conjugate_gradients(*maps, rhs, reduction, self._length, watch, self._weights)
        solution, self.iterations = found
        return solution

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        """One application of the preconditioner."""
        return self.inverse.apply(rhs)


def conjugate_gradients(
    precondition: Product,
    multiply: Product,
    rhs: np.ndarray,
    reduction: float,
    length: int,
    watch: Callable[[float], None],
    weights: np.ndarray,
) -> tuple[np.ndarray, int]:
    """Like `gmres_cycle`."""
    solution, residual, step, before = np.zeros(len(rhs)), rhs.copy(), np.zeros(len(rhs)), 1.0
    for count in range(1, length + 1):  # noqa: B007
        guess = precondition(residual)
        overlap = np.einsum("i,i,i->", weights, guess, residual)
        step *= overlap / before
        step += guess
        image, before = multiply(step), overlap
        energy = np.einsum("i,i,i->", weights, step, image)
        if not energy > 0:
            break
        solution += overlap / energy * step
        residual -= overlap / energy * image
        watch(size := ONE_PROCESS.norm(residual))
        if size <= reduction:
            break
    return solution, count


def gmres_cycle(
    precondition: Product,
    multiply: Product,
    rhs: np.ndarray,
    reduction: float,
    length: int,
    watch: Callable[[float], None],
) -> tuple[np.ndarray, int]:
    """The solution for a unit `rhs` after up to `length` iterations, and their number."""
    basis, hessenberg = np.empty((length + 1, len(rhs))), np.zeros((length + 1, length))
    basis[0] = rhs
    # The left null vector of the Hessenberg matrix, whose length gives the residual.
    null = np.ones(length + 1)
    steps = []
    for count in range(1, length + 1):
        steps.append(x := precondition(basis[count - 1]))
        column = _extend(basis[: count + 1], multiply(x))
        if not np.isfinite(column).all():
            return np.zeros(len(rhs)), count
        hessenberg[: count + 1, count - 1] = column
        null[count] = -(null[:count] @ column[:count]) / max(column[count], 1e-100)
        watch(residual := 1 / float(np.linalg.norm(null[: count + 1])))
        if residual <= reduction:
            break
    weights = np.linalg.lstsq(hessenberg[: count + 1, :count], np.eye(count + 1)[0])[0]
    solution = np.zeros(len(rhs))
    for weight, step in zip(weights, steps, strict=True):
        solution += np.multiply(step, weight, out=step)
    return solution, count


def _extend(basis: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Put the vector's remainder in the last row, by classical Gram-Schmidt; its coordinates."""
    overlaps = np.einsum("kn,n->k", basis[:-1], vector)
    norm = ONE_PROCESS.norm(rest := vector - np.einsum("k,kn->n", overlaps, basis[:-1]))
    np.multiply(rest, 1 / (norm or 1.0), out=basis[-1])
    return np.append(overlaps, norm)
