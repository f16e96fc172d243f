"""The steps by which faces make points `Oriented`. They supply neighbours, sides and pieces."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compiled.components import linked_parts
from ..compiled.csr import graph
from ..compiled.jit import jit
from ..compiled.threads import CHUNK, map_chunks
from ..errors import SurfaceError, warn
from ..fitting.jets import Jets, fit_jets
from ..geometry.cloud import Cloud, Oriented
from ..geometry.denoising import Fitted
from ..geometry.local_fits import FACING, FIT_COUNT, SMOOTH, LocalFits, fit_locally, spread
from ..geometry.orientation import Orientation
from ..geometry.supplied import check_supplied
from ..geometry.unusable import check_spacing, warn_of_unusable
from ..neighbors.along_edges import EdgeSupports, Graph
from ..neighbors.supports import usual_count
from ..neighbors.tree import Tree, build_tree
from ..neighbors.walk import Sheets
from ..options import Options
from .boundary import irregular_vertices
from .faces import Faces
from .halfedges import adjacency, ends_of, non_manifold, on_boundary
from .orientation import orient
from .repair import linked, repair
from .smoothing import smooth
from .triangles import Mesh, corner_angles, step, vertex_normals

# The sine of the angle, 17°, by which an edge leaves the tangent plane at a crease. Lower gives up
# high order on coarse smooth meshes; higher rounds off blunt creases.
_CREASE = 0.3
# An edge counts as at least this share of the vertex's longest: a sliver's may point anywhere.
SHORT = 0.3
# A mesh is cracked if it has more than a few pieces, each of fewer triangles than any solid's.
_FEW, _LOOSE = 10, 3


@dataclass(frozen=True)
class MeshCloud:
    """A cloud whose supports follow the edges of its mesh."""

    cloud: Cloud
    mesh: Mesh
    supports: EdgeSupports
    rough: np.ndarray  # the mask of the vertices at which the faces resolve no smooth surface


class _Shape(NamedTuple):
    """What the faces alone say. The supports' sheets hold the normals averaged from them."""

    mesh: Mesh
    supports: EdgeSupports
    longest: np.ndarray  # edge at each vertex
    one_sided: np.ndarray


def orient_mesh(
    points: np.ndarray, normals: np.ndarray | None, faces: Faces, options: Options
) -> tuple[Oriented, Mesh, EdgeSupports]:
    """From (n, 3) points. Also return the repaired faces, and the supports along their edges."""
    mesh, tree, indexing, dropped = repair(points, faces)
    if not len(mesh.triangles):
        raise SurfaceError(
            "No face has an area and three finite corners. Check the faces, or pass "
            "use_faces=False for the points alone."
        )
    check_spacing(mesh.measures.lengths.max())
    warn_of_unusable(dropped, indexing.n)
    shape, fitted = _read_shape(mesh, tree, faces.has_side), Fitted.unmoved(mesh.points)
    if options.smoothing and (moved := smooth(*shape[:3], options.smoothing)):
        tree, order = build_tree(moved.points)
        place, fitted = np.argsort(order).astype(np.int32), moved.take(order)
        indexing = indexing.take(order)
        mesh = linked(tree.points, place[shape.mesh.triangles])
        shape = _read_shape(mesh, tree, True, fitted.normals)
    mesh, supports, longest, one_sided = shape
    averaged, pieces = supports.sheets.normals, supports.sheets.pieces
    if pieces.max() > max(len(mesh.triangles) / _LOOSE, _FEW):
        warn(
            f"The faces fall into {pieces.max() + 1} pieces, as if each had its own slightly "
            "different copy of a vertex. Merge those with clean(tolerance=...), a little wider "
            "than the cracks."
        )

    fits, resolved = _fit_along_edges(shape)
    near_boundary, smoothed = np.zeros(indexing.m, bool), fitted.normals.any(axis=1)
    near_boundary[np.concatenate(ends_of(mesh.triangles, on_boundary(mesh.mates)))] = True
    own, settled = _beside_cuts(fits, near_boundary)
    agreement = np.einsum("md,md->m", own, averaged)
    final = ~resolved | ~(np.abs(agreement) > 0.5)
    own = np.where((final | smoothed)[:, None], averaged, own * np.sign(agreement)[:, None])
    supplied = check_supplied(normals, indexing, fits, resolved, fitted, options, averaged)
    supplied = supplied._replace(kept=supplied.kept & ~supports.graph.barrier)
    own = supplied.applied_to(own)
    signs = np.where(np.einsum("md,md->m", own, averaged) < 0, -1.0, 1.0)
    oriented = Oriented(
        indexing,
        dropped,
        fitted,
        fits,
        supports,
        (fits.neighbors, fits.radius),
        own,
        Orientation(signs, pieces, pieces, one_sided),
        supplied,
        resolved,
        final,
        settled | smoothed | (options.order == 2),
        # A support that a crease cut short says nothing of the spacing.
        np.where(fits.neighbors[:, -1] < 0, np.maximum(fits.radius, 2 * longest), fits.radius),
        near_boundary,
        has_faces=True,
    )
    return oriented, mesh, supports


def _read_shape(mesh: Mesh, tree: Tree, has_side: bool, fitted: np.ndarray | None = None) -> _Shape:
    """Orient the faces, and find the pieces and the creases. `fitted` normals beat the faces'."""
    count = len(mesh.points)
    mesh, seam = orient(mesh, has_side)
    starts, ends = adjacency(mesh.triangles, mesh.mates, count)
    pieces = linked_parts(graph(starts, ends))[1]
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
    supports, longest = shape.supports, shape.longest
    near = supports.query(FIT_COUNT[3])[0]
    fits = fit_locally(supports, near, supports.sheets.pieces, 3, gaps=False)

    def are_spread() -> np.ndarray:
        return (near[:, -1] >= 0) & fits.jets.is_well_posed & (fits.radius > longest)

    def judge(rows: np.ndarray, wider: Jets, share: float) -> tuple[np.ndarray, np.ndarray]:
        return wider.radius > longest[rows], np.full(len(rows), share < 0.5)

    spread(fits, np.flatnonzero(~are_spread() & (near[:, -1] >= 0)), longest, judge)
    return fits, are_spread() & (fits.jets.residual < SMOOTH)


def _beside_cuts(fits: LocalFits, boundary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fits' normals, and the mask of those that are better without the `boundary`.

    The vertices of a cut lie on chords.
    """
    points, normals, better = fits.points, fits.jets.normals.copy(), np.zeros(len(boundary), bool)
    if boundary.any():
        rows = np.flatnonzero(boundary[fits.neighbors].any(axis=1))
        near = fits.supports.query(usual_count(3, 6), rows)[0]
        plain = fit_jets(points, points[rows], near, 3, 4)
        inner = fit_jets(points, points[rows], near, 3, 4, masses=1.0 - boundary)
        better[rows] = (inner.residual < plain.residual / 3) & (inner.amplification < 1e3)
        normals[better] = inner.normals[better[rows]]
    return normals, better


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
            slope = max(slope, height * height / max(x * x + y * y + z * z, SHORT**2 * squared))
        longest[p], steepest[p] = np.sqrt(squared), np.sqrt(slope)
