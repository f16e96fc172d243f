"""Add points in the gaps that stretching opens, and remove those that crowd."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..analysis.connection import signed_like
from ..analysis.interpolation import interpolation_to
from ..discretization import Discretization
from ..fitting.jets import fit_jets
from ..geometry.estimators import in_space
from ..geometry.normals import unit
from ..neighbors.supports import unknowns
from ..options import HIGHEST_ORDER

# In wanted spacings: an edge longer than the first is split, if its middle is clear by the second,
# and a point goes if another is within the third. Closer values resample more often and evenly.
_LONG, _CLEAR, _CROWDED = 1.6, 0.7, 0.6
# Curvature takes two derivatives of a new point's error, which stays as the spacing shrinks. So it
# is placed by a fit of high degree, to this many points for each unknown. A narrower support is
# more accurate, and more often refused.
_LANDING_SUPPORT = 1.7


def resample(
    surface: Discretization, spacing: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array, sparse.csr_array] | None:
    """Points nearer to the (m,) wanted spacing, the kept ones first; None if all would stay.

    Two matrices take fields to them: one of high order, and one with positive weights.
    """
    count = len(spacing)
    first, second = _long_edges(surface, spacing)
    middles, on_boundary = _middles(surface, first, second)
    radii = np.concatenate([_CROWDED * spacing, _CLEAR * (spacing[first] + spacing[second]) / 2])
    # The boundary goes first, and its corners before the rest, so that the outline stays.
    rank = np.concatenate([-_cornered(surface), 2.0 - on_boundary])
    radii[count:][on_boundary] /= 2
    chosen = _spread_out(
        np.vstack([surface.cloud.points, middles]),
        np.vstack([surface.cloud.normals, surface.cloud.normals[first]]),
        radii,
        np.argsort(rank, kind="stable"),
    )
    kept, added = np.flatnonzero(chosen[:count]), chosen[count:]
    if len(kept) == surface.indexing.n and not added.any():
        return None
    kept = kept[np.argsort(surface.indexing.first[kept])]
    first, second, middles = first[added], second[added], middles[added]
    identity = sparse.eye_array(count, format="csr")
    mean = (identity[first] + identity[second]) / 2

    smooth = ~(surface.rough[first] | surface.rough[second])
    middles[smooth] = _landed(surface, middles[smooth], first[smooth])
    matrix, far = interpolation_to(surface, middles, min(surface.order + 2, HIGHEST_ORDER))
    sound = smooth & ~far
    matrix = sparse.diags_array(1.0 * sound) @ matrix + sparse.diags_array(1.0 - sound) @ mean
    return (
        np.vstack([surface.points[kept], middles[:, : surface.dim]]),
        sparse.vstack([identity[kept], matrix], format="csr"),
        sparse.vstack([identity[kept], mean], format="csr"),
    )


def _long_edges(surface: Discretization, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the edges that need splitting, longest first."""
    starts, ends = surface.elements.ends()
    keys = np.minimum(starts, ends).astype(np.int64) * len(spacing) + np.maximum(starts, ends)
    first, second = np.divmod(np.unique(keys), len(spacing))
    lengths = np.linalg.norm(surface.points[first] - surface.points[second], axis=1)
    lengths /= (spacing[first] + spacing[second]) / 2
    order = np.argsort(-lengths, kind="stable")[: np.sum(lengths > _LONG)]
    return first[order], second[order]


def _middles(
    surface: Discretization, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The middles of the edges' arcs, and the mask of those that run along a boundary."""
    points, normals = surface.cloud.points, surface.cloud.normals
    conormals, chord = in_space(surface.conormals), points[second] - points[first]

    def bulge(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.einsum("ed,ed->e", chord, b - a)[:, None] / 8 * unit(a + b)

    middles = points[first] + chord / 2
    middles += bulge(normals[first], signed_like(normals[second], normals[first]))
    on_boundary = np.einsum("ed,ed->e", conormals[first], conormals[second]) > 0.8
    middles[on_boundary] += bulge(conormals[first], conormals[second])[on_boundary]
    return middles, on_boundary


def _landed(surface: Discretization, points: np.ndarray, hosts: np.ndarray) -> np.ndarray:
    """Points near the surface, put on it by a fit to the sheet of each one's host."""
    supports, landed, left = surface.cloud.supports, points.copy(), np.arange(len(points))
    for degree in max(HIGHEST_ORDER, surface.order + 2), 4:
        count = round(_LANDING_SUPPORT * unknowns(surface.dim, degree))
        near = supports.around(points[left], hosts[left], count)[0]
        jets = fit_jets(surface.cloud.points, points[left], near, surface.dim, degree)
        height = jets.height * jets.radius
        sound = jets.is_well_posed
        sound &= np.abs(height) < 0.1 * surface.spacing[hosts[left]]
        sound &= ~(surface.rough[near] & (near >= 0)).any(axis=1)
        landed[left[sound]] += height[sound, None] * jets.normals[sound]
        left = left[~sound]
    return landed


def _cornered(surface: Discretization) -> np.ndarray:
    """0 off the boundary; on it, 1 and more, by how far a point juts out from its neighbours."""
    rows, result = np.flatnonzero(surface.boundary), np.zeros(len(surface.points))
    near = surface.neighbors[rows, 1:]
    offsets = surface.points[rows, None] - surface.points[near]
    directions = unit(offsets.reshape(-1, surface.dim)).reshape(offsets.shape)
    outward = np.einsum("mkd,md->mk", directions, surface.conormals[rows])
    result[rows] = 2 + np.where(near >= 0, outward, 1.0).min(axis=1)
    return result


def _spread_out(
    points: np.ndarray, normals: np.ndarray, radii: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Take points in order, each unless one taken before is within its radius on its sheet."""
    rivals = KDTree(points).query_ball_point(points, radii)
    chosen = np.zeros(len(points), bool)
    for p in order.tolist():
        chosen[p] = not any(chosen[q] and normals[p] @ normals[q] >= 0 for q in rivals[p])
    return chosen
