"""The spacing that a moving surface should have, and the points to add and remove for it."""

from dataclasses import dataclass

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
from .frame import Frame
from .state import Breakdown

# The normals should turn by this many radians from one point to the next, at most. The error of
# curvature goes with its square, and the number of points with its inverse square.
# Where the input was coarser than that, it may stay so.
_TURN = 0.08
# The spacing may grow by this much per unit of distance. Steeper gives lopsided supports.
_GRADING = 0.15
# A feature that needs a spacing this many times finer than the input's is taken for a pinch.
_FINEST = 24
# A surface that has shrunk to this share of its size has collapsed. Any smaller, and the time that
# is left is below the error of the steps.
_COLLAPSED = 1e-2
# Growth alone adds points up to this many times the input's; beyond that the spacing grows too.
_MOST_GROWTH = 8
# Wrinkles that need this many times the input's points, and 100,000 more, stop the flow.
_MOST_POINTS = 30
# In wanted spacings: an edge longer than the first is split, if its middle is clear by the second,
# and a point goes if another is within the third. Closer values resample more often and evenly.
_LONG, _CLEAR, _CROWDED = 1.6, 0.7, 0.6
# Curvature takes two derivatives of a new point's error, which stays as the spacing shrinks. So it
# is placed by a fit of high degree, to this many points for each unknown. A narrower support is
# more accurate, and more often refused.
_LANDING_SUPPORT = 1.7


@dataclass(frozen=True)
class Sizing:
    """What the input's sampling was. The arrays ride with the n points."""

    spacing: np.ndarray
    turn: np.ndarray  # between neighbouring normals, that is tolerated here
    size: float
    count: int


def initial_sizing(frame: Frame) -> Sizing:
    """The sizing under which a frame needs no change."""
    surface = frame.surface
    spacing = surface.spacing[_near(surface)].mean(axis=1)
    turn = _tolerated(surface, _bending(surface), spacing)
    return Sizing(spacing[frame.owners], turn[frame.owners], frame.size, len(spacing))


def wanted_spacing(frame: Frame, sizing: Sizing) -> tuple[np.ndarray, np.ndarray]:
    """The spacing that each of the n points should have, and its tolerated turn from now on."""
    surface, tangents = frame.surface, frame.surface.dim - 1
    if frame.size < _COLLAPSED * sizing.size:
        raise Breakdown(f"the surface collapses, {place(frame.points.mean(axis=0))}")
    original, bending = frame.restrict(sizing.spacing), _bending(surface)
    # Once a crease has been smoothed away, it is no longer an excuse.
    turn = np.minimum(frame.restrict(sizing.turn), _tolerated(surface, bending, original))
    growth = np.sum(surface.areas / original**tangents) / (_MOST_GROWTH * sizing.count)
    usual = original * max(growth, 1.0) ** (1 / tangents)
    spacing = usual / np.maximum(1.0, bending * usual / turn)
    fineness = original * min(frame.size / sizing.size, 1.0) / spacing
    if fineness.max() > _FINEST:
        where = place(surface.points[fineness.argmax()])
        raise Breakdown(f"the surface pinches off, folds or collapses {where}")
    spacing = _graded(surface, spacing, usual)
    if np.sum(surface.areas / spacing**tangents) > _MOST_POINTS * sizing.count + 100_000:
        raise Breakdown("the surface wrinkles more finely than its points can follow")
    return spacing[frame.owners], turn[frame.owners]


def place(point: np.ndarray) -> str:
    """A position, in words."""
    return f"near ({', '.join(f'{x:.4g}' for x in point)})"


def _near(surface: Discretization) -> np.ndarray:
    near = surface.neighbors[:, : 13 if surface.dim == 3 else 5]
    return np.where(near < 0, near[:, :1], near)


def _bending(surface: Discretization) -> np.ndarray:
    """The largest principal curvature in size. The median keeps one bad normal from counting."""
    shape = np.nan_to_num(surface.shape_operator)
    return np.median(np.abs(np.linalg.eigvalsh(shape)).max(axis=1)[_near(surface)], axis=1)


def _tolerated(surface: Discretization, bending: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    return np.maximum(_TURN, (bending * spacing)[_near(surface)].max(axis=1))


def _graded(surface: Discretization, spacing: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Let each refined part's spacing rise gently to the usual one."""
    near = _near(surface)
    rise = _GRADING * np.linalg.norm(surface.points[near] - surface.points[:, None], axis=2)
    refined = np.where(spacing < usual, spacing, np.inf)
    while True:
        spread = (refined[near] + rise).min(axis=1)
        spread[spread >= usual] = np.inf
        if not (spread < 0.99 * refined).any():
            return np.minimum(spread, usual)
        refined = spread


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
