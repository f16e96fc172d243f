"""The triangles that distances are measured on, for points and meshes alike.

On a smooth closed surface their sides are arcs. Elsewhere they are straight, so as to follow
creases, corners and holes. A speed only changes how long each side is.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..compiled.threads import map_chunks
from ..geometry.normals import unit
from ..mesh.cotangent import Intrinsic, flip_to_delaunay
from ..mesh.halfedges import find_mates
from ..period import Period, nearest_image, one_of_each
from ..solvers.domain import Domain
from .connection import signed_like, tangent_part
from .marching import Fans, fans_of


@dataclass(frozen=True)
class Net:
    """The triangles on a domain's points. A lone edge is a triangle with two equal corners."""

    points: np.ndarray
    normals: np.ndarray
    triangles: np.ndarray  # those that meet along their edges
    loose: np.ndarray  # the others
    is_smooth: bool
    period: Period

    @property
    def corners(self) -> np.ndarray:
        """All triangles."""
        return np.vstack([self.triangles, self.loose]).astype(np.int32, order="C")

    def chords(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The steps from some points to others."""
        return nearest_image(self.points[second] - self.points[first], self.period)


def net_of(domain: Domain) -> Net:
    """On a curve, all edges are lone ones."""
    surface, found = domain.surface, domain.surface.triangulation
    owners = domain.local(np.arange(domain.indexing.m))
    triangles, *others = (
        owners[one_of_each(cells, surface.indexing)[:, [0, 1, -1]]]
        for cells in (found.triangles, found.loose, found.links)
    )
    if surface.dim == 2:
        triangles, others = triangles[:0], [triangles, *others]
    is_smooth = surface.dim == 2 or not domain.own(surface.rough | surface.boundary).any()
    points, normals = domain.own(surface.cloud.points), domain.own(surface.cloud.normals)
    return Net(points, normals, triangles, np.vstack(others), is_smooth, surface.options.period)


def fans_for(domain: Domain, speed: np.ndarray | None = None) -> Fans:
    """The triangles that the domain keeps, for an (m,) or (m, 3, 3) speed, or for 1."""
    return domain.cache.get(("fans", speed), lambda: measured(net_of(domain), speed))


def measured(net: Net, speed: np.ndarray | None = None) -> Fans:
    """The intrinsic Delaunay triangles, which are rarely obtuse, however the speed stretches."""
    if speed is not None:
        net = _without(net, np.count_nonzero(speed.reshape(len(speed), -1), axis=1) == 0)
    corners, count = net.corners, len(net.points)
    mates = np.arange(corners.size, dtype=np.int32)
    mates[: net.triangles.size] = find_mates(corners[: len(net.triangles)], count)
    slowness = speed if speed is None or speed.ndim == 1 else np.linalg.pinv(speed, 1e-9, True)
    parts = map_chunks(lambda at: _lengths(net, corners[at], slowness), len(corners))
    lengths = np.concatenate([np.empty(0), *parts]).reshape(-1, 3)
    # Beside a jump in the speed, the way round a triangle can be quicker than its third side.
    while speed is not None:
        around = np.roll(lengths, 1, axis=1) + np.roll(lengths, -1, axis=1)
        least = np.minimum(around, lengths.take(mates).reshape(-1, 3))
        if not (long := least < (1 - 1e-6) * lengths).any():
            break
        lengths[long] = least[long]
    flip_to_delaunay(corners, mates, lengths)
    return fans_of(Intrinsic(corners.ravel(), mates, lengths.ravel()), count, net.is_smooth)


def _lengths(net: Net, corners: np.ndarray, slowness: np.ndarray | None) -> np.ndarray:
    """How long each side takes. `slowness` is (m,) speeds, or the inverses of their tensors."""
    ends = corners.ravel(), np.roll(corners, -1, axis=1).ravel()
    chords, normals = net.chords(*ends), [net.normals[end] for end in ends]
    lengths = np.sqrt(np.vecdot(chords, chords))
    if net.is_smooth:
        # The curve that is tangent at both ends is a circular arc, with an S-shape added.
        first = np.vecdot(normals[0], unit(chords))
        second = np.vecdot(signed_like(normals[1], normals[0]), unit(chords))
        sine, wave = (second - first) ** 2 / 4, (second + first) ** 2 / 4
        lengths *= 1 + wave / 10 + sine * (1 / 6 + sine * (3 / 40 + sine * 5 / 112))
    if slowness is None:
        return lengths
    if slowness.ndim == 1:
        return lengths * (1 / slowness[ends[0]] + 1 / slowness[ends[1]]) / 2
    along = (unit(tangent_part(chords, each)) for each in normals)
    rates = (np.vecdot(slowness[end], way[:, None]) for end, way in zip(ends, along, strict=True))
    return lengths * sum(np.linalg.norm(rate, axis=1) for rate in rates) / 2


def _without(net: Net, blocked: np.ndarray) -> Net:
    """A triangle with one blocked corner leaves its opposite edge."""
    corners = net.corners
    face, corner = np.nonzero(blocked[corners] & (blocked[corners].sum(axis=1) == 1)[:, None])
    edges = corners[face[:, None], (corner[:, None] + np.array([1, 2, 2])) % 3]
    triangles, loose = (each[~blocked[each].any(axis=1)] for each in (net.triangles, net.loose))
    return replace(net, triangles=triangles, loose=np.vstack([loose, edges]))
