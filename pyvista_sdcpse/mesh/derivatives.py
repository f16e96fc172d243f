"""Gradients and curvature from the faces, where they resolve no smooth surface."""

import numpy as np
from scipy.sparse import csr_array

from ..fitting.frames import tangent_frames
from .halfedges import ends_of, non_manifold, on_boundary
from .triangles import Mesh, corner_angles, dihedral_angles, vertex_sums


def face_gradient(mesh: Mesh, normals: np.ndarray, wanted: np.ndarray) -> list[csr_array]:
    """One matrix for each component, with rows at the `wanted` mask's vertices.

    A row is the mean, by area, of the gradients on the vertex's faces. Each is first turned into
    the tangent plane, so that it keeps its length over a crease.
    """
    count = len(mesh.points)
    faces, corner = np.nonzero(wanted[mesh.triangles])
    vertices = mesh.triangles[faces[:, None], (corner[:, None] + np.arange(3)) % 3]
    rows, own = vertices[:, 0], mesh.measures.normals[faces]
    opposite = mesh.points[vertices[:, [2, 0, 1]]] - mesh.points[vertices[:, [1, 2, 0]]]
    slopes = np.cross(own[:, None], opposite)
    target = normals[rows]
    cosine = np.einsum("ed,ed->e", own, target)
    middle = (target + own * np.copysign(1.0, cosine)[:, None]) / (1 + np.abs(cosine))[:, None]
    slopes -= np.einsum("ekd,ed->ek", slopes, target)[..., None] * middle[:, None]
    areas = np.bincount(rows, mesh.measures.areas[faces] * own.any(axis=1), count)
    slopes /= 2 * np.where(areas > 0, areas, 1.0)[rows, None, None]
    entries = np.repeat(rows, 3), vertices.ravel()
    return [csr_array((slopes[..., i].ravel(), entries), (count, count)) for i in range(3)]


def face_curvatures(
    mesh: Mesh, normals: np.ndarray, stiffness: csr_array, areas: np.ndarray, creased: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Mean curvature from the Laplacian of the position, and Gaussian from the angle defect.

    Neither holds on a boundary, or where sheets meet. Those vertices take their inner neighbours'.
    Unless the mesh is `creased`, its sharp edges are folds that noise left.
    """
    count = len(mesh.points)
    # That holds the chord of each dihedral angle. By Steiner's formula, a crease needs the arc.
    angles = np.nan_to_num(dihedral_angles(mesh, np.arange(len(mesh.triangles)))) * creased
    own, corners = mesh.measures.normals, normals[mesh.triangles]
    middle = np.vecdot(own[:, None] + own[mesh.mates.reshape(-1, 3) // 3], corners)
    excess = angles * np.sign(middle) - np.tan(np.clip(angles / 2, -1.5, 1.5)) * middle
    mean = np.einsum("md,md->m", stiffness @ (mesh.points - mesh.points[0]), normals) / 2
    mean = (mean + vertex_sums(mesh.triangles, excess * mesh.measures.lengths, count) / 4) / areas
    gaussian = (2 * np.pi - vertex_sums(mesh.triangles, corner_angles(mesh), count)) / areas
    inner = np.ones(count, bool)
    for ends in ends_of(mesh.triangles, np.r_[on_boundary(mesh.mates), non_manifold(mesh.mates)]):
        inner[ends] = False
    rows = np.flatnonzero(~inner)
    around = (stiffness[rows] != 0).multiply(areas * inner).tocsr()
    total = around.sum(axis=1)
    gaussian[rows] = 0.0
    for values in mean, gaussian:
        values[rows[total > 0]] = (around @ values)[total > 0] / total[total > 0]
    return mean, gaussian


def averaged(
    values: np.ndarray, stiffness: csr_array, areas: np.ndarray, noisy: bool
) -> np.ndarray:
    """About the mean of (m, k) values over three rings. It keeps a constant, and the integral.

    Unless the faces are `noisy`, it acts only as far as the areas in a ring differ. There the
    curvature of a large face may have fallen to a vertex with almost no area.
    """
    first, second = (stiffness < 0).nonzero()
    shares, ring = areas / (1 + np.bincount(first, minlength=len(areas))), np.tile(areas, (2, 1))
    np.minimum.at(ring[0], first, areas[second])
    np.maximum.at(ring[1], first, areas[second])
    uneven = np.maximum((1 - ring[0] / ring[1]) ** 4, noisy)
    weights = np.minimum(shares[first], shares[second]) * np.maximum(uneven[first], uneven[second])
    flows = csr_array((weights / areas[first], (first, second)), stiffness.shape)
    for _ in range(3):
        values = values + flows @ values - flows.sum(axis=1)[:, None] * values
    return values


def face_shape_operator(
    mean: np.ndarray, gaussian: np.ndarray, normals: np.ndarray, turning: np.ndarray
) -> np.ndarray:
    """(k, 3, 3) operators with these curvatures, and the axes of the normals' gradient."""
    frames = tangent_frames(normals, 3)
    flat = frames @ turning @ frames.swapaxes(1, 2)
    angle = np.arctan2(flat[:, 0, 1] + flat[:, 1, 0], flat[:, 0, 0] - flat[:, 1, 1])
    spread = np.sqrt(np.maximum(mean**2 - gaussian, 0))
    a, b = spread * np.cos(angle), spread * np.sin(angle)
    flat = np.stack([mean + a, b, b, mean - a], axis=1).reshape(-1, 2, 2)
    return frames.swapaxes(1, 2) @ flat @ frames
