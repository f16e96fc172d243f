"""Smoothing over a given length: each point moves onto a quadric fitted to its own sheet."""

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import components
from ..errors import SurfaceError
from ..fitting.jets import fit_jets
from ..neighbors.along_edges import EdgeSupports
from ..neighbors.supports import Supports
from .denoising import Fitted
from .indexing import Indexing
from .scatter import cloud_size, measure_scatter
from .sheets import batches

# The window vanishes at this multiple of the length. At the length itself it is down to 3%.
_SUPPORT = 1.5
# Points are pooled in cells, this many to a support's radius, which bounds the cost of a fit.
_CELLS = 5


def smooth_over(supports: Supports, length: float, least: np.ndarray, dim: int) -> Fitted:
    """No fit is shorter than its point's `least` length. A point that fixes no quadric stays."""
    points, wanted = supports.tree.points, _SUPPORT * length
    if length > (across := 2 * cloud_size(points)):
        raise SurfaceError(
            f"smoothing is {length:.3g}, but the whole cloud is about {across:.3g} across. "
            'Give a length of a few point spacings, in the units of the points, or "auto".'
        )
    pools, owner = _pool(supports, wanted / _CELLS)
    places, normals, masses = points.copy(), np.empty_like(points), 1.0 * np.bincount(owner)
    for at in batches(np.ones(len(places), bool)):
        near, last = pools.around(places[at], owner[at], 8 * _CELLS ** (dim - 1))
        radius = np.maximum(np.minimum(wanted, last), _SUPPORT * least[at])
        # A fit needs twice as many pools as a quadric has coefficients.
        enough = near[:, 11] >= 0
        for _ in range(2):
            jets = fit_jets(
                pools.tree.points, places[at], near, dim, 2, radius=radius, masses=masses, taper=1.0
            )
            sound = enough & jets.is_well_posed
            normals[at] = np.where(sound[:, None], jets.normals, 0.0)
            places[at] += np.where(sound, jets.height * radius, 0.0)[:, None] * normals[at]
    lengths = np.where(normals.any(axis=1), length, 0.0)
    return Fitted(
        places, normals, lengths, measure_scatter(supports, dim).deviation * (lengths > 0)
    )


def _pool(supports: Supports, cell: float) -> tuple[Supports, np.ndarray]:
    """The same search among the centroids of the points in each cell, and each point's pool."""
    points, sheets, count = supports.tree.points, supports.sheets, len(supports.separation)
    # Cells along the principal axes turn with the cloud, so its pose changes nothing.
    offsets = points - points.mean(axis=0)
    frame = np.linalg.eigh(offsets.T @ offsets)[1]
    keys = np.rint(offsets @ frame / cell)
    if len(sheets.pieces):
        facing = sheets.normals @ frame
        axis = np.abs(facing).argmax(axis=1)
        keys = np.column_stack([keys, sheets.pieces, axis, facing[np.arange(count), axis] > 0])
    order = np.lexsort(keys.T)
    owner = np.empty(count, np.int32)
    owner[order] = np.r_[0, np.diff(keys[order], axis=0).any(axis=1).cumsum()]
    if isinstance(supports, EdgeSupports):
        # Only edges join vertices, however close two sheets are.
        first, second = supports.graph.matrix().nonzero()
        inside = owner[first] == owner[second]
        owner = components(first[inside], second[inside], count)
    members = csr_array((np.ones(count), (owner, np.arange(count))))
    pools, order = supports.merged(Indexing(owner, members.shape[0]).restrict(points), members)
    return pools, np.argsort(order).astype(np.int32)[owner]
