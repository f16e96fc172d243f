"""Distances from places and between many points, and what is carried along shortest paths."""

from dataclasses import replace

import numpy as np
from scipy.sparse import bsr_array, csr_array, eye_array, vstack

from ..compiled.threads import map_chunks, map_threads
from ..errors import SurfaceError
from ..fitting.frames import tangent_frames
from ..geometry.indexing import Indexing
from ..geometry.normals import unit
from ..mesh.repair import linked
from ..options import check_room
from ..period import in_box, nearest_image
from ..solvers.domain import Domain
from .connection import turned_into
from .interpolation import closest_points, interpolation_to
from .marching import Fans, Front, march, march_each
from .net import fans_for, measured, net_of
from .unfolding import COARSE, mesh_distance


def distance_from_locations(
    domain: Domain, sources: np.ndarray, locations: np.ndarray, limit: float
) -> np.ndarray:
    """The (m,) distance to some points, and to (k, 3) places. Each place becomes a vertex."""
    surface, net, count = domain.surface, net_of(domain), domain.indexing.m
    locations = in_box(locations, surface.indexing, net.period)
    matrix, far = interpolation_to(surface, locations)
    if far.any():
        raise SurfaceError(
            f"{far.sum()} of the {len(far)} locations are not near the surface, first at index "
            f"{far.argmax()}. Check their units."
        )
    points, new = surface.cloud.points, count + np.arange(len(far))
    owners, triangles, loose = domain.local(np.arange(count)), net.triangles, net.loose
    if len(triangles):
        cells, shares = closest_points(linked(points, surface.triangulation.triangles), locations)
        # Just inside its triangle, a place leaves no side without length.
        steps = points[cells] - points[cells[:, :1]]
        feet = points[cells[:, 0]] + np.einsum("kc,kcd->kd", (1 - 3e-6) * shares + 1e-6, steps)
        cells, key = owners[cells], np.array([1 << 32, 1, 0])
        split = np.stack([cells, np.roll(cells, -1, axis=1), new[:, None].repeat(3, 1)], axis=2)
        kept = triangles[~np.isin(triangles @ key, cells @ key)]
        triangles, hosts = np.vstack([kept, *split]), cells[new - count, shares.argmax(axis=1)]
    else:  # on a curve, it is joined to the nearest point and those next to it
        feet, hosts = matrix @ (points - points[0]) + points[0], owners[matrix.argmax(axis=1)]
        place, end = domain.rows(surface.stiffness)[hosts].nonzero()
        loose = np.vstack([loose, np.column_stack([new[place], end, end])])
    points, normals = np.vstack([net.points, feet]), net.normals[np.r_[:count, hosts]]
    net = replace(net, points=points, normals=normals, triangles=triangles, loose=loose)
    return mesh_distance(measured(net), np.r_[sources, new], 0.0, limit)[:count]


def distances_between(fans: Fans, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The dense matrix. A source or target of -1 gets NaN."""
    matrix = np.empty((len(sources), len(targets)))

    def measure(row: int) -> None:
        found = mesh_distance(fans, np.maximum(sources[[row]], 0), 0.0, np.inf, quick=True)
        matrix[row] = np.append(found, np.nan)[targets] if sources[row] >= 0 else np.nan

    map_threads(measure, range(len(sources)), "Measuring distances")
    return matrix


def distances_within(
    fans: Fans, sources: np.ndarray, targets: np.ndarray, limit: float
) -> csr_array:
    """The distances up to a limit, zeros included. A source or target of -1 has none."""
    count, shape = len(fans.curvature), (len(sources), len(targets))
    if count <= COARSE or 0 in shape:
        dense = distances_between(fans, sources, targets)
        pairs = np.nonzero((dense <= limit) & (dense < np.inf))
        return csr_array((dense[pairs], pairs), shape)
    # In the tree's order, each source finds the last one's triangles in the processor's cache.
    order = np.argsort(sources)

    def measure(at: slice) -> csr_array:
        rows, front, strips = sources[order[at]].astype(np.int64), Front.of(count), []
        while len(rows):
            entries = np.empty(2 * count), np.empty(2 * count, np.int32)
            ends = np.zeros(len(rows) + 1, np.int32)
            done = march_each(fans, front, rows, limit, (*entries, ends))
            # The last column is empty, for the targets of -1.
            strip = csr_array((*entries, ends[: done + 1]), (done, count + 1))[:, targets]
            check_room(12 * strip.nnz * len(order) / done, f"limit={limit:g}", "Lower it")
            strips.append(strip.sorted_indices())
            rows = rows[done:]
        return vstack(strips, "csr")

    strips = map_chunks(measure, len(order), "Measuring distances", len(order) // 64 + 1)
    return vstack(strips, "csr")[np.argsort(order)]


def carried_from(domain: Domain, source: int) -> tuple[np.ndarray, np.ndarray]:
    """The source's tangents at every point, (m, dim - 1, 3), and the (m, dim - 1) logarithmic map.

    That sums the steps from the source, each in the frame carried there. Both are NaN where the
    front never came. It reaches each point across an edge, so the point takes what the edge's ends
    hold, turned into its own plane. In the order of arrival that system is all but triangular.
    """
    surface, front = domain.surface, Front.of(domain.indexing.m)
    front.times[source] = 0.0
    count = march(fans_for(domain), front, np.array([source], np.int64), -np.inf, np.inf)
    ranks = np.argsort(order := np.argsort(front.times, kind="stable"))
    order, shares = order[:count], front.shares[order[1:count]]
    parents = ranks[front.parents[order]]
    weights = np.vstack([[0, 0], np.column_stack([1 - shares, shares])])

    normals = domain.own(surface.cloud.normals)[order]
    own = tangent_frames(normals, surface.dim)
    theirs = turned_into(own[parents], normals[parents], normals[:, None])
    turns = weights[..., None, None] * (own[:, None] @ theirs.swapaxes(2, 3))
    carried = _gathered(parents, turns, np.eye(own.shape[1]) * (order == source)[:, None, None])
    # The mean of two rotations shrinks, by the same factor in every direction.
    frames = unit((carried.swapaxes(1, 2) @ own).reshape(-1, 3)).reshape(own.shape)

    points = domain.own(surface.cloud.points)[order]
    chords = nearest_image(points[:, None] - points[parents], surface.options.period)
    steps = np.vecdot(frames[:, None] + frames[parents], chords[:, :, None])
    sizes = np.linalg.norm(chords, axis=2) / np.maximum(np.linalg.norm(steps, axis=2), 1e-150)
    sums = _gathered(parents, weights[..., None, None], (weights * sizes)[:, None] @ steps)
    reached = Indexing(np.where(ranks < count, ranks, -1), count)
    return reached.expand(frames), reached.expand(unit(sums[:, 0]) * front.times[order, None])


def _gathered(parents: np.ndarray, factors: np.ndarray, added: np.ndarray) -> np.ndarray:
    """The (k, a, b) x that is `added` plus the sum over two parents of (k, 2, a, a) factors @ x."""
    from scipy.sparse.linalg import splu

    count, size = added.shape[:2]
    arrays = factors.reshape(-1, size, size), parents.ravel(), 2 * np.arange(count + 1)
    matrix = (eye_array(count * size) - bsr_array(arrays, (count * size,) * 2)).tocsc()
    solver = splu(matrix, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    return solver.solve(added.reshape(count * size, -1)).reshape(added.shape)
