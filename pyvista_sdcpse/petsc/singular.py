"""What makes a Laplacian singular, on one rank or many: floating pieces, and idle rows."""

from typing import Any

import numpy as np
from scipy import sparse

from ..compiled.components import components
from ..rounding import FINEST
from .arrays import assemble, local_rows, to_vec
from .library import allgather, load_petsc


def floating_pieces(mat: Any) -> list[np.ndarray]:
    """Masks of this rank's rows, one for each connected piece whose rows all sum to zero."""
    rows, comm = local_rows(mat), mat.getComm()
    # This is far below a screening term that a Krylov method could resolve.
    balanced = np.abs(rows.sum(axis=1)) < FINEST * abs(rows).sum(axis=1)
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
    if not any(allgather(mat.getComm(), (empty | repeats).any())):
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
