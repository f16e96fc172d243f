"""Consistent signs for normals.

Smooth patches are flooded first. Patches then merge by the summed votes of all the edges between
them, strongest first, so that no single bad edge can turn a part inside out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import components
from ..compiled.threads import CHUNK, map_chunks
from ..neighbors.search import nearest_neighbors
from ..rounding import SINGLE_ROUNDING
from .local_fits import NEAREST, SCATTER, WIDE_GAP, LocalFits
from .relief import turn_terraces
from .sheets import InitialNormals, roughness
from .typical import FEW, evenly, mean_by, quantile_by
from .votes import ACROSS, SURE, Voters, flood_patches, list_votes

# The share of the faces or normals that must agree on a side, for that to be the user's choice.
MAJORITY = 0.75
# Sure edges that must disagree for a piece to count as one-sided, like a Möbius strip.
_TWISTED = 10
# A piece is closed, or nearly so, if its mean normal is shorter than this.
CLOSED = 0.3
_BEST = 0.1  # the share of the fits whose residual is taken for noise
_STRONG = 0.7  # a patch may join over a vote with this share of its strongest
# A piece is terrain if its mean normal rises this much, which a bowl's does not; or if few of
# its normals rise by less than the second figure.
TERRAIN, _UPRIGHT = 0.7, 0.1


@dataclass(frozen=True)
class Orientation:
    """Arrays by point."""

    signs: np.ndarray  # what to multiply the normals by
    pieces: np.ndarray  # labels of the connected pieces
    facets: np.ndarray  # labels of the smooth parts, within which the signs are beyond doubt
    one_sided: np.ndarray  # the piece has no consistent signs
    doubtful: np.ndarray | None = None  # the winding number left the sign unsettled


def orient(fits: LocalFits, initial: InitialNormals) -> Orientation:
    """Signs that are consistent on each piece: outward if it is closed, and up on terrain."""
    count = len(fits.points)
    signs, patch = np.ones(count), np.full(count, -1, np.int32)
    trust = initial.smooth | initial.double_layer, initial.double_layer
    # Noise, unlike a rough shape, shows in even the best of the fits.
    blur = SCATTER * fits.radius * quantile_by(fits.parts, roughness(fits, initial), _BEST)
    geometry = fits.points, initial.normals, _links(fits), fits.radius
    voters = Voters(*geometry, initial.layer_gap, *trust, fits.jets.gap < WIDE_GAP, blur)

    def flood(at: slice) -> None:
        flood_patches(voters, at.start, at.stop, np.empty(4 * CHUNK, np.int64), signs, patch)

    def vote(at: slice) -> np.ndarray:
        edges = np.empty(((at.stop - at.start) * fits.neighbors.shape[1], 4))
        return edges[: list_votes(voters, at.start, at.stop, signs, patch, edges)].copy()

    map_chunks(flood, count, "Orienting", size=4 * CHUNK)
    seeds = patch == np.arange(count)
    number = np.cumsum(seeds, dtype=np.int32) - 1
    edges = np.concatenate(map_chunks(vote, count))
    patch = number[patch]
    first, second = number[edges[:, :2].astype(np.int64).T]
    kind, votes = edges[:, 2], edges[:, 3]
    sizes = np.bincount(patch)

    sure, linked = kind == SURE, kind != ACROSS
    facets, turn, twisted = join_sides(first[sure], second[sure], votes[sure], sizes)
    votes = votes * turn[first] * turn[second]
    groups, turn_more = _merge(facets[first], facets[second], votes, np.bincount(facets, sizes))
    links = facets[first[linked]], facets[second[linked]]
    pieces = _pieces(*links, np.bincount(facets, sizes))[facets]
    one_sided = (np.bincount(pieces, twisted) > 0)[pieces][patch]

    signs *= (turn * turn_more[facets])[patch]
    pieces, groups, facets = (
        labels.astype(np.int32).take(patch) for labels in (pieces, groups[facets], facets)
    )
    turn_terraces(fits, initial, signs, groups, facets)
    signs *= _face_out(fits, initial.normals, signs, pieces, groups)
    return Orientation(signs, pieces, facets, one_sided)


def _links(fits: LocalFits) -> np.ndarray:
    """The neighbours to vote on. Thinned ones alone would part a grid into interleaved pieces."""
    thinned = np.flatnonzero(fits.supports.separation > 0)
    if not len(thinned):
        return fits.neighbors
    links = fits.neighbors.copy()
    links[thinned, 3:] = links[thinned, 1:-2]
    links[thinned, :3] = nearest_neighbors(fits.supports.tree, 2, thinned)[0]
    return links


def _pieces(first: np.ndarray, second: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Labels of linked facets. A few stray points join one side only, and so bridge no gap."""
    small = (sizes[first] < NEAREST) & (sizes[second] < NEAREST)
    clumps = components(first[small], second[small], len(sizes))
    first, second = clumps[np.r_[first, second]], clumps[np.r_[second, first]]
    stray = np.bincount(clumps, sizes, len(sizes)) < NEAREST
    tally = csr_array((1.0 * (first != second), (first, second)), (len(sizes),) * 2)
    kept = np.where(stray[first], tally.argmax(axis=1)[first] == second, ~stray[second])
    labels = components(first[kept], second[kept], len(sizes))[clumps]
    return np.unique(labels, return_inverse=True)[1]


def join_sides(
    first: np.ndarray, second: np.ndarray, votes: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each patch: its group, its sign in that, and whether the group has only one side."""
    group, signs = _merge(first, second, votes, sizes)
    conflicts = np.maximum(-votes * signs[first] * signs[second], 0)
    return group, signs, np.bincount(group[first], conflicts, len(sizes))[group] > _TWISTED


def _merge(
    first: np.ndarray, second: np.ndarray, votes: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Merge patches until no votes join two of them. Return each one's group and its sign."""
    group, signs = np.arange(len(sizes)), np.ones(len(sizes))
    first, second, votes = np.r_[first, second], np.r_[second, first], np.r_[votes, votes]
    while (between := first != second).any():
        count = len(sizes)
        tally = csr_array((votes[between], (first[between], second[between])), shape=(count, count))
        first = np.repeat(np.arange(count), np.diff(tally.indptr))
        second, votes = tally.indices, tally.data
        starts = np.flatnonzero(np.diff(first, prepend=-1))
        strength = np.abs(votes)
        strongest = np.repeat(
            np.maximum.reduceat(strength, starts), np.diff(starts, append=len(votes))
        )
        # Only a smaller patch joins a larger, so two large ones never meet through a small one.
        rank = np.argsort(np.lexsort((np.bincount(first, strength, count), sizes)))
        joins = np.flatnonzero((strength >= _STRONG * strongest) & (rank[first] < rank[second]))
        joins = joins[np.argsort(strength[joins], kind="stable")]
        parent, turn = np.arange(count), np.ones(count)
        parent[first[joins]], turn[first[joins]] = second[joins], np.where(votes[joins] < 0, -1, 1)
        while (parent[parent] != parent).any():
            parent, turn = parent[parent], turn * turn[parent]
        parent = np.unique(parent, return_inverse=True)[1]
        group, signs, sizes = parent[group], signs * turn[group], np.bincount(parent, sizes)
        first, second, votes = parent[first], parent[second], votes * turn[first] * turn[second]
    return group, signs


def _face_out(
    fits: LocalFits, normals: np.ndarray, signs: np.ndarray, pieces: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """One sign for each closed piece. Open layers, such as a plate's two faces, share theirs."""
    # The verdict is a sum over a whole piece, so a sample of a large one will do.
    rows = evenly(int(np.bincount(pieces).min()))
    points, area = fits.points[rows], fits.radius[rows] ** (fits.dim - 1)
    normals = normals[rows] * signs[rows, None]

    def verdict(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return outward_signs(points, normals, area, labels, fits.dim)

    own, closed = verdict(pieces[rows])
    if closed.all() or len(own) == 1:
        return own[pieces]
    return np.where(closed[pieces], own[pieces], verdict(groups[rows])[0][groups])


def measure_pieces(
    points: np.ndarray, normals: np.ndarray, area: np.ndarray, labels: np.ndarray, dim: int
) -> tuple[np.ndarray, np.ndarray]:
    """By label: the mean normal, and the signed volume over that of a ball with the same area."""
    centre, facing = mean_by(labels, points, area), mean_by(labels, normals, area)
    radius = (np.bincount(labels, area) / (2 * np.pi * (dim - 1))) ** (1 / (dim - 1)) + 1e-300
    return facing, mean_by(labels, np.vecdot(points - centre[labels], normals), area) / radius


def outward_signs(
    points: np.ndarray, normals: np.ndarray, area: np.ndarray, labels: np.ndarray, dim: int
) -> tuple[np.ndarray, np.ndarray]:
    """By label: the sign that turns consistent normals out or up, and whether it is closed."""
    facing, fullness = measure_pieces(points, normals, area, labels, dim)
    up = facing[:, dim - 1]
    overhang = mean_by(labels, normals[:, dim - 1] * np.sign(up)[labels] < _UPRIGHT, area)
    terrain = (np.abs(up) > TERRAIN) | (overhang < FEW)
    # A flat, upright sheet has neither an outside nor an upside: it faces along an axis.
    axis = np.take_along_axis(facing, np.abs(facing).argmax(axis=1)[:, None], axis=1)[:, 0]
    score = np.where(terrain, up, fullness + SINGLE_ROUNDING * axis)
    return np.where(score < 0, -1.0, 1.0), np.linalg.norm(facing, axis=1) < CLOSED
