"""Consistent signs for normals.

Smooth patches are flooded first. Patches then merge by the summed votes of all the edges between
them, strongest first, so that no single bad edge can turn a part inside out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..compiled.jit import inner, jit
from ..compiled.threads import CHUNK, map_chunks
from ..neighbors.search import nearest_neighbors
from ..neighbors.walk import layered, mean_height, relate
from .relief import turn_treads
from .sheets import InitialNormals, roughness
from .survey import WIDE_GAP, Survey
from .typical import quantile

# Kinds of edge: within a smooth sheet, across a rough place, and between two layers.
_SURE, _ROUGH, _ACROSS = range(3)
# Reasons to trust an initial normal; 0 is none.
_STACKED, _SMOOTH = 1, 2
# An edge this many times the radius at its far end spans a gap between pieces.
_LONGEST = 1.5
# Sure edges that must disagree for a piece to count as one-sided, like a Möbius strip.
_TWISTED = 10
# The blur, in residuals. Less lets noise flip normals; more rounds off sharp folds.
_BLUR = 4.0
# A piece is closed if its mean normal is shorter than this.
CLOSED = 0.1


@dataclass(frozen=True)
class Orientation:
    """Arrays by point."""

    signs: np.ndarray  # what to multiply the normals by
    pieces: np.ndarray  # labels of the connected pieces
    facets: np.ndarray  # labels of the smooth parts, within which the signs are beyond doubt
    one_sided: np.ndarray  # the piece has no consistent signs
    doubtful: np.ndarray | None = None  # the winding number left the sign unsettled


def orient(survey: Survey, initial: InitialNormals) -> Orientation:
    """Signs that are consistent on each piece: outward if it is closed, and up on terrain."""
    count = len(survey.points)
    signs, patch = np.ones(count), np.full(count, -1, np.int32)
    trust = (initial.smooth * _SMOOTH + initial.stacked * _STACKED).astype(np.int8)
    # Noise, unlike a rough shape, shows in even the best of the fits.
    blur = _BLUR * quantile(roughness(survey, initial), 0.1)
    geometry = survey.points, initial.normals, _links(survey), survey.radius
    cloud = *geometry, initial.clearance, trust, survey.jets.gap < WIDE_GAP, blur

    def flood(at: slice) -> None:
        _flood(*cloud, at.start, at.stop, np.empty(4 * CHUNK, np.int64), signs, patch)

    def vote(at: slice) -> np.ndarray:
        edges = np.empty(((at.stop - at.start) * survey.neighbors.shape[1], 4))
        return edges[: _vote(*cloud, at.start, at.stop, signs, patch, edges)].copy()

    map_chunks(flood, count, "Orienting", size=4 * CHUNK)
    seeds = patch == np.arange(count)
    number = np.cumsum(seeds, dtype=np.int32) - 1
    edges = np.concatenate(map_chunks(vote, count))
    patch = number[patch]
    first, second = number[edges[:, :2].astype(np.int64).T]
    kind, votes = edges[:, 2], edges[:, 3]
    sizes = np.bincount(patch)

    sure, linked = kind == _SURE, kind != _ACROSS
    facets, turn = _merge(first[sure], second[sure], votes[sure], sizes)
    votes = votes * turn[first] * turn[second]
    groups, turn_more = _merge(facets[first], facets[second], votes, np.bincount(facets, sizes))
    pieces = components(facets[first[linked]], facets[second[linked]], len(groups))[facets]
    conflicts = np.bincount(pieces[first[sure]], np.maximum(-votes[sure], 0), pieces.max() + 1)

    signs *= (turn * turn_more[facets])[patch]
    pieces, groups, facets = (
        labels.astype(np.int32).take(patch) for labels in (pieces, groups[facets], facets)
    )
    turn_treads(survey, initial, signs, groups, facets)
    signs *= _face_out(survey, initial.normals, signs, pieces, groups)
    return Orientation(signs, pieces, facets, (conflicts > _TWISTED)[pieces])


def _links(survey: Survey) -> np.ndarray:
    """The neighbours to vote on. Thinned ones alone would part a grid into interleaved pieces."""
    thinned = np.flatnonzero(survey.supports.separation > 0)
    if not len(thinned):
        return survey.neighbors
    links = survey.neighbors.copy()
    links[thinned, 3:] = links[thinned, 1:-2]
    links[thinned, :3] = nearest_neighbors(survey.supports.tree, 2, thinned)[0]
    return links


def _merge(
    first: np.ndarray, second: np.ndarray, votes: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Merge patches until no votes join two of them. Return each one's group and its sign."""
    group, signs = np.arange(len(sizes)), np.ones(len(sizes))
    first, second, votes = np.r_[first, second], np.r_[second, first], np.r_[votes, votes]
    while (between := first != second).any():
        count = len(sizes)
        tally = csr_array((votes[between], (first[between], second[between])), shape=(count, count))
        first, second, votes = (
            np.repeat(np.arange(count), np.diff(tally.indptr)),
            tally.indices,
            tally.data,
        )
        starts = np.flatnonzero(np.diff(first, prepend=-1))
        strength = np.abs(votes)
        strongest = np.repeat(
            np.maximum.reduceat(strength, starts), np.diff(starts, append=len(votes))
        )
        # Only a smaller patch joins a larger, so two large ones never meet through a small one.
        rank = np.argsort(np.lexsort((np.bincount(first, strength, count), sizes)))
        joins = np.flatnonzero((strength >= 0.7 * strongest) & (rank[first] < rank[second]))
        joins = joins[np.argsort(strength[joins], kind="stable")]
        parent, turn = np.arange(count), np.ones(count)
        parent[first[joins]], turn[first[joins]] = second[joins], np.where(votes[joins] < 0, -1, 1)
        while (parent[parent] != parent).any():
            parent, turn = parent[parent], turn * turn[parent]
        parent = np.unique(parent, return_inverse=True)[1]
        group, signs, sizes = parent[group], signs * turn[group], np.bincount(parent, sizes)
        first, second, votes = parent[first], parent[second], votes * turn[first] * turn[second]
    return group, signs


def components(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """Labels of the connected parts of the graph with these edges."""
    if count == 1:
        return np.zeros(1, np.int32)
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int32)


def _face_out(
    survey: Survey, normals: np.ndarray, signs: np.ndarray, pieces: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """One sign for each closed piece. Open layers, such as a plate's two faces, share theirs."""
    # The verdict is a sum over a whole piece, so a sample of a large one will do.
    sizes = np.bincount(pieces)
    stride = int(sizes.min()) // 20_000 + 1
    points, area = survey.points[::stride], survey.radius[::stride] ** (survey.dim - 1)
    normals = normals[::stride] * signs[::stride, None]

    def verdict(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return outward_signs(points, normals, area, labels, survey.dim)

    own, closed = verdict(pieces[::stride])
    if closed.all() or len(own) == 1:
        return own[pieces]
    return np.where(closed[pieces], own[pieces], verdict(groups[::stride])[0][groups])


def outward_signs(
    points: np.ndarray, normals: np.ndarray, area: np.ndarray, labels: np.ndarray, dim: int
) -> tuple[np.ndarray, np.ndarray]:
    """By label: the sign that turns consistent normals out or up, and whether it is closed."""

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(labels, area * values) / np.bincount(labels, area)

    centre = np.column_stack([mean(axis) for axis in points.T])
    facing = np.column_stack([mean(axis) for axis in normals.T])
    offsets = points - centre[labels]
    bulge = mean(np.einsum("md,md->m", offsets, normals))
    size = np.sqrt(mean(np.einsum("md,md->m", offsets, offsets)))
    up = facing[:, dim - 1]
    overhang = mean(normals[:, dim - 1] * np.sign(up)[labels] < 0.1)
    terrain = (np.abs(up) > 0.6) | (overhang < 0.02)
    # A flat, upright sheet has neither an outside nor an upside: it faces along an axis.
    axis = np.take_along_axis(facing, np.abs(facing).argmax(axis=1)[:, None], axis=1)[:, 0]
    score = np.where(terrain, up, np.where(np.abs(bulge) > 1e-6 * size, bulge, axis))
    return np.where(score < 0, -1.0, 1.0), np.linalg.norm(facing, axis=1) < CLOSED


@jit
def _flood(
    points: np.ndarray,
    normals: np.ndarray,
    neighbors: np.ndarray,
    radius: np.ndarray,
    clearance: np.ndarray,
    trust: np.ndarray,
    exposed: np.ndarray,
    blur: float,
    start: int,
    stop: int,
    queue: np.ndarray,
    signs: np.ndarray,
    patch: np.ndarray,
) -> None:
    """Label the patches that sure edges connect within start:stop, and align their signs."""
    for seed in range(start, stop):
        if patch[seed] >= 0:
            continue
        patch[seed], queue[0] = seed, seed
        head, tail = 0, 1
        while head < tail:
            p = queue[head]
            head += 1
            for j in range(1, neighbors.shape[1] if trust[p] else 0):
                q = np.int64(neighbors[p, j])
                if start <= q < stop and patch[np.uint64(q)] < 0:
                    kind, vote = _judge(
                        points, normals, radius, clearance, trust, exposed, blur, p, q
                    )
                    if kind == _SURE:
                        patch[q], signs[q], queue[tail] = seed, signs[p] * np.sign(vote), q
                        tail += 1


@jit
def _vote(
    points: np.ndarray,
    normals: np.ndarray,
    neighbors: np.ndarray,
    radius: np.ndarray,
    clearance: np.ndarray,
    trust: np.ndarray,
    exposed: np.ndarray,
    blur: float,
    start: int,
    stop: int,
    signs: np.ndarray,
    patch: np.ndarray,
    edges: np.ndarray,
) -> int:
    """List (patch, patch, kind, vote) for the edges between patches, and for twists within one."""
    count = 0
    for p in range(start, stop):
        for j in range(1, neighbors.shape[1]):
            q = np.int64(neighbors[p, j])
            if q < 0:
                break
            own = patch[p] == patch[np.uint64(q)]
            # A twist shows between the nearest neighbours as well as any.
            if own and j > 3:
                continue
            kind, vote = _judge(points, normals, radius, clearance, trust, exposed, blur, p, q)
            vote *= signs[p] * signs[q]
            if kind < 0 or (own and (kind != _SURE or vote > 0)):
                continue
            last = max(count - 1, 0)
            repeated = edges[last, 0] == patch[p] and edges[last, 1] == patch[q]
            if count and repeated and edges[last, 2] == kind and edges[last, 3] * vote > 0:
                edges[last, 3] += vote
            else:
                edges[count, 0], edges[count, 1] = patch[p], patch[q]
                edges[count, 2], edges[count, 3] = kind, vote
                count += 1
    return count


@inner
def _judge(
    points: np.ndarray,
    normals: np.ndarray,
    radius: np.ndarray,
    clearance: np.ndarray,
    trust: np.ndarray,
    exposed: np.ndarray,
    blur: float,
    p: int,
    q: int,
) -> tuple[int, float]:
    """The kind of an edge, or -1 for none, and its vote for keeping the signs as they are."""
    cosine, over_p, over_q, squared = relate(points, normals, p, q)
    if squared > (_LONGEST * radius[q]) ** 2:
        # Unless a coarse surface carries on from the edge of a fine one.
        onward = abs(cosine) > 0.7 and over_p**2 + over_q**2 < 0.5 * squared
        if not (onward and exposed[q] and not exposed[p]):
            return -1, 0.0
    height = mean_height(cosine, over_p, over_q)
    low, high = min(clearance[p], clearance[q]), max(clearance[p], clearance[q])
    stacked = trust[p] == _STACKED or trust[q] == _STACKED
    if layered(cosine, height, squared, low if stacked else high):
        # Two close layers are the two sides of a thin part, so they face away from each other.
        # Side by side, they may as well be the treads of a step.
        weight = 0.1 if trust[p] and trust[q] else 0.01
        kind = _ACROSS if height * height > 0.6 * squared else -1
        return kind, -np.sign(over_p * over_q) * weight
    level = over_p**2 + over_q**2 < (0.03 if stacked else 0.15) * squared
    if trust[p] and trust[q] and level and abs(cosine) > (0.97 if stacked else 0.85):
        return _SURE, cosine
    # On a circle through both points, each normal is the other's mirror image. Points closer than
    # the blur may owe their heights to noise.
    mirrored = cosine - 2 * over_p * over_q / (squared + (blur * radius[p]) ** 2)
    vote = mirrored**3 / (1 + 8 * squared / radius[p] ** 2)
    return _ROUGH, vote * (1.0 if trust[p] else 0.3) * (1.0 if trust[q] else 0.3)
