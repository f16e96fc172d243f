"""SciPy matrices and NumPy arrays, to and from PETSc."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import SurfaceError
from .library import load_petsc, petsc_comm, ranks_of


def to_mat(matrix: Any) -> Any:
    """Copy a sparse matrix into an assembled, sequential AIJ `PETSc.Mat`.

    A square matrix has every diagonal entry stored, even a zero, as `Mat.shift`, `Mat.zeroRows`
    and the factorisations require.

    Parameters
    ----------
    matrix : scipy.sparse array
        It is not changed.

    Returns
    -------
    PETSc.Mat
        On `COMM_SELF`, also under `mpiexec`.
    """
    csr = sparse.csr_array(matrix)
    return assemble(csr, None, csr.shape[1], csr.shape[0] == csr.shape[1])


def assemble(
    rows: sparse.csr_array,
    comm: Any,
    own_columns: int,
    diagonal: bool = True,
    blocks: tuple[int, int] = (1, 1),
    symmetric: bool = False,
) -> Any:
    """An AIJ `PETSc.Mat` from each rank's rows, whose columns have global numbers.

    `own_columns` is this rank's part of a vector that the matrix acts on. With `diagonal`, every
    diagonal entry is stored. `blocks` are the entries for each point of a result and an argument.
    A `symmetric` matrix is marked, so that CG, Cholesky and SLEPc can know.
    """
    PETSc, ranks = load_petsc(), ranks_of(comm)
    first, total = ranks.starts(rows.shape[0])[[ranks.rank, -1]].tolist()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    if diagonal and not rows.diagonal(first).all():
        rows = _with_stored_diagonal(rows, first)
    if (entries := ranks.max(max(rows.nnz, rows.shape[1], total))) > np.iinfo(PETSc.IntType).max:
        raise SurfaceError(
            f"A matrix with {entries:,} entries is too large for this PETSc's 32-bit indices. "
            "Distribute it over more ranks, or configure PETSc with --with-64-bit-indices."
        )
    arrays = (
        rows.indptr.astype(PETSc.IntType, copy=False),
        rows.indices.astype(PETSc.IntType, copy=False),
        rows.data.astype(PETSc.ScalarType, copy=False),
    )
    sizes = (rows.shape[0], total), (own_columns, rows.shape[1])
    mat = PETSc.Mat().createAIJ(sizes, blocks, csr=arrays, comm=petsc_comm(comm))
    mat.assemble()
    if symmetric:
        mat.setOption(mat.Option.SYMMETRIC, True)
        mat.setOption(mat.Option.HERMITIAN, True)
    return mat


def _with_stored_diagonal(rows: sparse.csr_array, first: int) -> sparse.csr_array:
    # Adding matrices would drop the zeros; converting from triplets keeps them.
    entries, own = rows.tocoo(), np.arange(rows.shape[0])
    where = np.r_[entries.row, own], np.r_[entries.col, own + first]
    return sparse.csr_array((np.r_[entries.data, np.zeros(len(own))], where), rows.shape)


def square_mat(operator: Any) -> Any:
    """A `PETSc.Mat` as it is, or a new one from an `Operator` or a SciPy matrix."""
    if isinstance(operator, load_petsc().Mat):
        mat = operator
    elif hasattr(operator, "to_petsc"):
        mat = operator.to_petsc()
    elif sparse.issparse(operator):
        mat = to_mat(operator)
    else:
        raise SurfaceError(
            "Expected an Operator, a PETSc.Mat or a SciPy sparse matrix, "
            f"not {type(operator).__name__}."
        )
    if mat.getSize()[0] != mat.getSize()[1]:
        raise SurfaceError(f"A solver needs a square operator; this one has shape {mat.getSize()}.")
    return mat


def shell_mat(context: Any, vec: Any) -> Any:
    """A square matrix on vectors like this one, known only by the methods of its context."""
    return (
        load_petsc().Mat().createPython((vec.getSizes(),) * 2, context, comm=vec.getComm()).setUp()
    )


def local_rows(mat: Any) -> sparse.csr_array:
    """A copy of this rank's rows, with global column numbers and no stored zeros."""
    indptr, indices, data = mat.getValuesCSR()
    rows = sparse.csr_array((data.real, indices, indptr), (len(indptr) - 1, mat.getSize()[1]))
    rows.eliminate_zeros()
    return rows


def empty_points(rows: sparse.csr_array, results: int = 1) -> np.ndarray:
    """The mask of the points whose `results` rows hold at most a zero."""
    short = np.flatnonzero(np.diff(rows.indptr) <= 1)
    empty = np.zeros(rows.shape[0], bool)
    empty[short] = rows[short].sum(axis=1) == 0
    return np.logical_and.reduce(empty.reshape(-1, results), axis=1)


def to_vec(values: ArrayLike, like: Any = None) -> Any:
    """Copy an array into a new `PETSc.Vec`.

    Parameters
    ----------
    values : array_like
        This rank's entries. The columns of an (n, s) array are interleaved, with a block size of s.
    like : PETSc.Mat, PETSc.Vec or communicator, optional
        Gives the communicator, and any layout and block size. By default the vector is sequential.

    Returns
    -------
    PETSc.Vec
    """
    PETSc = load_petsc()
    flat, shape = np.ravel(values), np.shape(values)
    if isinstance(like, PETSc.Mat | PETSc.Vec):
        vec = like.createVecRight() if isinstance(like, PETSc.Mat) else like.duplicate()
    else:
        vec = PETSc.Vec().create(petsc_comm(like))
        species = set(ranks_of(like).each(math.prod(shape[1:]) or 1))
        if len(species) > 1:
            raise SurfaceError(f"The ranks gave {species} values for each point. Give one number.")
        vec.setSizes((flat.size, None), species.pop())
        vec.setType("standard")
    with ranks_of(vec.getComm()).together():
        if flat.size != (length := vec.getLocalSize()):
            raise SurfaceError(f"Got {flat.size} values for a vector of length {length}.")
        if len(shape) > 1 and vec.getBlockSize() not in (1, math.prod(shape[1:])):
            raise SurfaceError(f"Got values of shape {shape}. Give (n, {vec.getBlockSize()}).")
        if not np.can_cast(flat.dtype, PETSc.ScalarType, "same_kind"):
            raise SurfaceError(f"A vector needs real numbers, not values of type {flat.dtype}.")
    vec.setArray(flat.astype(PETSc.ScalarType, copy=False))
    return vec


def to_array(vec: Any) -> np.ndarray:
    """Copy this rank's entries of a `PETSc.Vec` into a new, flat, real array."""
    return np.array(vec.getArray(readonly=True).real)


def finite_vec(values: Any, like: Any, unused: np.ndarray | None, name: str) -> Any:
    """A new vector from a `Vec` or an array, with zero at `unused` and no NaN elsewhere."""
    vec = to_vec(to_array(values) if isinstance(values, load_petsc().Vec) else values, like)
    if unused is not None:
        vec.array[unused] = 0
    if bad := ranks_of(vec.getComm()).total(np.count_nonzero(~np.isfinite(vec.array_r))):
        raise SurfaceError(f"{name} has {bad} NaN or infinite values. Replace them with numbers.")
    return vec


def in_kind(result: Any, given: Any, unused: np.ndarray | None) -> Any:
    """A new `Vec` if `given` is one, else an array of its shape; NaN at `unused`."""
    values = to_array(result)
    if unused is not None:
        values[unused] = np.nan
    if isinstance(given, load_petsc().Vec):
        return to_vec(values, result)
    return values.reshape(np.shape(given))
