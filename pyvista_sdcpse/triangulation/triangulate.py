"""The whole way from prepared points, or from faces, to what equations are posed on."""

from dataclasses import dataclass, replace

import numpy as np

from ..compiled.components import linked_parts
from ..compiled.csr import graph
from ..fitting.frames import tangent_frames
from ..geometry.cloud import Cloud
from ..geometry.normals import unit
from ..mesh.boundary import Boundary, chains, mesh_boundary
from ..mesh.halfedges import adjacency, ends_of, find_mates, on_boundary
from ..mesh.triangles import Mesh, measure
from .cells import propose
from .front import advanced, count_votes
from .links import find_links, joined
from .notches import find_notches
from .peeling import peel

_STEEPEST = 0.5  # the cosine, 60°, of the angle by which a curve's next point leaves its tangent
_ROUNDS = 4  # of the front. Closing some notches shows the line of the boundary beside others.
_ZIGZAG = 5  # points on either side, whose line a ragged boundary is measured along


@dataclass(frozen=True)
class Triangulation:
    """The triangles of a surface; on a curve, segments in their place."""

    triangles: np.ndarray
    mates: np.ndarray  # see `halfedges`
    # Where no manifold exists, the fans that points keep. Each corner adds its share of a triangle.
    loose: np.ndarray
    links: np.ndarray  # (k, 2) points that nothing else joins
    boundary: Boundary
    pieces: np.ndarray  # labels 0, 1, ... by point


def of_faces(cloud: Cloud, mesh: Mesh) -> Triangulation:
    """That of a repaired mesh."""
    border = on_boundary(mesh.mates)
    edges = *ends_of(mesh.triangles, border), mesh.measures.normals[border // 3]
    boundary = mesh_boundary(mesh.points, cloud.normals, *edges)
    none, pieces = mesh.triangles[:0], cloud.supports.sheets.pieces
    return Triangulation(mesh.triangles, mesh.mates, none, none[:, :2], boundary, pieces)


def of_points(cloud: Cloud) -> Triangulation:
    """That of bare points. The triangles are an oriented manifold."""
    if cloud.dim == 2:
        return _of_curve(cloud)
    count, fans = len(cloud.points), propose(cloud)
    numbers = np.arange(count) if cloud.numbers is None else cloud.numbers
    votes, notches = count_votes(fans, numbers), np.zeros(count, bool)
    triangles = _in_order(votes.agreed, numbers)
    votes = votes._replace(seeds=_in_order(votes.seeds, numbers))
    for _ in range(_ROUNDS):
        before, triangles = len(triangles), advanced(cloud, fans, votes, triangles, notches)
        if notches.any() and len(triangles) == before:
            break
        mates = find_mates(triangles, count)
        notches, smooth = find_notches(cloud, *ends_of(triangles, on_boundary(mates)))
        if not notches.any():
            break
    if (peeled := peel(cloud, triangles, mates, ~fans.closed & ~smooth)).any():
        fans.closed[triangles[peeled]] = False
        triangles = triangles.compress(~peeled, axis=0)
        mates = find_mates(triangles, count)
    starts, ends = adjacency(triangles, mates, count)
    first, second = ends_of(triangles, on_boundary(mates))
    keeps_fan = starts[1:] == starts[:-1]
    keeps_fan[first] = fans.closed[first]
    beside = triangles[np.flatnonzero(keeps_fan[triangles]) // 3]
    loose = _not_among(_in_order(fans.triangles[keeps_fan[fans.triangles[:, 0]]], numbers), beside)
    loose = loose[measure(cloud.points, loose).normals.any(axis=1)]
    parts = linked_parts(graph(starts, ends))[1]
    parts = joined(parts, np.vstack([loose[:, :2], loose[:, 1:]]))
    links, kept = find_links(cloud, parts), ~keeps_fan[first] & ~keeps_fan[second]
    first, second = first[kept], second[kept]
    links = np.take_along_axis(links, numbers[links].argsort(axis=1), 1)
    boundary = mesh_boundary(cloud.points, cloud.normals, first, second, cloud.normals[first])
    boundary = _without_zigzag(boundary, cloud.points, first, second)
    return Triangulation(triangles, mates, loose, links, boundary, joined(parts, links))


def _in_order(triangles: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Conflicts and rounding go by the order, so every rank takes that of the whole cloud."""
    keys = numbers[triangles[:, 0]] << 32 | numbers[triangles[:, 1]]
    return triangles.take(np.argsort(keys, kind="stable"), axis=0)


def _not_among(proposed: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    both = np.sort(np.vstack([triangles, proposed]), axis=1)
    _, first, kind = np.unique(both, axis=0, return_index=True, return_inverse=True)
    return proposed[first[kind.ravel()[len(triangles) :]] >= len(triangles)]


def _without_zigzag(
    boundary: Boundary, points: np.ndarray, first: np.ndarray, second: np.ndarray
) -> Boundary:
    """A ragged boundary is longer than the curve that it samples, and would let in too much."""
    rows, near = chains(first, second, len(points), _ZIGZAG)
    span = points[near[:, _ZIGZAG + 1]] - points[near[:, _ZIGZAG - 1]]
    lengths = boundary.lengths.copy()
    # A polygon's sides are straight right up to its corners, where they are not smooth.
    even = boundary.smooth.copy()
    even[rows] |= np.linalg.norm(span, axis=1) > (2 - 1e-6) * lengths[rows]
    ragged = (near >= 0).all(axis=1) & (even[near].mean(axis=1) < 0.5)
    rows, near, span = rows[ragged], near[ragged], span[ragged]
    along = unit(np.arange(-_ZIGZAG, _ZIGZAG + 1) @ (points[near] - points[rows, None]))
    lengths[rows] = np.maximum(np.abs(np.vecdot(span, along)) / 2, 0.1 * lengths[rows])
    return replace(boundary, lengths=lengths)


def _of_curve(cloud: Cloud) -> Triangulation:
    """Each point proposes the segments to the next point on either side."""
    count, points = len(cloud.points), cloud.points
    own, near = np.arange(count, dtype=np.int32), cloud.neighbors[:, :1].repeat(2, axis=1)
    tangents = tangent_frames(cloud.normals, 2)[:, 0]
    todo = own
    for wanted in (12, 120) if count else ():
        nearest, _ = cloud.supports.unthinned().query(wanted, todo)
        found = np.hstack([nearest, cloud.neighbors[todo]])
        steps = points[found] - points[todo, None]
        along, distance = np.vecdot(steps, tangents[todo, None]), np.linalg.norm(steps, axis=2)
        usable = distance <= cloud.scale[todo, None] * (1 + 1e-9)
        usable |= ~cloud.near_boundary[todo, None]
        for side, sign in enumerate((-1, 1)):
            ahead = usable & (found >= 0) & (sign * along > _STEEPEST * distance)
            near[todo, side] = found[own[: len(todo)], np.where(ahead, distance, np.inf).argmin(1)]
        todo = own[(near == own[:, None]).any(axis=1)]
    ends = near == own[:, None]
    mutual = ~ends & (near[near, [1, 0]] == own[:, None])
    segments = np.column_stack([own, near[:, 1]])[mutual[:, 1]]
    loose = np.column_stack([own.repeat(2), near.ravel()])[(~ends & ~mutual).ravel()]
    mask = ends.any(axis=1)
    conormals = tangents * np.where(ends[:, 1], 1.0, -1.0 * ends[:, 0])[:, None]
    parts = joined(own, np.vstack([segments, loose]))
    links, boundary = find_links(cloud, parts), Boundary(mask, conormals, mask, 1.0 * mask)
    return Triangulation(segments, own[:0], loose, links, boundary, joined(parts, links))
