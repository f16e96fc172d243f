"""What makes a Laplacian singular, on one rank or many: floating pieces, and idle rows."""

from typing import Any

import numpy as np
from scipy import sparse

from ..rounding import FINEST
from .arrays import assemble, local_rows, to_vec
from .library import load_petsc, ranks_of


def floating_pieces(mat: Any) -> list[np.ndarray]:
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


def null_space(mat: Any, pieces: list[np.ndarray], values: Any) -> Any:
    """The `PETSc.NullSpace` spanned by `values` on each piece."""
    vectors = [to_vec(piece * values, mat) for piece in pieces]
    for vector in vectors:
        vector.normalize()
    return load_petsc().NullSpace().create(vectors=vectors, comm=mat.getComm())


def without_idle_rows(mat: Any) -> Any:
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
