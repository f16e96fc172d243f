"""Interpolation: the kernel of the derivative of order zero, centred off the cloud's points."""

import numpy as np
from scipy.sparse import csr_array

from ..compiled.csr import Block, to_matrices
from ..dcpse.assembly import kernel_weights
from ..dcpse.scheme import Scheme, Stencils
from ..dcpse.windows import tabulate
from ..fitting.jets import fit_jets
from ..geometry.prepare import Cloud
from ..neighbors.supports import usual_count
from ..neighbors.walk import nearest_to
from ..options import Options
from ..plugins import find_basis
from ..stabilization.derivatives import empty_rows
from ..stabilization.ladder import GROWTH, window_width

# In radii of a support: how far off the surface a point may be, how far beside it, and how high
# the normal copies reach soundly.
_ABOVE, _BESIDE, _BAND = 4.0, 1.0, 0.2
# The most that a row may amplify errors in the field: the sum of its absolute weights.
_LARGEST_GAIN = 12.0
# A fit of the surface whose slope amplifies noise by more than this gives way to the tangent plane.
_LARGEST_JET_GAIN = 100.0
# Steps towards the closest point. Each gains a factor of about the height times the curvature.
_DESCENTS = 6


def interpolation_matrix(
    cloud: Cloud, options: Options, rough: np.ndarray, targets: np.ndarray
) -> tuple[csr_array, np.ndarray]:
    """The matrix to the (t, 3) targets' closest points, and the mask of those too far off."""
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
    left = distance > 1e-12 * cloud.scale[hosts]
    attempts = [(degree, rung) for rung in range(3)] + [(low, 0) for low in (2, 1) if low < degree]
    for power, rung in attempts:
        at = np.flatnonzero(left & (~rough[hosts] | (power == 1)))
        count = round(usual_count(cloud.dim, max(power, 3)) * GROWTH**rung)
        near, reach = _supports(cloud, centres[at], hosts[at], count)
        weights = _weights(cloud, options, centres[at], near, reach, power)
        sound = np.abs(weights[0]).sum(axis=1) < _LARGEST_GAIN
        blocks.append(Block(rows[at], near, weights).select(sound))
        left[at[sound]] = False
    return to_matrices(blocks, shape)[0], far


def _supports(
    cloud: Cloud, centres: np.ndarray, hosts: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    supports = cloud.supports
    return nearest_to(
        supports.tree,
        centres,
        count + 1,
        owners=hosts,
        sheets=supports.sheets,
        separation=supports.separation[hosts],
    )


def _lower(
    cloud: Cloud, targets: np.ndarray, hosts: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """Bring targets down their normals into the band of the copies. Also return their feet."""
    feet, normals = cloud.points[hosts], cloud.normals[hosts]
    near, reach = cloud.neighbors[hosts], cloud.reach[hosts]
    height = np.einsum("md,md->m", targets - feet, normals)
    feet = targets - height[:, None] * normals
    high = np.flatnonzero(np.abs(height) > _BAND * reach)
    for _ in range(_DESCENTS):
        jets = fit_jets(cloud.points, feet[high], near[high], cloud.dim, degree)
        sound = jets.gain < _LARGEST_JET_GAIN
        high = high[sound]
        normals[high] = jets.normals[sound]
        ground = feet[high] + (jets.height * jets.reach)[sound, None] * normals[high]
        height[high] = np.einsum("md,md->m", targets[high] - ground, normals[high])
        feet[high] = targets[high] - height[high, None] * normals[high]
    return feet + np.clip(height, -_BAND * reach, _BAND * reach)[:, None] * normals, feet


def _weights(
    cloud: Cloud,
    options: Options,
    centres: np.ndarray,
    near: np.ndarray,
    reach: np.ndarray,
    degree: int,
) -> np.ndarray:
    window = tabulate(find_basis(options.kernel), window_width(degree), 1.1)
    # A window that peaks at the centre draws the fit through the data as a target nears a point.
    window /= np.linspace(0, 1, len(window)) ** 2 + 1e-5
    layers = max(degree // 2 + 1, 2)
    scheme = Scheme(({(0,) * cloud.dim: 1.0},), degree, 0, layers, window)
    cutoff = reach * (1 + 1e-7)
    return kernel_weights(
        cloud.points,
        cloud.normals,
        Stencils(centres, near, cutoff, cutoff / (layers + 0.9)),
        scheme,
    )
