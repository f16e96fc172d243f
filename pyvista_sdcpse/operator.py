"""Sparse weights and their algebra."""

import math
import numbers
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, hstack, issparse, vstack

from .compiled.csr import multiply
from .errors import SurfaceError
from .options import real_array
from .storage import load_operator, save_operator


class Operator:
    """A linear map between fields on one cloud.

    ``op @ field`` applies it; trailing axes of the field are more fields. Operators add, subtract,
    scale by a number, and compose with ``@``, also with SciPy's sparse matrices. The rows and
    columns of unusable points are empty.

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
        self._components, self._symmetric = components, False

    def _marked(self, symmetric: bool) -> "Operator":
        """Note whether the matrix is symmetric by construction, for PETSc to be told."""
        self._symmetric = symmetric
        return self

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
        if issparse(field):
            field = _as_operator(field, arguments, arguments if _is_square(field) else 1)
        if isinstance(field, Operator):
            if (self.shape[1], arguments) != (field.shape[0], field._components[0]):
                raise SurfaceError(
                    f"Cannot compose operators of shapes {self.shape} and {field.shape}."
                )
            return Operator(self._matrix @ field._matrix, (results, field._components[1]))
        values = _unmasked(field)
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

    def __rmatmul__(self, matrix: Any) -> "Operator":
        if not issparse(matrix):
            return NotImplemented
        results = self._components[0]
        return _as_operator(matrix, results if _is_square(matrix) else 1, results) @ self

    def matvec(self, vector: np.ndarray) -> np.ndarray:
        """The product with a flat vector, for `scipy.sparse.linalg.aslinearoperator`."""
        return multiply(self._matrix, _unmasked(vector))

    def rmatvec(self, vector: np.ndarray) -> np.ndarray:
        """The transpose's product with a flat vector."""
        return self._matrix.T @ _unmasked(vector)

    def __add__(self, other: Any) -> "Operator":
        if _is_matrix(other):
            other = _as_operator(other, *self._components)
        if not isinstance(other, Operator):
            return NotImplemented
        if (self.shape, self._components) != (other.shape, other._components):
            raise SurfaceError(
                f"Cannot add operators of shapes {self.shape} and {other.shape}. "
                "Both must act on the same cloud, between the same kinds of field."
            )
        total = Operator(self._matrix + other._matrix, self._components)
        return total._marked(self._symmetric and other._symmetric)

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Operator":
        if _is_matrix(other):
            other = _as_operator(other, *self._components)
        return self + -other if isinstance(other, Operator) else NotImplemented

    def __rsub__(self, other: Any) -> "Operator":
        return (-self).__add__(other)

    def __mul__(self, number: float) -> "Operator":
        if not isinstance(number, numbers.Real):
            return NotImplemented
        return Operator(self._matrix * float(number), self._components)._marked(self._symmetric)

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
        from .petsc.arrays import marked, to_mat

        return marked(to_mat(self._matrix), self._symmetric)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned `.npz` file under exactly this name, whole or not at all."""
        save_operator(path, self._matrix, self._components)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Operator":
        """Read what `save` wrote. A truncated, foreign or newer file raises `SurfaceError`."""
        return cls(*load_operator(path))


def _unmasked(field: Any) -> np.ndarray:
    return real_array(field, "field") if np.ma.isMaskedArray(field) else np.asarray(field)


def _is_matrix(value: Any) -> bool:
    return (issparse(value) or isinstance(value, np.ndarray)) and value.ndim == 2


def _is_square(matrix: Any) -> bool:
    """A square factor keeps the kind of a field. Any other is taken to map it to a scalar one."""
    return matrix.shape[0] == matrix.shape[-1]


def _as_operator(matrix: Any, results: int, arguments: int) -> Operator:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise SurfaceError("An operator combines only with a real matrix. Use its to_scipy().")
    return Operator(matrix, (results, arguments))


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
