"""An operator whose rows are spread over the ranks."""

import os
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, issparse

from ..collective import Collective
from ..errors import SurfaceError
from ..operator import Algebra, Operator
from ..petsc.arrays import assemble, local_rows, to_array, to_vec
from ..petsc.library import load_petsc
from ..solvers.layout import interleaved
from .partition import Part


class DistributedOperator(Algebra):
    """An `Operator` under MPI. All ranks must take part in whatever is done with it.

    It acts on vectors from `scatter`, and on arrays in the order of the share's `points`. Operators
    add, subtract, scale by a number, and compose with ``@``, also with SciPy matrices that act on
    each rank's own points.
    """

    def __init__(
        self, ranks: Collective, part: Part, rows: Any, components: tuple[int, int]
    ) -> None:
        super().__init__(rows, components)  # this rank's, with global column numbers
        self._ranks, self._part = ranks, part

    def _like(self, matrix: Any, components: tuple[int, int]) -> Self:
        return type(self)(self._ranks, self._part, matrix, components)

    def _from_scipy(self, matrix: Any, components: tuple[int, int]) -> Self:
        wanted = tuple(count * len(self._part.indices) for count in components)
        with self._ranks.together():
            rows = super()._from_scipy(matrix, components)._matrix
            if rows.shape != wanted:
                raise SurfaceError(f"Give a matrix of shape {wanted} here, not {rows.shape}.")
        starts = self._ranks.starts(rows.shape[1])
        arrays = rows.data, rows.indices.astype(np.int64) + starts[self._ranks.rank], rows.indptr
        return self._like(csr_array(arrays, (rows.shape[0], starts[-1])), components)

    def _require(self, other: Algebra, fits: bool, verb: str) -> None:
        super()._require(other, fits and getattr(other, "_part", None) is self._part, verb)

    def _times(self, other: Any) -> csr_array:
        return local_rows(self._mat.matMult(other._mat))

    @property
    def shape(self) -> tuple[int, int]:
        """That of the whole matrix."""
        return self._components[0] * self._part.total, self._matrix.shape[1]

    @property
    def T(self) -> "DistributedOperator":
        """The transpose."""
        rows = local_rows(self._mat.transpose(load_petsc().Mat()))
        return self._like(rows, self._components[::-1])._marked(self._symmetric)

    def __repr__(self) -> str:
        return f"<Operator of shape {self.shape} on {self._ranks.size} ranks>"

    def to_petsc(self) -> Any:
        """A new, assembled, parallel `PETSc.Mat` of type AIJ, numbered as `scatter`'s vectors."""
        return self._to_mat(diagonal=self.shape[0] == self.shape[1])

    def to_scipy(self) -> csr_array | None:
        """The whole matrix in the input's order on rank 0, and None elsewhere."""
        ranks, rows = self._ranks, self._matrix
        indices = ranks.collect(self._part.indices)
        lengths = ranks.collect(np.diff(rows.indptr).astype(np.int64))
        columns, weights = ranks.collect(rows.indices.astype(np.int64)), ranks.collect(rows.data)
        if ranks.rank:
            return None
        results, arguments = (interleaved(indices, count) for count in self._components)
        return csr_array((weights, (np.repeat(results, lengths), arguments[columns])), self.shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole operator from rank 0, for `Operator.load`."""
        matrix = self.to_scipy()
        with self._ranks.together():
            if matrix is not None:
                Operator(matrix, self._components).save(path)

    @cached_property
    def _mat(self) -> Any:
        # With no stored diagonal, NaN at an unusable point stays out of a product.
        return self._to_mat(diagonal=False)

    def _to_mat(self, diagonal: bool) -> Any:
        own = self._components[1] * len(self._part.indices)
        kind = self._components, self._symmetric
        return assemble(self._matrix, self._ranks.comm, own, diagonal, *kind)

    def __matmul__(self, vec: Any) -> Any:
        if issparse(vec) or isinstance(vec, Algebra):
            return self._composed(vec)
        is_vec = isinstance(vec, load_petsc().Vec)
        with self._ranks.together():
            flat, shape = self._flattened(to_array(vec) if is_vec else vec, len(self._part.indices))
        self._ranks.agree(field=("a Vec" if is_vec else "an array", shape[1:]))
        product, columns = self._mat.createVecLeft(), np.atleast_2d(flat.T)
        results = np.empty((product.getLocalSize(), len(columns)))
        for column, result in zip(columns, results.T, strict=True):
            self._mat.mult(to_vec(column, self._mat), product)
            result[:] = to_array(product)
        return product if is_vec else results.reshape(shape)
