"""From any triangles to a mesh: repeats merged, and faces that bound nothing left out."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..compiled.components import components
from ..geometry.indexing import Indexing
from ..geometry.selection import finite_points
from ..geometry.unusable import IN_NO_FACE, INSIDE
from ..neighbors.search import nearest_neighbors
from ..neighbors.tree import Tree, build_tree
from .faces import Faces
from .halfedges import ends_of, find_mates, on_boundary, repeated_triangles
from .triangles import FLAT, Mesh, measure

# Vertices are repeats if they are within this share of the mesh's size, which covers rounding to
# float32; and within this share of the longest edge at either, which spares true detail.
_ROUNDING, _DETAIL = 1e-6, 1e-3
_COPIES = 8  # that one round looks for


class Repaired(NamedTuple):
    """A mesh in the order of its tree. Its triangles are still wound as they were given."""

    mesh: Mesh
    tree: Tree
    indexing: Indexing
    dropped: Counter[str]  # input points, by reason


def repair(points: np.ndarray, faces: Faces) -> Repaired:
    """Merge and drop, until every vertex is in a triangle. There may be none left."""
    indexing, points, dropped = finite_points(points)
    triangles, kept = faces.triangles, indexing  # the latter renumbers the triangles' corners
    while True:
        tree, order = build_tree(points)
        indexing, labels = indexing.take(order), kept.take(order).index
        mesh = _without_repeats(tree.points, labels.take(triangles))
        if not len(mesh.triangles):
            return Repaired(mesh, tree, indexing, dropped)
        used = _used(mesh)
        labels = _find_repeats(mesh, tree, used)
        if (count := int(labels.max()) + 1) < indexing.m:
            points = (kept := Indexing(labels, count)).restrict(tree.points)
        else:
            if len((sound := _without_flat(mesh)).triangles) < len(mesh.triangles):
                mesh, used = sound, _used(sound)
            if used.all() or not used.any():
                return Repaired(mesh, tree, indexing, dropped)
            dropped[INSIDE if faces.of_volume else IN_NO_FACE] += int(indexing.copies[~used].sum())
            points = tree.points[used]
            kept = Indexing(np.where(used, np.cumsum(used) - 1, -1), len(points))
        triangles, indexing = mesh.triangles, indexing.then(kept.index, kept.m)


def linked(points: np.ndarray, triangles: np.ndarray) -> Mesh:
    """The mesh of some triangles."""
    return Mesh(points, triangles, find_mates(triangles, len(points)), measure(points, triangles))


def _used(mesh: Mesh) -> np.ndarray:
    used = np.zeros(len(mesh.points), bool)
    used[mesh.triangles.ravel()] = True
    return used


def _without_repeats(points: np.ndarray, triangles: np.ndarray) -> Mesh:
    """The triangles with three different vertices, once each."""
    a, b, c = triangles.T
    proper = (a != b) & (b != c) & (c != a) & ((a | b | c) >= 0)
    mesh = linked(points, triangles if proper.all() else triangles[proper])
    repeated = repeated_triangles(mesh.triangles, mesh.mates)
    return linked(points, mesh.triangles[~repeated]) if repeated.any() else mesh


def _without_flat(mesh: Mesh) -> Mesh:
    """A flat triangle stays only where it closes a crack between others."""
    lengths, mates = mesh.measures.lengths, mesh.mates
    flat = np.flatnonzero(mesh.measures.areas < FLAT * lengths.max() ** 2)
    flat = flat[~mesh.measures.normals[flat].any(axis=1)]
    sides = 3 * flat[:, None] + np.arange(3)
    base = 3 * flat + lengths[flat].argmax(axis=1)
    needless = (mates[mates[sides]] != sides).any(axis=1) | (mates[base] == base)
    needless |= len(flat) == len(lengths)
    if not needless.any():
        return mesh
    return linked(mesh.points, np.delete(mesh.triangles, flat[needless], axis=0))


def _find_repeats(mesh: Mesh, tree: Tree, used: np.ndarray) -> np.ndarray:
    """A label 0, 1, ... for each vertex, shared by repeats.

    Vertices that faces close in on every side merge only along an edge: two sheets that touch
    stay two sheets.
    """
    points, count, lengths = mesh.points, len(mesh.points), mesh.measures.lengths
    rounding = _ROUNDING * np.linalg.norm(tree.boxes[1, 3:] - tree.boxes[1, :3])
    short = np.flatnonzero(lengths.ravel() <= rounding)
    unenclosed = ~used
    for vertices in ends_of(mesh.triangles, on_boundary(mesh.mates)):
        unenclosed[vertices] = True
    rows = np.flatnonzero(unenclosed)
    near = nearest_neighbors(tree, _COPIES, rows)[0]
    first, second = ([vertices] for vertices in ends_of(mesh.triangles, short))
    for column in near.T:
        gaps = np.linalg.norm(points.take(column, axis=0) - points.take(rows, axis=0), axis=1)
        close = (gaps <= rounding) & (column >= 0) & (column != rows)
        first.append(rows[close])
        second.append(column[close])
    p, q = np.concatenate(first), np.concatenate(second)
    if not len(p):
        return np.arange(count, dtype=np.int32)
    longest = np.zeros(count)
    np.maximum.at(longest, mesh.triangles.ravel(), np.repeat(lengths.max(axis=1), 3))
    gaps = np.linalg.norm(points.take(p, axis=0) - points.take(q, axis=0), axis=1)
    same = gaps <= _DETAIL * np.maximum(longest[p], longest[q])
    return components(p[same], q[same], count)
