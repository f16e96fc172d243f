"""Sparse weights, their algebra and their file.

That is a NumPy `.npz` of plain arrays, with no pickle. Version 1 holds `format` (the text below),
`version`, `shape`, `components`, and the CSR arrays `data`, `indices` and `indptr`. Every later
release must go on reading it.
"""

import math
import numbers
import os
from collections.abc import Sequence
from typing import Any, BinaryIO, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_array, csr_array, issparse

from .atomic import atomic_path
from .compiled.csr import multiply
from .errors import SurfaceError
from .options import real_array
from .petsc.arrays import assemble

FORMAT, VERSION = "pyvista-sdcpse operator", 1  # of the file

_Kind = TypeVar("_Kind", bound="Algebra")


class Algebra:
    """What operators do alike, whether a process holds all their rows or only its own."""

    __array_ufunc__ = None  # so that NumPy's scalars leave `number * operator` to this class

    def __init__(self, matrix: Any, components: tuple[int, int] = (1, 1)) -> None:
        self._matrix = csr_array(matrix, dtype=float)
        self._components, self._symmetric = components, False

    def _marked(self, symmetric: bool) -> Self:
        """Note whether the matrix is symmetric by construction, for PETSc to be told."""
        self._symmetric = symmetric
        return self

    def _like(self, matrix: Any, components: tuple[int, int]) -> Self:
        """Another operator on the same points."""
        return type(self)(matrix, components)

    def _from_scipy(self, matrix: Any, components: tuple[int, int]) -> Self:
        """The operator of a user's matrix, which acts on this process's points."""
        if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
            raise SurfaceError("An operator combines only with a real matrix. Use its to_scipy().")
        return self._like(matrix, components)

    def _require(self, other: "Algebra", fits: bool, verb: str) -> None:
        if not fits or isinstance(self, Operator) != isinstance(other, Operator):
            raise SurfaceError(
                f"Cannot {verb} operators of shapes {self.shape} and {other.shape}. Both must act "
                "on the same cloud, or the same share of it, and their kinds of field must match."
            )

    def _times(self, other: Any) -> csr_array:
        return self._matrix @ other._matrix

    @property
    def shape(self) -> tuple[int, int]:
        """That of the whole matrix: (3n, n) for a gradient in 3D."""
        return self._matrix.shape

    def _composed(self, other: Any) -> Self:
        results, arguments = self._components
        if issparse(other):
            other = self._from_scipy(other, (arguments, arguments if _is_square(other) else 1))
        fits = (self.shape[1], arguments) == (other.shape[0], other._components[0])
        self._require(other, fits, "compose")
        return self._like(self._times(other), (results, other._components[1]))

    def _flattened(self, field: Any, n: int) -> tuple[np.ndarray, tuple[int, ...]]:
        """A field on n points as the matrix takes it, and the shape of the result."""
        values, (results, arguments) = _unmasked(field), self._components
        if values.dtype.kind not in "biufc":
            raise SurfaceError("An operator acts on an array of numbers, such as mesh['name'].")
        wanted = (n, arguments) if arguments > 1 else (n,)
        if values.shape == (n * arguments,):
            values = values.reshape(wanted)
        if values.shape[: len(wanted)] != wanted:
            raise SurfaceError(
                f"The field has shape {values.shape}, but the operator acts on {n} points. "
                f"Give a field whose shape starts with {wanted}."
            )
        more, rows = values.shape[len(wanted) :], self._matrix.shape[0]
        flat = values.reshape(n * arguments, math.prod(more)) if more else values.ravel()
        return flat, (rows // results, results, *more) if results > 1 else (rows, *more)

    def __rmatmul__(self, matrix: Any) -> Self:
        if not issparse(matrix):
            return NotImplemented
        results = self._components[0]
        left = self._from_scipy(matrix, (results if _is_square(matrix) else 1, results))
        return left._composed(self)

    def __add__(self, other: Any) -> Self:
        if _is_matrix(other):
            other = self._from_scipy(other, self._components)
        if not isinstance(other, Algebra):
            return NotImplemented
        fits = (self.shape, self._components) == (other.shape, other._components)
        self._require(other, fits, "add")
        total = self._like(self._matrix + other._matrix, self._components)
        return total._marked(self._symmetric and other._symmetric)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Self:
        if _is_matrix(other):
            other = self._from_scipy(other, self._components)
        return self + -other if isinstance(other, Algebra) else NotImplemented

    def __rsub__(self, other: Any) -> Self:
        return (-self).__add__(other)

    def __mul__(self, number: float) -> Self:
        if not isinstance(number, numbers.Real):
            return NotImplemented
        return self._like(self._matrix * float(number), self._components)._marked(self._symmetric)

    __rmul__ = __mul__

    def __truediv__(self, number: float) -> Self:
        return self * (1 / number) if isinstance(number, numbers.Real) else NotImplemented

    def __neg__(self) -> Self:
        return self * -1.0


class Operator(Algebra):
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

    @property
    def T(self) -> "Operator":
        """The transpose. With the mass M, the adjoint of A as a map of fields is M⁻¹ Aᵀ M."""
        return self._like(self._matrix.T, self._components[::-1])._marked(self._symmetric)

    @property
    def dtype(self) -> np.dtype:
        """Always float64."""
        return self._matrix.dtype

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<Operator of shape ({rows}, {columns}) with {self._matrix.nnz} weights>"

    def __matmul__(self, field: "ArrayLike | Operator") -> Any:
        if issparse(field) or isinstance(field, Algebra):
            return self._composed(field)
        flat, shape = self._flattened(field, self.shape[1] // self._components[1])
        return multiply(self._matrix, flat).reshape(shape)

    def matvec(self, vector: np.ndarray) -> np.ndarray:
        """The product with a flat vector, for `scipy.sparse.linalg.aslinearoperator`."""
        return multiply(self._matrix, _unmasked(vector))

    def rmatvec(self, vector: np.ndarray) -> np.ndarray:
        """The transpose's product with a flat vector."""
        return self._matrix.T @ _unmasked(vector)

    def to_scipy(self) -> csr_array:
        """A copy of the matrix, with the components of a vector field interleaved."""
        return self._matrix.copy()

    def to_petsc(self) -> Any:
        """A new, assembled `PETSc.Mat` of type AIJ, on this process alone."""
        (rows, columns), kind = self.shape, (self._components, self._symmetric)
        return assemble(self._matrix, None, columns, rows == columns, *kind)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned `.npz` file under exactly this name, whole or not at all."""
        arrays = {key: getattr(self._matrix, key) for key in ("shape", "data", "indices", "indptr")}
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez(file, format=FORMAT, version=VERSION, components=self._components, **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Operator":
        """Read what `save` wrote. A truncated, foreign or newer file raises `SurfaceError`."""
        with open(path, "rb") as file:
            try:
                return cls(*_read(file))
            except SurfaceError as error:
                raise SurfaceError(f"{path} {error}") from None
            except Exception as error:  # NumPy and zipfile raise many unrelated types.
                raise SurfaceError(
                    f"{path} is truncated or damaged ({error}). Build and save the operator again."
                ) from None


def _unmasked(field: Any) -> np.ndarray:
    return real_array(field, "field") if np.ma.isMaskedArray(field) else np.asarray(field)


def _is_matrix(value: Any) -> bool:
    return (issparse(value) or isinstance(value, np.ndarray)) and value.ndim == 2


def _is_square(matrix: Any) -> bool:
    """A square factor keeps the kind of a field. Any other is taken to map it to a scalar one."""
    return matrix.shape[0] == matrix.shape[-1]


def block(rows: Sequence[Sequence[_Kind | None]]) -> _Kind:
    """Join s × s operators on scalar fields into one on (n, s) fields, with species interleaved.

    Its `Mat` has the block size s, so that `-pc_type fieldsplit` finds the species.

    Parameters
    ----------
    rows : nested list of Operator or None
        `rows[i][j]` is what species j adds to species i. All are of one cloud, or of one share.

    Examples
    --------
    >>> import pyvista as pv, pyvista_sdcpse as sd
    >>> laplacian = sd.Surface(pv.Icosphere(nsub=3).points).laplace_beltrami()
    >>> sd.block([[laplacian, None], [None, 20 * laplacian]]).shape
    (1284, 1284)
    """
    s = len(rows) if isinstance(rows, Sequence) else 0
    if not s or not all(isinstance(row, Sequence) and len(row) == s for row in rows):
        raise SurfaceError("block takes s lists of s entries, such as [[a, None], [None, b]].")
    parts = {(i, j): op for i, j in np.ndindex(s, s) if (op := rows[i][j]) is not None}
    if not parts or not all(isinstance(op, Algebra) for op in parts.values()):
        raise SurfaceError(
            "The entries of a block are operators or None, and not all None. For a SciPy matrix, "
            "give sd.Operator(matrix), or on a share, 0 * operator + matrix."
        )
    first = next(iter(parts.values()))
    for op in parts.values():
        fits = op.shape == first.shape == op.shape[::-1] and op._components == (1, 1)
        first._require(op, fits, "join, as square blocks on scalar fields,")
    nothing = csr_array(first._matrix.shape)
    joined = interleaved([[nothing if op is None else op._matrix for op in row] for row in rows])
    symmetric = all(op._symmetric and op is rows[j][i] for (i, j), op in parts.items())
    return first._like(joined._matrix, (s, s))._marked(symmetric)


def interleaved(rows: Sequence[Sequence[csr_array]]) -> Operator:
    """The operator in which `rows[i][j]` takes component j of a field to component i."""
    matrix = block_array(rows, format="csr")
    results, arguments = components = len(rows), len(rows[0])
    if results > 1:
        matrix = matrix[np.arange(matrix.shape[0]).reshape(results, -1).T.ravel()]
    if arguments > 1:
        matrix = matrix[:, np.arange(matrix.shape[1]).reshape(arguments, -1).T.ravel()]
        matrix.sort_indices()
    return Operator(matrix, components)


def _read(file: BinaryIO) -> tuple[csr_array, tuple[int, int]]:
    """A saved matrix and its components, checked throughout: compiled code trusts the indices."""
    foreign = SurfaceError("is not a saved operator. Give a file written by Operator.save.")
    if not b"PK\x03\x04".startswith(file.read(4)):
        raise foreign
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        # NumPy would trust a damaged header, and stop reading short of the checksum.
        if member := arrays.zip.testzip():
            raise ValueError(f"{member} fails its checksum")
        if "format" not in arrays or str(arrays["format"]) != FORMAT:
            raise foreign
        if (version := int(arrays["version"])) > VERSION:
            raise SurfaceError(
                f"has format version {version}, newer than this release reads ({VERSION}). "
                "Upgrade pyvista-sdcpse."
            )
        rows, columns = map(int, arrays["shape"])
        results, arguments = map(int, arrays["components"])
        data, indices, indptr = arrays["data"], arrays["indices"], arrays["indptr"]
    if min(results, arguments, version) < 1 or rows % results or columns % arguments:
        raise ValueError("its header is inconsistent")
    if (data.dtype.kind, indices.dtype.kind, indptr.dtype.kind) != ("f", "i", "i"):
        raise ValueError("its arrays have the wrong types")
    matrix = csr_array((data, indices, indptr), shape=(rows, columns))
    matrix.check_format(full_check=True)
    return matrix, (results, arguments)
