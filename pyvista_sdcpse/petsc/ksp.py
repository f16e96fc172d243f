"""Linear solvers, also for a Laplacian that is singular by its floating pieces and idle rows."""

from typing import Any

import numpy as np
from scipy import sparse

from ..errors import SurfaceError
from ..rounding import FINEST
from .arrays import assemble, finite_vec, in_kind, local_rows, square_mat, to_array, to_vec
from .library import PREFIX, load_petsc, ranks_of, reason_name

# Longer GMRES cycles stall less on uneven clouds, and store one vector for each iteration.
RESTART = 60


def create_ksp(
    operator: Any,
    *,
    method: str = "gmres",
    preconditioner: str = "gamg",
    tolerance: float = 1e-10,
    prefix: str = PREFIX,
) -> Any:
    """Return a `PETSc.KSP` for `operator @ u = rhs`, which raises if it does not converge.

    On pieces where the rows sum to zero, as the Laplacian's do, the solver gets both null spaces
    and returns the least-squares solution whose entries sum to zero. So put any Dirichlet rows
    into the matrix first. Repeated points get one value, and unusable ones are left out.

    Parameters
    ----------
    operator : Operator, PETSc.Mat or scipy.sparse array
        Square; sequential or parallel. It is not changed.
    method, preconditioner : str
        PETSc's names of a `KSP` type and a `PC` type. `preconditioner="none"` gives plain GMRES.
    tolerance : float
        The residual to reach, relative to the right-hand side.
    prefix : str
        Of this solver's entries in PETSc's options database, which override the arguments.

    Returns
    -------
    PETSc.KSP
    """
    mat = square_mat(operator)
    unused = np.diff(local_rows(mat).indptr) == 0
    mat = _without_idle_rows(mat)
    if pieces := _floating_pieces(mat):
        mat = mat.copy() if mat is operator else mat
        mat.setTransposeNullSpace(_null_space(mat, pieces, _left_null_vector(mat, pieces, prefix)))
        mat.setNullSpace(_null_space(mat, pieces, 1.0))
    ksp = load_petsc().KSP().create(mat.getComm())
    ksp.setOperators(mat, _lifted(mat) if pieces else mat)
    configure(ksp, method, preconditioner, tolerance)
    ksp.setErrorIfNotConverged(True)
    ksp.setAttr("unused", unused)
    ksp.setOptionsPrefix(prefix)
    ksp.setFromOptions()
    return ksp


def configure(ksp: Any, method: str, preconditioner: str, tolerance: float) -> None:
    """Set a method that suits a nonsymmetric matrix of any scale."""
    PETSc = load_petsc()
    try:
        ksp.setType(method)
        ksp.getPC().setType(preconditioner)
    except PETSc.Error as error:
        raise SurfaceError(
            f"PETSc has no method {method!r} or no preconditioner {preconditioner!r}. "
            "See PETSc.KSP.Type and PETSc.PC.Type."
        ) from error
    ksp.setTolerances(rtol=tolerance, atol=0.0)
    ksp.setGMRESRestart(RESTART)


def _left_null_vector(mat: Any, pieces: list[np.ndarray], prefix: str) -> np.ndarray:
    """It is not constant on each piece, as the right one is, and costs one solve."""
    PETSc, guess = load_petsc(), np.sum(pieces, axis=0, dtype=float)
    transposed = mat.transpose(PETSc.Mat())
    transposed.setTransposeNullSpace(_null_space(mat, pieces, 1.0))
    ksp = PETSc.KSP().create(mat.getComm())
    ksp.setOperators(transposed, _lifted(transposed))
    configure(ksp, "gmres", "gamg", 1e-11)
    ksp.setPCSide(PETSc.PC.Side.RIGHT)
    ksp.setOptionsPrefix(f"{prefix}nullspace_")
    ksp.setFromOptions()
    return guess - solve_ksp(ksp, to_array(transposed @ to_vec(guess, mat)))


def _lifted(mat: Any) -> Any:
    """A copy with a slightly heavier diagonal, so that multigrid's coarsest level is regular."""
    copy, diagonal = mat.copy(), mat.getDiagonal()
    diagonal.scale(1 + 0.1 / mat.getSize()[0])
    copy.setDiagonal(diagonal)
    return copy


def solve_ksp(ksp: Any, rhs: Any) -> Any:
    """Solve with any `PETSc.KSP`, and check that it converged.

    Parameters
    ----------
    ksp : PETSc.KSP
        From `create_ksp`, or your own.
    rhs : array_like or PETSc.Vec
        An array holds this rank's entries.

    Returns
    -------
    numpy.ndarray or PETSc.Vec
        The solution, of the same kind as `rhs`.

    Raises
    ------
    SurfaceError
        With PETSc's reason, if the solve diverged or ran out of iterations.
    """
    mat, unused = ksp.getOperators()[0], ksp.getAttr("unused")
    solution = mat.createVecRight()
    raises = ksp.getErrorIfNotConverged()
    # Once PETSc itself has raised inside a solve, it no longer reports running out of iterations.
    ksp.setErrorIfNotConverged(False)
    try:
        ksp.solve(finite_vec(rhs, mat, unused, "rhs"), solution)
    finally:
        ksp.setErrorIfNotConverged(raises)
    if ksp.getConvergedReason() <= 0:
        raise SurfaceError(
            f"PETSc's KSP did not converge: {reason_name(ksp)} after "
            f"{ksp.getIterationNumber()} iterations. Try another preconditioner, more iterations "
            "or a looser tolerance."
        )
    return in_kind(solution, rhs, unused)


def _floating_pieces(mat: Any) -> list[np.ndarray]:
    """Masks of this rank's rows, one for each connected piece whose rows all sum to zero."""
    rows, ranks = local_rows(mat), ranks_of(mat.getComm())
    # This is far below a screening term that a Krylov method could resolve.
    balanced = np.abs(rows.sum(axis=1)) < FINEST * abs(rows).sum(axis=1)
    if not ranks.any(balanced):
        return []
    own = ranks.numbers(rows.shape[0])
    ghosts = np.setdiff1d(rows.indices, own)
    count, labels = ranks.linked_pieces(rows[:, np.r_[own, ghosts]], ghosts)
    anchors = ranks.total(np.bincount(labels[~balanced], minlength=count))
    return [labels == label for label in np.flatnonzero(anchors == 0)]


def _null_space(mat: Any, pieces: list[np.ndarray], values: Any) -> Any:
    """The `PETSc.NullSpace` spanned by `values` on each piece."""
    vectors = [to_vec(piece * values, mat) for piece in pieces]
    for vector in vectors:
        vector.normalize()
    return load_petsc().NullSpace().create(vectors=vectors, comm=mat.getComm())


def _without_idle_rows(mat: Any) -> Any:
    """`mat`, or a copy in which empty rows have a diagonal and a repeat is tied to its original."""
    rows, start = local_rows(mat), mat.getOwnershipRange()[0]
    local, diagonal = np.arange(rows.shape[0]), rows.diagonal(start)
    empty, originals = np.diff(rows.indptr) == 0, _originals(rows)
    repeats = ~empty & (originals != local)
    typical = mat.getDiagonal().sum() / mat.getSize()[0] or 1.0
    if not ranks_of(mat.getComm()).any(empty | repeats):
        return mat

    def entries(values: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((values, (local, start + columns)), rows.shape)

    ties = repeats * diagonal[originals] * np.bincount(originals, minlength=len(local))[originals]
    rows = rows + entries(ties + empty * typical, local) - entries(ties, originals)
    return assemble(rows, mat.getComm(), rows.shape[0], blocks=mat.getBlockSizes())


def _originals(rows: sparse.csr_array) -> np.ndarray:
    """For each row, the first that equals it. Equal products with random vectors tell."""
    products = rows @ np.random.default_rng(0).normal(size=(rows.shape[1], 2))
    _, first, group = np.unique(products.view(complex), return_index=True, return_inverse=True)
    return first[group.ravel()]
