"""The symmetric pair of a stiffness and a mass matrix, in the user's numbering."""

import numpy as np
from scipy import sparse

from ..compiled.csr import symmetrized
from ..discretization import Discretization
from ..geometry.indexing import Indexing
from ..period import Images


def symmetric_pair(
    surface: Discretization, stiffness: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """(n, n) matrices, symmetric to the last bit. Repeats share a point's mass and couplings.

    The given matrix is destroyed.
    """
    indexing, areas = surface.indexing, surface.areas
    if isinstance(indexing, Images):
        areas, stiffness, indexing = areas[indexing.own], indexing.fold(stiffness), indexing.plain
    if len(indexing.usable) == indexing.m:
        lifted = indexing.lift(symmetrized(stiffness), consume=True)
    else:
        lifted = symmetrized(_over_repeats(indexing, stiffness).tocsr())
    masses = indexing.expand(areas / indexing.copies, 0.0)
    return lifted.tocsr(), sparse.diags_array(masses, format="csr")


def means_over_repeats(indexing: Indexing) -> sparse.csr_array:
    """The (m, n) matrix that takes a user's field to the internal points."""
    return indexing.lift(sparse.eye_array(indexing.m, format="csr"))[indexing.first]


def _over_repeats(indexing: Indexing, stiffness: sparse.csr_array) -> sparse.csr_array:
    """Springs tie the copies of a point. They put each difference at the top of the spectrum."""
    usable, owners = indexing.usable, indexing.index[indexing.usable]
    members = means_over_repeats(indexing)
    extra = np.flatnonzero(indexing.first[owners] != usable)
    ends = np.r_[usable[extra], indexing.first[owners[extra]]]
    entries = np.repeat([1.0, -1.0], len(extra)), (np.tile(np.arange(len(extra)), 2), ends)
    differences = sparse.csr_array(entries, (len(extra), indexing.n))
    springs = sparse.diags_array((2 * stiffness.diagonal() / indexing.copies)[owners[extra]])
    return members.T @ stiffness @ members + differences.T @ springs @ differences
