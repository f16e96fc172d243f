"""An operator whose rows are spread over the ranks."""

import numbers
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..errors import SurfaceError
from ..operator import Operator
from ..petsc.arrays import assemble, local_rows, marked
from ..petsc.library import load_petsc
from .layout import interleaved
from .partition import Part
from .ranks import collect, together


def empty_points(rows: csr_array, results: int = 1) -> np.ndarray:
    """The mask of the points whose `results` rows hold at most a zero."""
    short = np.flatnonzero(np.diff(rows.indptr) <= 1)
    empty = np.zeros(rows.shape[0], bool)
    empty[short] = rows[short].sum(axis=1) == 0
    return np.logical_and.reduce(empty.reshape(-1, results), axis=1)


@dataclass(frozen=True, repr=False, eq=False)
class DistributedOperator:
    """An `Operator` under MPI. It acts on vectors from `scatter`, and all ranks must take part.

    Operators add, subtract, scale by a number, and compose with ``@``.
    """

    _comm: Any
    _part: Part
    _rows: csr_array  # this rank's, with global column numbers
    _components: tuple[int, int]
    _symmetric: bool = False

    __array_ufunc__ = None  # so that NumPy's scalars leave `number * operator` to this class

    @property
    def shape(self) -> tuple[int, int]:
        """That of the whole matrix."""
        return self._components[0] * int(self._part.starts[-1]), self._rows.shape[1]

    def __repr__(self) -> str:
        return f"<Operator of shape {self.shape} on {self._comm.size} ranks>"

    def to_petsc(self) -> Any:
        """A new, assembled, parallel `PETSc.Mat` of type AIJ, numbered as `scatter`'s vectors."""
        return marked(self._to_mat(diagonal=self.shape[0] == self.shape[1]), self._symmetric)

    def to_scipy(self) -> csr_array | None:
        """The whole matrix in the input's order on rank 0, and None elsewhere."""
        comm, rows = self._comm, self._rows
        indices = collect(comm, self._part.indices)
        lengths = collect(comm, np.diff(rows.indptr).astype(np.int64))
        columns, weights = collect(comm, rows.indices.astype(np.int64)), collect(comm, rows.data)
        if comm.rank:
            return None
        results, arguments = (interleaved(indices, count) for count in self._components)
        return csr_array((weights, (np.repeat(results, lengths), arguments[columns])), self.shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole operator from rank 0, for `Operator.load`."""
        matrix = self.to_scipy()
        with together(self._comm):
            if matrix is not None:
                Operator(matrix, self._components).save(path)

    @cached_property
    def _mat(self) -> Any:
        # With no stored diagonal, NaN at an unusable point stays out of a product.
        return self._to_mat(diagonal=False)

    def _to_mat(self, diagonal: bool) -> Any:
        own_columns = self._components[1] * len(self._part.rows)
        return assemble(self._rows, self._comm, own_columns, diagonal)

    def __matmul__(self, vec: Any) -> Any:
        if isinstance(vec, DistributedOperator):
            self._require(vec, self._components[1] == vec._components[0], "compose")
            rows = local_rows(self._mat.matMult(vec._mat))
            components = self._components[0], vec._components[1]
            return DistributedOperator(self._comm, self._part, rows, components)
        with together(self._comm):
            wanted = self._components[1] * len(self._part.rows), self.shape[1]
            if not isinstance(vec, load_petsc().Vec) or vec.getSizes() != wanted:
                raise SurfaceError(
                    f"A distributed operator acts on a PETSc.Vec of {wanted[1]} entries, laid out "
                    "as its rows are. Make one with scatter(field)."
                )
        result = self._mat.createVecLeft()
        self._mat.mult(vec, result)
        return result

    def _require(self, other: "DistributedOperator", fits: bool, verb: str) -> None:
        if not fits or other._part is not self._part:
            raise SurfaceError(
                f"Cannot {verb} operators of shapes {self.shape} and {other.shape}. Both must "
                "come from one call of distribute, and their kinds of field must match."
            )

    def __add__(self, other: "DistributedOperator") -> "DistributedOperator":
        if not isinstance(other, DistributedOperator):
            return NotImplemented
        self._require(other, self._components == other._components, "add")
        symmetric = self._symmetric and other._symmetric
        return replace(self, _rows=self._rows + other._rows, _symmetric=symmetric)

    def __sub__(self, other: "DistributedOperator") -> "DistributedOperator":
        return self + -other if isinstance(other, DistributedOperator) else NotImplemented

    def __mul__(self, number: float) -> "DistributedOperator":
        if not isinstance(number, numbers.Real):
            return NotImplemented
        return replace(self, _rows=self._rows * float(number))

    __rmul__ = __mul__

    def __truediv__(self, number: float) -> "DistributedOperator":
        return self * (1 / number) if isinstance(number, numbers.Real) else NotImplemented

    def __neg__(self) -> "DistributedOperator":
        return self * -1.0
