"""Interpolation: the kernel of the derivative of order zero, centred off the cloud's points."""

import numpy as np
from scipy.sparse import csr_array

from ..compiled.csr import Block, to_matrices
from ..dcpse.assembly import kernel_weights
from ..dcpse.derivatives import empty_rows
from ..dcpse.scheme import Scheme, Stencils
from ..dcpse.widening import GROWTH, window_width
from ..dcpse.windows import tabulate
from ..discretization import Discretization, MeshDiscretization
from ..fitting.jets import fit_jets
from ..geometry.cloud import Cloud
from ..mesh.closest import closest_points
from ..neighbors.supports import usual_count
from ..neighbors.walk import nearest_to
from ..options import Options
from ..period import in_box
from ..plugins import find_basis

# In radii of a support: how far off the surface a point may be, how far beside it, and how high
# the normal copies reach soundly.
_ABOVE, _BESIDE, _BAND = 4.0, 1.0, 0.2
# The most that a row may amplify errors in the field: the sum of its absolute weights.
_LARGEST_AMPLIFICATION = 12.0
# A fit of the surface whose slope amplifies noise by more than this gives way to the tangent plane.
_LARGEST_JET_AMPLIFICATION = 100.0
# Steps towards the closest point. Each gains a factor of about the height times the curvature.
_DESCENTS = 6


def interpolation_to(surface: Discretization, targets: np.ndarray) -> tuple[csr_array, np.ndarray]:
    """The matrix to the (t, 3) targets' closest points, and the mask of those too far off."""
    if isinstance(surface, MeshDiscretization):
        return _on_mesh(surface, targets)
    targets = in_box(targets, surface.indexing, surface.options.period)
    return interpolation_matrix(surface.cloud, surface.options, surface.rough, targets)


def interpolation_matrix(
    cloud: Cloud, options: Options, rough: np.ndarray, targets: np.ndarray
) -> tuple[csr_array, np.ndarray]:
    """`interpolation_to` on bare points."""
    degree = options.order + 1
    shape, far = (len(targets), len(cloud.points)), np.ones(len(targets), bool)
    rows = np.flatnonzero(np.isfinite(targets).all(axis=1) & (len(cloud.points) > 0))
    nearest, distance = nearest_to(cloud.supports.tree, targets[rows], 1)
    close = distance < _ABOVE * cloud.scale[nearest[:, 0]]
    rows, hosts, distance = rows[close], nearest[close, 0], distance[close]
    centres, feet = _lower(cloud, targets[rows], hosts, max(degree, 3))
    close = np.linalg.norm(feet - cloud.points[hosts], axis=1) < _BESIDE * cloud.scale[hosts]
    rows, hosts, centres, distance = rows[close], hosts[close], centres[close], distance[close]
    far[rows] = False

    # The nearest value stands where the target is a point of the cloud, or no kernel is sound.
    blocks = [empty_rows(rows[:0], 1), Block(rows, hosts[:, None], np.ones((1, len(rows), 1)))]
    apart = distance > 1e-12 * cloud.scale[hosts]
    blocks += _kernels(cloud, options, rough, rows[apart], hosts[apart], centres[apart])
    return to_matrices(blocks, shape)[0], far


def _on_mesh(surface: MeshDiscretization, targets: np.ndarray) -> tuple[csr_array, np.ndarray]:
    """Kernels over the smooth faces, and linear interpolation on the others."""
    cloud, far = surface.cloud, np.ones(len(targets), bool)
    size = np.ptp(cloud.points, axis=0).max() + cloud.scale.max()
    rows = np.flatnonzero((np.abs(targets - cloud.points[0]) < _ABOVE * size).all(axis=1))
    corners, shares = closest_points(surface.mesh, targets[rows])
    hosts = np.take_along_axis(corners, shares.argmax(axis=1)[:, None], 1)[:, 0]
    offsets = targets[rows] - np.einsum("tk,tkd->td", shares, cloud.points[corners])
    distance, scale = np.linalg.norm(offsets, axis=1), cloud.scale[hosts]
    beyond = np.einsum("td,td->t", offsets, surface.conormals[hosts])
    close = (distance < _ABOVE * scale) & (beyond < _BESIDE * scale)
    far[rows[close]] = False
    blocks = [Block(rows, corners, shares[None]).select(close)]
    at_vertex = np.linalg.norm(targets[rows] - cloud.points[hosts], axis=1) <= 1e-12 * scale
    blocks.append(Block(rows, hosts[:, None], np.ones((1, len(rows), 1))).select(at_vertex))
    smooth = close & ~at_vertex & ~surface.rough[corners].any(axis=1)
    rows, hosts = rows[smooth], hosts[smooth]
    centres = _lower(cloud, targets[rows], hosts, max(surface.order + 1, 3))[0]
    blocks += _kernels(cloud, surface.options, surface.rough, rows, hosts, centres)
    return to_matrices(blocks, (len(targets), len(cloud.points)))[0], far


def _kernels(
    cloud: Cloud,
    options: Options,
    rough: np.ndarray,
    rows: np.ndarray,
    hosts: np.ndarray,
    centres: np.ndarray,
) -> list[Block]:
    """The rows that have a sound kernel, each at the highest degree that gives one."""
    degree, left, blocks = options.order + 1, np.ones(len(rows), bool), []
    attempts = [(degree, level) for level in range(3)] + [
        (low, 0) for low in (2, 1) if low < degree
    ]
    for power, level in attempts:
        at = np.flatnonzero(left & (~rough[hosts] | (power == 1)))
        count = round(usual_count(cloud.dim, max(power, 3)) * GROWTH**level)
        near, radius = cloud.supports.around(centres[at], hosts[at], count + 1)
        weights = _weights(cloud, options, centres[at], near, radius, power)
        sound = np.abs(weights[0]).sum(axis=1) < _LARGEST_AMPLIFICATION
        blocks.append(Block(rows[at], near, weights).select(sound))
        left[at[sound]] = False
    return blocks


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
        sound = jets.amplification < _LARGEST_JET_AMPLIFICATION
        high = high[sound]
        normals[high] = jets.normals[sound]
        ground = feet[high] + (jets.height * jets.radius)[sound, None] * normals[high]
        height[high] = np.einsum("md,md->m", targets[high] - ground, normals[high])
        feet[high] = targets[high] - height[high, None] * normals[high]
    return feet + np.clip(height, -_BAND * radius, _BAND * radius)[:, None] * normals, feet


def _weights(
    cloud: Cloud,
    options: Options,
    centres: np.ndarray,
    near: np.ndarray,
    radius: np.ndarray,
    degree: int,
) -> np.ndarray:
    window = tabulate(find_basis(options.kernel), window_width(degree), 1.1)
    # A window that peaks at the centre draws the fit through the data as a target nears a point.
    window /= np.linspace(0, 1, len(window)) ** 2 + 1e-5
    layers = max(degree // 2 + 1, 2)
    scheme = Scheme(({(0,) * cloud.dim: 1.0},), degree, 0, layers, window)
    cutoff = radius * (1 + 1e-7)
    return kernel_weights(
        cloud.points,
        cloud.normals,
        Stencils(centres, near, cutoff, cutoff / (layers + 0.9)),
        scheme,
    )
