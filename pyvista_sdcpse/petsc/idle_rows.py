"""Rows that say nothing, and so make a matrix singular: those of unusable and repeated points."""

from typing import Any

import numpy as np
from scipy import sparse

from .arrays import assemble, local_rows
from .library import allgather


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
