"""The whole way from a user's points and faces to a `Cloud`, with its mesh."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import linked_parts
from ..compiled.jit import jit
from ..compiled.threads import CHUNK, map_chunks
from ..errors import SurfaceError, warn
from ..fitting.jets import Jets, fit_jets
from ..geometry.cleaning import FACING
from ..geometry.cloud import Cloud
from ..geometry.local_fits import FIT_COUNT, LARGEST_AMPLIFICATION, SMOOTH, LocalFits
from ..geometry.normals import drop_stale, gather_normals, run_estimator, suit_smoothed
from ..geometry.prepare import check_spacing, warn_of_unusable
from ..geometry.resolution import under_resolved
from ..geometry.typical import mean_by
from ..geometry.viewpoint import sensor_positions, side_by_votes, votes_for_sensors
from ..neighbors.along_edges import EdgeSupports, Graph
from ..neighbors.supports import usual_count
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import Sheets
from ..options import Options
from ..plugins import find_estimator
from .boundary import irregular_vertices
from .faces import Faces
from .halfedges import adjacency, ends_of, non_manifold, on_boundary
from .normals import are_accurate
from .orientation import MAJORITY, orient
from .repair import INSIDE, Repaired, linked, repair
from .smoothing import smooth
from .triangles import Mesh, corner_angles, step, vertex_normals

# The sine of the angle, 17°, by which an edge leaves the tangent plane at a crease. Lower gives up
# high order on coarse smooth meshes; higher rounds off blunt creases.
_CREASE = 0.3
# An edge counts as at least this share of the vertex's longest: a sliver's may point anywhere.
_SHORT = 0.3
# A mesh is cracked if it has more than a few pieces, each of fewer triangles than any solid's.
_FEW, _LOOSE = 10, 3
# Separations to try among long thin faces, over the longest edge at the vertex.
_SEPARATIONS = 0.2, 0.35, 0.6


@dataclass(frozen=True)
class MeshCloud:
    """A cloud whose supports follow the edges of its mesh."""

    cloud: Cloud
    mesh: Mesh
    supports: EdgeSupports
    rough: np.ndarray  # the mask of the vertices at which the faces resolve no smooth surface
    refitted: int  # supplied normals that gave way to better ones


class _Shape(NamedTuple):
    """What the faces alone say. The supports' sheets hold the normals averaged from them."""

    mesh: Mesh
    supports: EdgeSupports
    longest: np.ndarray  # edge at each vertex
    one_sided: np.ndarray


def prepare_mesh(
    points: np.ndarray, faces: Faces, supplied: np.ndarray | None, options: Options
) -> MeshCloud:
    """Repair the faces on (n, 3) points, and settle the normals and supports."""
    repaired = repair(points, faces)
    _check(repaired)
    shape, indexing = _read_shape(repaired.mesh, repaired.tree, faces.has_side), repaired.indexing
    smoothed = lengths = fitted = None
    if options.smoothing:
        smoothed = smooth(shape.mesh, shape.supports, shape.longest, options.smoothing)
    if smoothed is not None:
        tree, order = build_tree(smoothed.points)
        place, lengths = np.argsort(order).astype(np.int32), smoothed.lengths[order]
        indexing, mesh = indexing.then(place, indexing.m), shape.mesh
        fitted = smoothed.normals[order]
        shape = _read_shape(linked(tree.points, place[mesh.triangles]), tree, True, fitted)
    mesh, supports = shape.mesh, shape.supports
    averaged, pieces = supports.sheets.normals, supports.sheets.pieces
    if pieces.max() > max(len(mesh.triangles) / _LOOSE, _FEW):
        warn(
            f"The faces fall into {pieces.max() + 1} pieces, as if each had its own slightly "
            "different copy of a vertex. Merge those with clean(tolerance=...), a little wider "
            "than the cracks."
        )

    count = options.neighbors or usual_count(3, options.order + 1)
    fits, resolved = _fit_along_edges(shape)
    near, scale = fits.neighbors, fits.radius
    neighbors, radius = (near, scale) if count == FIT_COUNT[3] else supports.query(count)
    normals, askew = fits.jets.normals, False
    if options.normal_estimator or options.order != 2:
        estimator = find_estimator(options.normal_estimator or "jet")
        offered = {"degree": options.order + 1, "indices": indexing.first}
        normals, askew = run_estimator(estimator, fits, resolved, neighbors, **offered)
    near_boundary = np.zeros(indexing.m, bool)
    near_boundary[np.concatenate(ends_of(mesh.triangles, on_boundary(mesh.mates)))] = True
    if not options.normal_estimator:
        normals = _beside_cuts(fits, normals, near_boundary)
    normals = _where_sound(normals, supports.sheets.normals, resolved)
    if fitted is not None and not options.normal_estimator:
        normals = np.where(fitted.any(axis=1, keepdims=True), fitted, normals)
    given, kept, flipped = np.zeros((3, indexing.m), bool)
    if supplied is not None:
        supplied = gather_normals(supplied, indexing)
        votes = np.sign(np.einsum("md,md->m", supplied, averaged))
        signs = np.where(mean_by(pieces, votes, votes != 0) < 1 - 2 * MAJORITY, -1.0, 1.0)[pieces]
        if smoothed is None:
            given[:] = drop_stale(supplied, fits, resolved).any(axis=1)
            rows = np.flatnonzero(resolved & given)
            good = are_accurate(supplied, normals, rows, supports, options.order)
        else:
            # A length that the user gave is meant for the normals too.
            given[:] = supplied.any(axis=1)
            good = options.smoothing == "auto" and suit_smoothed(supplied, normals, near)
        kept = good & given & (votes != 0) & ~supports.graph.barrier
        flipped = given & (votes * signs < 0) & ~shape.one_sided
        normals = np.where(kept[:, None], supplied * votes[:, None], normals) * signs[:, None]
    if options.viewpoint is not None:
        sensors = sensor_positions(options.viewpoint, indexing)
        votes = votes_for_sensors(mesh.points, normals, sensors)
        normals = normals * side_by_votes(pieces, votes)[:, None]

    cloud = Cloud(
        dim=3,
        indexing=indexing,
        supports=supports,
        normals=normals,
        neighbors=neighbors,
        radius=radius,
        # A support that a crease cut short says nothing of the spacing.
        scale=np.where(near[:, -1] < 0, np.maximum(scale, 2 * shape.longest), scale),
        near_boundary=near_boundary,
        one_sided=shape.one_sided,
        dropped=repaired.dropped,
        estimated=int((~given).sum()),
        flipped=int(flipped.sum()),
        noise=None if smoothed is None else smoothed.noise,
        lengths=lengths,
        askew=askew,
    )
    rough = ~resolved | (neighbors[:, -1] < 0)
    if smoothed is None:  # smoothing leaves slivers, which say less than any fit
        rough |= under_resolved(cloud)
    return MeshCloud(cloud, mesh, supports, rough, int((given & ~kept).sum()))


def _check(repaired: Repaired) -> None:
    mesh, _, indexing, dropped = repaired
    if not len(mesh.triangles):
        raise SurfaceError(
            "No face has an area and three finite corners. Check the faces, or pass "
            "use_faces=False for the points alone."
        )
    check_spacing(mesh.measures.lengths.max())
    cause, remedy = "", "Remove them to silence this, or pass use_faces=False for the points alone"
    if dropped[INSIDE]:
        cause = "The dataset is a volume, so its outer surface is used: "
        remedy = "Call extract_surface() first to silence this, or contour() for a surface within"
    warn_of_unusable(dropped, indexing.n, remedy, cause)


def _read_shape(mesh: Mesh, tree: Tree, has_side: bool, fitted: np.ndarray | None = None) -> _Shape:
    """Orient the faces, and find the pieces and the creases. `fitted` normals beat the faces'."""
    count = len(mesh.points)
    mesh, seam = orient(mesh, has_side)
    starts, ends = adjacency(mesh.triangles, mesh.mates, count)
    pieces = linked_parts(csr_array((np.ones(len(ends), bool), ends, starts), (count, count)))[1]
    one_sided = np.isin(pieces, pieces[seam])
    normals, angle_sums = vertex_normals(mesh, corner_angles(mesh), one_sided)
    if fitted is not None:
        normals = np.where(fitted.any(axis=1, keepdims=True), fitted, normals)
    longest, steepest = np.zeros((2, count))
    arrays = mesh.points, normals, starts, ends, longest, steepest
    map_chunks(lambda at: _measure_edges(*arrays, at.start, at.stop), count, size=16 * CHUNK)
    barrier = steepest > _CREASE
    barrier[irregular_vertices(mesh, angle_sums)] = True
    barrier[np.concatenate(ends_of(mesh.triangles, non_manifold(mesh.mates)))] = True
    if fitted is None:  # else the faces of a smoothed step may lie over each other
        barrier |= angle_sums > 3 * np.pi  # two sheets that share a vertex
    sheets = Sheets(normals, np.full(count, np.inf), pieces, np.where(one_sided, -2.0, FACING))
    supports = EdgeSupports(tree, np.zeros(count), sheets, graph=Graph(starts, ends, barrier))
    return _Shape(mesh, supports, longest, one_sided)


def _fit_along_edges(shape: _Shape) -> tuple[LocalFits, np.ndarray]:
    """Cubics on supports along the edges, and the mask of those that fit a smooth surface.

    Among long thin faces, the supports are thinned until they spread in every direction.
    """
    points, supports, count = shape.mesh.points, shape.supports, FIT_COUNT[3]

    def are_spread(rows: np.ndarray | slice, near: np.ndarray, jets: Jets) -> np.ndarray:
        return (
            (near[:, -1] >= 0)
            & (jets.amplification < LARGEST_AMPLIFICATION)
            & (jets.radius > shape.longest[rows])
        )

    near = supports.query(count)[0]
    jets = fit_jets(points, points, near, 3, 3, stage="Estimating normals")
    spread = are_spread(slice(None), near, jets)
    rows = np.flatnonzero(~spread)
    hopeful = near[rows, -1] >= 0
    for share in _SEPARATIONS:
        rows = rows[hopeful]
        supports.separation[rows] = share * shape.longest[rows]
        thinned = supports.query(count, rows)[0]
        refit = fit_jets(points, points[rows], thinned, 3, 3)
        good = are_spread(rows, thinned, refit)
        near[rows[good]], spread[rows[good]] = thinned[good], True
        jets.update(rows[good], refit, good)
        supports.separation[rows[~good]] = 0.0
        hopeful = ~good & (thinned[:, -1] >= 0)
    return LocalFits(supports, 3, near, jets, supports.sheets.pieces), spread & (
        jets.residual < SMOOTH
    )


def _beside_cuts(fits: LocalFits, normals: np.ndarray, boundary: np.ndarray) -> np.ndarray:
    """Refit without the `boundary` where it spoils the fits: a cut's vertices lie on chords."""
    if not boundary.any():
        return normals
    points, rows = fits.points, np.flatnonzero(boundary[fits.neighbors].any(axis=1))
    near, normals = fits.supports.query(usual_count(3, 6), rows)[0], normals.copy()
    plain = fit_jets(points, points[rows], near, 3, 4)
    inner = fit_jets(points, points[rows], near, 3, 4, masses=1.0 - boundary)
    better = (inner.residual < plain.residual / 3) & (inner.amplification < 1e3)
    normals[rows[better]] = inner.normals[better]
    return normals


def _where_sound(estimated: np.ndarray, averaged: np.ndarray, resolved: np.ndarray) -> np.ndarray:
    """The estimated normals where the surface is resolved, and the faces' elsewhere."""
    agreement = np.einsum("md,md->m", estimated, averaged)
    normals = estimated * np.copysign(1.0, agreement)[:, None]
    unsound = np.flatnonzero(~resolved | ~(np.abs(agreement) > 0.5))
    normals[unsound] = averaged[unsound]
    return normals


@jit
def _measure_edges(
    points: np.ndarray,
    normals: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    longest: np.ndarray,
    steepest: np.ndarray,
    first: int,
    last: int,
) -> None:
    for p in range(first, last):
        squared = slope = 0.0
        for at in range(starts[p], starts[p + 1]):
            x, y, z = step(points, p, np.int64(ends[at]))
            squared = max(squared, x * x + y * y + z * z)
        for at in range(starts[p], starts[p + 1]):
            x, y, z = step(points, p, np.int64(ends[at]))
            height = x * normals[p, 0] + y * normals[p, 1] + z * normals[p, 2]
            slope = max(slope, height * height / max(x * x + y * y + z * z, _SHORT**2 * squared))
        longest[p], steepest[p] = np.sqrt(squared), np.sqrt(slope)
