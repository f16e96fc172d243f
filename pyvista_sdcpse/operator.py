"""Sparse weights and their algebra."""

import math
import numbers
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, hstack, vstack

from .compiled.csr import multiply
from .errors import SurfaceError
from .options import real_array
from .storage import load_operator, save_operator


class Operator:
    """A linear map between fields on one cloud.

    ``op @ field`` applies it; trailing axes of the field are more fields. Operators add, subtract,
    scale by a number, and compose with ``@``. The rows and columns of unusable points are empty.

    Parameters
    ----------
    matrix : sparse matrix
        The weights, with the components of a vector field interleaved.
    components : (int, int)
        Those of the result and of the argument; 1 is a scalar field.
    """

    __array_ufunc__ = None  # so that NumPy's scalars leave `number * operator` to this class

    def __init__(self, matrix: Any, components: tuple[int, int] = (1, 1)) -> None:
        self._matrix = csr_array(matrix, dtype=float)
        self._components = components

    @property
    def shape(self) -> tuple[int, int]:
        """That of the matrix: (3n, n) for a gradient in 3D."""
        return self._matrix.shape

    @property
    def dtype(self) -> np.dtype:
        """Always float64."""
        return self._matrix.dtype

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<Operator of shape ({rows}, {columns}) with {self._matrix.nnz} weights>"

    def __matmul__(self, field: "ArrayLike | Operator") -> Any:
        results, arguments = self._components
        if isinstance(field, Operator):
            if (self.shape[1], arguments) != (field.shape[0], field._components[0]):
                raise SurfaceError(
                    f"Cannot compose operators of shapes {self.shape} and {field.shape}."
                )
            return Operator(self._matrix @ field._matrix, (results, field._components[1]))
        values = real_array(field, "field") if np.ma.isMaskedArray(field) else np.asarray(field)
        if values.dtype.kind not in "biufc":
            raise SurfaceError("An operator acts on an array of numbers, such as mesh['name'].")
        n = self.shape[1] // arguments
        wanted = (n, arguments) if arguments > 1 else (n,)
        if values.shape == (self.shape[1],):
            values = values.reshape(wanted)
        if values.shape[: len(wanted)] != wanted:
            raise SurfaceError(
                f"The field has shape {values.shape}, but the operator acts on {n} points. "
                f"Give a field whose shape starts with {wanted}."
            )
        more = values.shape[len(wanted) :]
        flat = values.reshape(self.shape[1], math.prod(more)) if more else values.ravel()
        result = (self.shape[0] // results, results) if results > 1 else (self.shape[0],)
        return multiply(self._matrix, flat).reshape(*result, *more)

    def matvec(self, vector: np.ndarray) -> np.ndarray:
        """The product with a flat vector, for `scipy.sparse.linalg.aslinearoperator`."""
        return multiply(self._matrix, np.asarray(vector))

    def rmatvec(self, vector: np.ndarray) -> np.ndarray:
        """The transpose's product with a flat vector."""
        return self._matrix.T @ vector

    def __add__(self, other: "Operator") -> "Operator":
        if not isinstance(other, Operator):
            return NotImplemented
        if (self.shape, self._components) != (other.shape, other._components):
            raise SurfaceError(
                f"Cannot add operators of shapes {self.shape} and {other.shape}. "
                "Both must act on the same cloud, between the same kinds of field."
            )
        return Operator(self._matrix + other._matrix, self._components)

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -other if isinstance(other, Operator) else NotImplemented

    def __mul__(self, number: float) -> "Operator":
        if not isinstance(number, numbers.Real):
            return NotImplemented
        return Operator(self._matrix * float(number), self._components)

    __rmul__ = __mul__

    def __truediv__(self, number: float) -> "Operator":
        return self * (1 / number) if isinstance(number, numbers.Real) else NotImplemented

    def __neg__(self) -> "Operator":
        return self * -1.0

    def to_scipy(self) -> csr_array:
        """A copy of the matrix, with the components of a vector field interleaved."""
        return self._matrix.copy()

    def to_petsc(self) -> Any:
        """A new, assembled `PETSc.Mat` of type AIJ, on this process alone."""
        from .petsc import to_mat

        return to_mat(self._matrix)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned `.npz` file under exactly this name, whole or not at all."""
        save_operator(path, self._matrix, self._components)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Operator":
        """Read what `save` wrote. A truncated, foreign or newer file raises `SurfaceError`."""
        return cls(*load_operator(path))


def to_vectors(parts: Sequence[csr_array]) -> Operator:
    """The operator whose result has one component from each square matrix."""
    return Operator(vstack(parts, format="csr")[_interleaving(parts)], (len(parts), 1))


def from_vectors(parts: Sequence[csr_array]) -> Operator:
    """The operator that sums each square matrix's product with one component."""
    matrix = hstack(parts, format="csr")[:, _interleaving(parts)]
    matrix.sort_indices()
    return Operator(matrix, (1, len(parts)))


def _interleaving(parts: Sequence[csr_array]) -> np.ndarray:
    return np.arange(len(parts) * parts[0].shape[0]).reshape(len(parts), -1).T.ravel()
