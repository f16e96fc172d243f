"""What the edge between two neighbours says about the signs of their normals."""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import inner, jit
from ..neighbors.walk import layered, mean_height, relate
from .local_fits import AGREEING, LONGEST_LINK, PARALLEL

# Kinds of edge: within a smooth sheet, across a rough place, and between two layers.
SURE, ROUGH, ACROSS = range(3)
# An edge is sure if its ends' squared heights over each other's planes are below this share of its
# squared length, and their normals are parallel. In a double layer, more is asked of both.
_LEVEL = 0.15
_LAYER_LEVEL, _LAYER_PARALLEL = 0.03, 0.97
_STEEP = 0.6  # the same share for an edge that crosses from one layer to the other
# The weights of votes across layers: between trusted points, and between others.
_LAYER_VOTE, _WEAK_LAYER_VOTE = 0.1, 0.01
_FALLOFF = 8.0  # how fast a vote fades with the edge's squared length, over the radius


class Voters(NamedTuple):
    """What the votes are cast from. Arrays are by point."""

    points: np.ndarray
    normals: np.ndarray
    neighbors: np.ndarray
    radius: np.ndarray
    layer_gap: np.ndarray
    trust: np.ndarray  # the mask of the normals that are from a smooth fit, or a double layer
    double_layer: np.ndarray
    near_boundary: np.ndarray
    blur: np.ndarray


@jit
def flood_patches(
    voters: Voters, start: int, stop: int, queue: np.ndarray, signs: np.ndarray, patch: np.ndarray
) -> None:
    """Label the patches that sure edges connect within start:stop, and align their signs."""
    neighbors, trust = voters.neighbors, voters.trust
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
                    kind, vote = _judge(voters, p, q)
                    if kind == SURE:
                        patch[q], signs[q], queue[tail] = seed, signs[p] * np.sign(vote), q
                        tail += 1


@jit
def list_votes(
    voters: Voters, start: int, stop: int, signs: np.ndarray, patch: np.ndarray, edges: np.ndarray
) -> int:
    """List (patch, patch, kind, vote) for the edges between patches, and for twists within one."""
    count, neighbors = 0, voters.neighbors
    for p in range(start, stop):
        for j in range(1, neighbors.shape[1]):
            q = np.int64(neighbors[p, j])
            if q < 0:
                break
            own = patch[p] == patch[np.uint64(q)]
            # A twist shows between the nearest neighbours as well as any.
            if own and j > 3:
                continue
            kind, vote = _judge(voters, p, q)
            vote *= signs[p] * signs[q]
            if kind < 0 or (own and (kind != SURE or vote > 0)):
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
def _judge(voters: Voters, p: int, q: int) -> tuple[int, float]:
    """The kind of an edge, or -1 for none, and its vote for keeping the signs as they are."""
    points, normals, _, radius, layer_gap, trust, doubled, near_boundary, blur = voters
    cosine, over_p, over_q, squared = relate(points, normals, p, q)
    if squared > (LONGEST_LINK * radius[q]) ** 2:
        # Unless a coarse surface carries on from the edge of a fine one.
        onward = abs(cosine) > AGREEING and over_p**2 + over_q**2 < 0.5 * squared
        if not (onward and near_boundary[q] and not near_boundary[p]):
            return -1, 0.0
    height = mean_height(cosine, over_p, over_q)
    low, high = min(layer_gap[p], layer_gap[q]), max(layer_gap[p], layer_gap[q])
    double_layer = doubled[p] or doubled[q]
    if layered(cosine, height, squared, low if double_layer else high):
        # Two close layers are the two sides of a thin part, so they face away from each other.
        # Side by side, they may as well be two terraces.
        weight = _LAYER_VOTE if trust[p] and trust[q] else _WEAK_LAYER_VOTE
        kind = ACROSS if height * height > _STEEP * squared else -1
        return kind, -np.sign(over_p * over_q) * weight
    level = over_p**2 + over_q**2 < (_LAYER_LEVEL if double_layer else _LEVEL) * squared
    parallel = abs(cosine) > (_LAYER_PARALLEL if double_layer else PARALLEL)
    if trust[p] and trust[q] and level and parallel:
        return SURE, cosine
    # On a circle through both points, each normal is the other's mirror image. Points closer than
    # the blur may owe their heights to noise.
    mirrored = cosine - 2 * over_p * over_q / (squared + blur[p] ** 2)
    return ROUGH, mirrored**3 / (1 + _FALLOFF * squared / radius[p] ** 2)
