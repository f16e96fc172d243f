"""Distances from places between the points, and between many points."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from ..compiled.threads import map_chunks, map_threads
from ..errors import SurfaceError
from ..mesh.repair import linked
from ..options import check_room
from ..period import in_box
from ..solvers.domain import Domain
from .interpolation import closest_points, interpolation_to
from .marching import Fans, Front, march_each
from .net import measured, net_of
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
            out = (
                np.empty(2 * count),
                np.empty(2 * count, np.int32),
                np.zeros(len(rows) + 1, np.int32),
            )
            done = march_each(fans, front, rows, limit, out)
            # The last column is empty, for the targets of -1.
            strip = csr_array((*out[:2], out[2][: done + 1]), (done, count + 1))[:, targets]
            check_room(12 * strip.nnz * len(order) / done, f"limit={limit:g}", "Lower it")
            strips.append(strip.sorted_indices())
            rows = rows[done:]
        return vstack(strips, "csr")

    size = len(order) // 64 + 1
    return vstack(map_chunks(measure, len(order), "Measuring distances", size), "csr")[
        np.argsort(order)
    ]
