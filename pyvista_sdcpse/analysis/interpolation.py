"""Interpolation: the kernel of the derivative of order zero, centred off the cloud's points."""

from typing import Any, cast

import numpy as np
import pyvista as pv
from scipy.sparse import csr_array

from ..compiled.csr import Block, to_matrices
from ..dcpse.assembly import kernel_weights
from ..dcpse.scheme import Scheme, Stencils
from ..dcpse.widening import GROWTH, window_width
from ..dcpse.windows import tabulate
from ..discretization import Discretization, MeshDiscretization
from ..fitting.jets import fit_jets
from ..geometry.cloud import Cloud
from ..mesh.triangles import Mesh
from ..neighbors.supports import usual_count
from ..neighbors.walk import nearest_to
from ..period import in_box
from ..plugins import find_basis

# In radii of a support: how far off the surface a point may be, and how high the normal copies
# reach soundly. Beside the surface, it must be within a support.
_ABOVE, _BAND = 4.0, 0.2
# The most that a row may amplify errors in the field: the sum of its absolute weights.
_LARGEST_AMPLIFICATION = 12.0
# Steps towards the closest point. Each gains a factor of about the height times the curvature.
_DESCENTS = 6


def interpolation_to(
    surface: Discretization, targets: np.ndarray, order: int | None = None
) -> tuple[csr_array, np.ndarray]:
    """The matrix to the (t, 3) targets' closest points, and the mask of those too far off."""
    cloud, degree = surface.cloud, (order or surface.order) + 1
    targets = in_box(targets, surface.indexing, surface.options.period)
    # Linear interpolation, or the nearest value, stands where no kernel is sound.
    on_mesh, mesh = surface.on_mesh, cast(MeshDiscretization, surface)
    plain = _on_faces(mesh, targets) if on_mesh else _nearest(cloud, targets)
    hosts = np.take_along_axis(plain.columns, plain.weights[0].argmax(axis=1)[:, None], 1)[:, 0]
    centres, feet = _lower(cloud, targets[plain.rows], hosts, max(degree, 3))
    close = on_mesh | (np.linalg.norm(feet - cloud.points[hosts], axis=1) < cloud.scale[hosts])
    distance = np.linalg.norm(targets[plain.rows] - cloud.points[hosts], axis=1)
    at_point = distance <= 1e-12 * cloud.scale[hosts]
    own = Block(plain.rows, hosts[:, None], np.ones((1, len(hosts), 1)))
    blocks = [plain.select(close), own.select(at_point)]
    left = close & ~at_point & ~(on_mesh & surface.rough[plain.columns].any(axis=1))
    lower = [(low, 0) for low in (2, 1) if low < degree]
    for power, level in [(degree, level) for level in range(3)] + lower:
        at = np.flatnonzero(left & (~surface.rough[hosts] | (power == 1)))
        near, weights = _kernels(surface, centres[at], hosts[at], power, level)
        sound = np.abs(weights[0]).sum(axis=1) < _LARGEST_AMPLIFICATION
        blocks.append(Block(plain.rows[at], near, weights).select(sound))
        left[at[sound]] = False
    far = np.bincount(plain.rows[close], minlength=len(targets)) == 0
    return to_matrices(blocks, (len(targets), len(cloud.points)))[0], far


def _nearest(cloud: Cloud, targets: np.ndarray) -> Block:
    """The rows of the nearest point, for the targets that are not too high above it."""
    rows = np.flatnonzero(np.isfinite(targets).all(axis=1) & (len(cloud.points) > 0))
    nearest, distance = nearest_to(cloud.supports.tree, targets[rows], 1)
    close = distance < _ABOVE * cloud.scale[nearest[:, 0]]
    return Block(rows, nearest, np.ones((1, len(rows), 1))).select(close)


def _on_faces(surface: MeshDiscretization, targets: np.ndarray) -> Block:
    """The linear rows of the closest faces, for the targets that are near enough."""
    cloud = surface.cloud
    size = np.ptp(cloud.points, axis=0).max() + cloud.scale.max()
    rows = np.flatnonzero((np.abs(targets - cloud.points[0]) < _ABOVE * size).all(axis=1))
    corners, shares = closest_points(surface.mesh, targets[rows])
    hosts = np.take_along_axis(corners, shares.argmax(axis=1)[:, None], 1)[:, 0]
    offsets = targets[rows] - np.einsum("tk,tkd->td", shares, cloud.points[corners])
    distance, scale = np.linalg.norm(offsets, axis=1), cloud.scale[hosts]
    beyond = np.einsum("td,td->t", offsets, surface.conormals[hosts])
    close = (distance < _ABOVE * scale) & (beyond < scale)
    return Block(rows, corners, shares[None]).select(close)


def _lower(
    cloud: Cloud, targets: np.ndarray, hosts: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """Bring targets down their normals into the band of the copies. Also return their feet."""
    feet, normals = cloud.points[hosts], cloud.normals[hosts]
    near, radius = cloud.neighbors[hosts], cloud.radius[hosts]
    height = np.einsum("md,md->m", targets - feet, normals)
    feet = targets - height[:, None] * normals
    high = np.flatnonzero(np.abs(height) > _BAND * radius)
    for _ in range(_DESCENTS):
        jets = fit_jets(cloud.points, feet[high], near[high], cloud.dim, degree)
        sound = jets.is_well_posed  # or the tangent plane stands
        high = high[sound]
        normals[high] = jets.normals[sound]
        ground = feet[high] + (jets.height * jets.radius)[sound, None] * normals[high]
        height[high] = np.einsum("md,md->m", targets[high] - ground, normals[high])
        feet[high] = targets[high] - height[high, None] * normals[high]
    return feet + np.clip(height, -_BAND * radius, _BAND * radius)[:, None] * normals, feet


def _kernels(
    surface: Discretization, centres: np.ndarray, hosts: np.ndarray, degree: int, level: int
) -> tuple[np.ndarray, np.ndarray]:
    """Supports on the sheets of the hosts, widened `level` times, and their weights."""
    cloud, layers = surface.cloud, max(degree // 2 + 1, 2)
    count = round(usual_count(cloud.dim, max(degree, 3)) * GROWTH**level)
    near, radius = cloud.supports.around(centres, hosts, count + 1)
    window = tabulate(find_basis(surface.options.kernel), window_width(degree), 1.1)
    # A window that peaks at the centre draws the fit through the data as a target nears a point.
    window /= np.linspace(0, 1, len(window)) ** 2 + 1e-5
    scheme = Scheme(({(0,) * cloud.dim: 1.0},), degree, 0, layers, window)
    cutoff = radius * (1 + 1e-7)
    stencils = Stencils(centres, near, cutoff, cutoff / (layers + 0.9))
    return near, kernel_weights(cloud.points, cloud.normals, stencils, scheme)


def closest_points(mesh: Mesh, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For finite (t, 3) targets: the vertices of the closest triangle, and barycentric weights."""
    if not len(targets):
        return np.empty((0, 3), np.int32), np.empty((0, 3))
    # VTK's tolerances suit a mesh of about unit size at the origin.
    origin, size = mesh.points[0], np.ptp(mesh.points, axis=0).max()
    points, triangles = (mesh.points - origin) / size, mesh.triangles
    triangles = triangles[mesh.measures.normals.any(axis=1)]
    surface = pv.PolyData.from_regular_faces(points, triangles.astype(int))
    found: Any = surface.find_closest_cell((targets - origin) / size, return_closest_point=True)
    faces, feet = found
    vertices = triangles[np.atleast_1d(faces)]
    rays = points[vertices] - np.reshape(feet, (-1, 1, 3))
    areas = np.linalg.norm(np.cross(rays[:, [1, 2, 0]], rays[:, [2, 0, 1]]), axis=2)
    return vertices, areas / areas.sum(axis=1, keepdims=True)
