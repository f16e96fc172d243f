"""Laplacian rows on and beside a boundary, where the support is one-sided.

A one-sided row is accurate, but makes no well-posed problem. Here each boundary point of the
support may add its conormal derivative to the moment conditions. They are posed in the tangent
plane, at whose origin the Laplace-Beltrami operator is the flat Laplacian. A row that still does
not damp is also pulled towards its neighbours, by weights that cancel on every polynomial and so
keep the order.
"""

from collections.abc import Iterator

import numpy as np

from ..compiled.csr import Block
from ..compiled.threads import BATCH
from ..fitting import monomials
from ..fitting.frames import local_coordinates, tangent_frames
from ..fitting.least_squares import LeastSquares
from .scheme import LARGEST_DEFECT, partials, prescribed_moments
from .widening import KernelRows

# The length, over the cutoff, that makes a derivative weigh like a difference between points.
_LEVER = 0.5
# The pull grows by these steps, in units of the row's size, until the centre has this share of the
# other weights. More rescues more rows, and shortens explicit time steps.
_PULLS, _DAMPED = (0.25, 0.25, 0.5, 1.0, 2.0), 0.6


def flux_rows(
    kernels: KernelRows, conormals: np.ndarray | None, rows: np.ndarray, level: int
) -> Iterator[tuple[Block, np.ndarray]]:
    """Blocks of two matrices: weights on values, and on fluxes where `conormals` is set."""
    cloud, table = kernels.cloud, kernels.scheme(level).window
    tangents = cloud.dim - 1
    powers = monomials.exponents(tangents, kernels.degree, 1)
    target = prescribed_moments((dict.fromkeys(partials(tangents, 2), 1.0),), powers).T
    for batch in np.array_split(rows, len(rows) // BATCH + 1):
        for part, stencils in kernels.stencils(batch, level):
            near, cutoff = stencils.neighbors, stencils.cutoff[:, None]
            frames = tangent_frames(cloud.normals[part], cloud.dim).swapaxes(1, 2)
            z, distance = local_coordinates(cloud.points, cloud.normals, near, cloud.dim)
            z /= cutoff[..., None]
            window = np.interp(distance / cutoff, np.linspace(0, 1, len(table)), table)
            window *= near >= 0
            across = 0 * z if conormals is None else _LEVER * (conormals[near] @ frames)
            slopes = sum(
                across[..., axis, None]
                * powers[:, axis]
                * monomials.evaluate(z, np.maximum(powers - np.eye(tangents, dtype=int)[axis], 0))
                for axis in range(tangents)
            )
            data = np.concatenate([monomials.evaluate(z, powers), slopes], axis=1)
            fit = LeastSquares(data, np.tile(window, 2))
            kernel = fit.weights(target)
            pull = fit.damping(np.hstack([window, 0 * window]))
            _pull(kernel[..., 0], pull, slice(1, near.shape[1]))
            met = np.abs(fit.moments(kernel) - target).sum(axis=1) < LARGEST_DEFECT
            values, fluxes = np.split(np.where(met, kernel[..., 0], np.nan), 2, axis=1)
            values[:, 0] = -values[:, 1:].sum(axis=1)
            weights = np.stack([values / cutoff**2, _LEVER * fluxes / cutoff])
            yield Block(part, near, weights), stencils.cutoff


def _pull(kernel: np.ndarray, pull: np.ndarray, others: slice) -> None:
    """Add weights with no moments to the rows, until those on the `others` are mostly positive."""
    size, unit = (
        np.abs(weights[:, others]).sum(axis=1, keepdims=True) for weights in (kernel, pull)
    )
    pull = pull * size / np.maximum(unit, 1e-6)
    for step in _PULLS:
        weak = kernel[:, others].sum(axis=1) < _DAMPED * np.abs(kernel[:, others]).sum(axis=1)
        kernel[weak] += step * pull[weak]
