"""The whole way from a user's points and faces to a `Cloud`, with its mesh."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..compiled.components import linked_parts
from ..compiled.jit import jit
from ..compiled.threads import CHUNK, map_chunks
from ..errors import SurfaceError, UnusablePointsWarning, warn
from ..fitting.jets import Jets, fit_jets
from ..geometry.normals import face_viewpoint, run_estimator
from ..geometry.prepare import Cloud, describe
from ..geometry.resolution import under_resolved
from ..geometry.survey import LARGEST_AMPLIFICATION, SMOOTH, SURVEY_COUNT
from ..neighbors.along_edges import EdgeSupports, Graph
from ..neighbors.search import nearest_neighbors
from ..neighbors.supports import usual_count
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import Sheets
from ..options import Options
from ..plugins import find_estimator
from .boundary import irregular_vertices
from .faces import Faces
from .halfedges import adjacency, ends_of, non_manifold, on_boundary
from .normals import are_accurate, are_stale, gather_supplied, suit_smoothed
from .orientation import MAJORITY, orient
from .repair import INSIDE, Repaired, linked, repair
from .smoothing import smooth
from .triangles import Mesh, corner_angles, step, vertex_normals

# The sine of the angle, 17°, by which an edge leaves the tangent plane at a crease. Lower gives up
# high order on coarse smooth meshes; higher rounds off blunt creases.
_CREASE = 0.3
# An edge counts as at least this share of the vertex's longest: a sliver's may point anywhere.
_SHORT = 0.3
# A neighbour whose normal turns away by more than this cosine is on the other side of a thin part.
_FACING = -0.3
# Separations to try among long thin faces, over the longest edge at the vertex.
_SEPARATIONS = 0.2, 0.35, 0.6
_EXTREME = 1e25  # a length whose twelfth power still fits a double


@dataclass(frozen=True)
class MeshCloud:
    """A cloud whose supports follow the edges of its mesh."""

    cloud: Cloud
    mesh: Mesh
    supports: EdgeSupports
    rough: np.ndarray  # the mask of the vertices at which the faces resolve no smooth surface
    refitted: int  # supplied normals that gave way to better ones


class _Counts(NamedTuple):
    """Normals that were absent or stale; that were supplied, and gave way; that were turned."""

    estimated: int
    refitted: int
    flipped: int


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
    nearest = nearest_neighbors(repaired.tree, SURVEY_COUNT[3])
    smoothed = lengths = fitted = None
    if options.smoothing:
        smoothed = smooth(shape.mesh, shape.supports, shape.longest, nearest[0], options.smoothing)
    if smoothed is not None:
        tree, order = build_tree(smoothed.points)
        place, lengths = np.argsort(order).astype(np.int32), smoothed.lengths[order]
        indexing, mesh = indexing.then(place, indexing.m), shape.mesh
        fitted = smoothed.normals[order]
        shape = _read_shape(linked(tree.points, place[mesh.triangles]), tree, True, fitted)
        nearest = nearest_neighbors(tree, SURVEY_COUNT[3])
    mesh, supports = shape.mesh, shape.supports
    averaged, pieces = supports.sheets.normals, supports.sheets.pieces

    count = options.neighbors or usual_count(3, options.order + 1)
    near, scale, jets, resolved = _survey(shape, *supports.amend(*nearest))
    neighbors, radius = (near, scale) if count == near.shape[1] - 1 else supports.query(count)
    normals = _estimate(shape, neighbors, jets.normals, resolved, options)
    if fitted is not None and not options.normal_estimator:
        normals = np.where(fitted.any(axis=1, keepdims=True), fitted, normals)
    counts = _Counts(indexing.m, 0, 0)
    if supplied is not None:
        supplied = gather_supplied(supplied, indexing, averaged)
        moved = smoothed is not None
        normals, counts = _follow_supplied(shape, supplied, normals, resolved, options, moved)
    if options.viewpoint is not None:
        sensor: Any = options.viewpoint
        sensor = sensor if isinstance(sensor, tuple) else indexing.restrict(sensor)
        normals = normals * face_viewpoint(mesh.points, normals, pieces, sensor)[:, None]

    exposed = np.zeros(indexing.m, bool)
    exposed[np.concatenate(ends_of(mesh.triangles, on_boundary(mesh.mates)))] = True
    cloud = Cloud(
        dim=3,
        indexing=indexing,
        supports=supports,
        normals=normals,
        neighbors=neighbors,
        radius=radius,
        # A support that a crease cut short says nothing of the spacing.
        scale=np.where(near[:, -1] < 0, np.maximum(scale, 2 * shape.longest), scale),
        exposed=exposed,
        one_sided=shape.one_sided,
        dropped=repaired.dropped,
        estimated=counts.estimated,
        flipped=counts.flipped,
        noise=None if smoothed is None else smoothed.noise,
        lengths=lengths,
    )
    rough = ~resolved | (neighbors[:, -1] < 0)
    if smoothed is None:  # smoothing leaves slivers, which say less than any fit
        rough |= under_resolved(cloud)
    return MeshCloud(cloud, mesh, supports, rough, counts.refitted)


def _check(repaired: Repaired) -> None:
    mesh, _, indexing, dropped = repaired
    if not len(mesh.triangles):
        raise SurfaceError(
            "No face has an area and three finite corners. Check the faces, or pass "
            "use_faces=False for the points alone."
        )
    if not 1 / _EXTREME < (length := mesh.measures.lengths.max()) < _EXTREME:
        raise SurfaceError(
            f"The edges are up to {length:.0e} long, and powers of that overflow. Rescale them."
        )
    if dropped[INSIDE]:
        warn(
            f"The dataset is a volume, so its outer surface is used: {dropped.total()} of "
            f"{indexing.n} points ({describe(dropped)}) get NaN in results and empty rows in "
            "operators. Call extract_surface() first to silence this, or contour() for a surface "
            "within.",
            UnusablePointsWarning,
        )
    elif dropped.total():
        warn(
            f"{dropped.total()} of {indexing.n} points are unusable ({describe(dropped)}). They "
            "get NaN in results and empty rows in operators. Remove them to silence this, or pass "
            "use_faces=False for the points alone; report().unusable marks them.",
            UnusablePointsWarning,
        )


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
    sheets = Sheets(normals, np.full(count, np.inf), pieces, np.where(one_sided, -2.0, _FACING))
    supports = EdgeSupports(tree, np.zeros(count), sheets, graph=Graph(starts, ends, barrier))
    return _Shape(mesh, supports, longest, one_sided)


def _survey(
    shape: _Shape, near: np.ndarray, radius: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Jets, np.ndarray]:
    """Supports for cubics, their radii, the fits, and the mask of those that fit a smooth surface.

    Among long thin faces, the supports are thinned until they spread in every direction.
    """
    points, supports, count = shape.mesh.points, shape.supports, near.shape[1] - 1

    def are_spread(rows: np.ndarray | slice, near: np.ndarray, jets: Jets) -> np.ndarray:
        return (
            (near[:, -1] >= 0)
            & (jets.amplification < LARGEST_AMPLIFICATION)
            & (jets.radius > shape.longest[rows])
        )

    jets = fit_jets(points, points, near, 3, 3, stage="Estimating normals")
    spread = are_spread(slice(None), near, jets)
    rows = np.flatnonzero(~spread)
    hopeful = near[rows, -1] >= 0
    for share in _SEPARATIONS:
        rows = rows[hopeful]
        supports.separation[rows] = share * shape.longest[rows]
        thinned, radii = supports.around(points[rows], rows, count + 1)
        refit = fit_jets(points, points[rows], thinned, 3, 3)
        good = are_spread(rows, thinned, refit)
        near[rows[good]], radius[rows[good]], spread[rows[good]] = thinned[good], radii[good], True
        jets.update(rows[good], refit, good)
        supports.separation[rows[~good]] = 0.0
        hopeful = ~good & (thinned[:, -1] >= 0)
    return near, radius, jets, spread & (jets.residual < SMOOTH)


def _estimate(
    shape: _Shape, neighbors: np.ndarray, cubic: np.ndarray, resolved: np.ndarray, options: Options
) -> np.ndarray:
    """An estimator's normals where the surface is resolved, and the faces' elsewhere."""
    averaged, estimated = shape.supports.sheets.normals, cubic
    if options.normal_estimator or options.order != 2:
        estimator = find_estimator(options.normal_estimator or "jet")
        estimated = run_estimator(estimator, shape.mesh.points, neighbors, options.order + 1)
    agreement = np.einsum("md,md->m", estimated, averaged)
    normals = estimated * np.copysign(1.0, agreement)[:, None]
    unsound = np.flatnonzero(~resolved | ~(np.abs(agreement) > 0.5))
    normals[unsound] = averaged[unsound]
    return normals


def _follow_supplied(
    shape: _Shape,
    supplied: np.ndarray,
    normals: np.ndarray,
    resolved: np.ndarray,
    options: Options,
    moved: bool,
) -> tuple[np.ndarray, _Counts]:
    """Take each piece's side from the supplied normals, and their directions if they are good."""
    supports, given = shape.supports, supplied.any(axis=1)
    pieces, rows = supports.sheets.pieces, np.flatnonzero(resolved & given)
    votes = np.sign(np.einsum("md,md->m", supplied, supports.sheets.normals))
    lean = np.bincount(pieces, votes) / np.maximum(np.bincount(pieces, given), 1)
    signs = np.where(lean < 1 - 2 * MAJORITY, -1.0, 1.0)[pieces]
    kept: np.ndarray = np.zeros(len(supplied), bool)
    if moved:
        # A length that the user gave is meant for the normals too.
        good = options.smoothing == "auto" and suit_smoothed(supplied, normals, rows, supports)
    elif are_stale(supplied, normals, rows, supports):
        good, given = False, kept
    else:
        good = are_accurate(supplied, normals, rows, supports, options.order)
    if good:
        kept = (votes != 0) & ~supports.graph.barrier
        normals = np.where(kept[:, None], supplied * votes[:, None], normals)
    flipped = given & (votes * signs < 0) & ~shape.one_sided
    counts = (int(mask.sum()) for mask in (~given, given & ~kept, flipped))
    return normals * signs[:, None], _Counts(*counts)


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
