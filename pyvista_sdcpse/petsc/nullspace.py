"""The null spaces of a Laplacian, sequential or parallel: one vector for each floating piece."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..compiled.components import components
from .arrays import local_rows, to_array, to_vec
from .library import allgather, load_petsc

# A row sums to zero if its sum is this small beside its entries: far above rounding, and far
# below a screening term that a Krylov method could resolve.
_ZERO_SUM = 1e-13


def floating_pieces(mat: Any) -> list[np.ndarray]:
    """Masks of this rank's rows, one for each connected piece whose rows all sum to zero."""
    rows, comm = local_rows(mat), mat.getComm()
    balanced = np.abs(rows.sum(axis=1)) < _ZERO_SUM * abs(rows).sum(axis=1)
    if not any(allgather(comm, balanced.any())):
        return []
    labels = _piece_labels(rows, mat.getOwnershipRange()[0], comm)
    every = np.concatenate(allgather(comm, np.unique(labels)))
    anchored = np.concatenate(allgather(comm, np.unique(labels[~balanced])))
    return [labels == label for label in np.setdiff1d(every, anchored)]


def _piece_labels(rows: sparse.csr_array, first: int, comm: Any) -> np.ndarray:
    """Label pieces on each rank, then join those that share a point across ranks."""
    owned = np.arange(first, first + rows.shape[0])
    ghosts = np.unique(rows.indices[(rows.indices < first) | (rows.indices >= first + len(owned))])
    nodes = np.union1d(owned, ghosts)
    lowest = _lowest_joined(nodes, np.repeat(owned, np.diff(rows.indptr)), rows.indices)
    shared = np.isin(nodes, np.concatenate(allgather(comm, ghosts))) | (nodes == lowest)
    links = np.hstack(allgather(comm, np.stack([nodes[shared], lowest[shared]])))
    linked = np.unique(links)
    joined = _lowest_joined(linked, links[0], links[1])
    return joined[np.searchsorted(linked, lowest[np.searchsorted(nodes, owned)])]


def _lowest_joined(nodes: np.ndarray, heads: np.ndarray, tails: np.ndarray) -> np.ndarray:
    """For each of the sorted nodes, the lowest node that the edges join it to."""
    labels = components(np.searchsorted(nodes, heads), np.searchsorted(nodes, tails), len(nodes))
    return nodes[np.unique(labels, return_index=True)[1]][labels]


def attach_null_spaces(
    mat: Any, pieces: list[np.ndarray], solve_transposed: Callable[[Any], Any]
) -> None:
    """Give `mat` both null spaces. The left one is not constant, and costs one solve."""
    guess = to_vec(np.sum(pieces, axis=0, dtype=float), mat)
    defect = guess.duplicate()
    mat.multTranspose(guess, defect)
    left = to_array(guess) - to_array(solve_transposed(defect))
    mat.setNullSpace(null_space(mat, pieces, 1.0))
    mat.setTransposeNullSpace(null_space(mat, pieces, left))


def null_space(mat: Any, pieces: list[np.ndarray], values: Any) -> Any:
    """The `PETSc.NullSpace` spanned by `values` on each piece."""
    vectors = [to_vec(piece * values, mat) for piece in pieces]
    for vector in vectors:
        vector.normalize()
    return load_petsc().NullSpace().create(vectors=vectors, comm=mat.getComm())
