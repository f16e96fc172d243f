"""Laplacian rows beside a rim, which take the flux through it as further data.

A one-sided row is accurate, but makes no well-posed problem. Here each rim point of the support
adds its conormal derivative to the moment conditions. They are posed in the tangent plane, at
whose origin the Laplace-Beltrami operator is the flat Laplacian.
"""

from collections.abc import Iterator

import numpy as np

from .. import monomials
from ..cloud.cells import tangent_frames
from ..rows import Block
from .ladder import Ladder
from .scheme import LARGEST_DEFECT, partials, prescribed_moments

# The length, over the cutoff, that makes a derivative weigh like a difference between points.
_LEVER = 0.5
_BATCH = 2048


def flux_rows(
    ladder: Ladder, conormals: np.ndarray, rows: np.ndarray, rung: int
) -> Iterator[tuple[Block, np.ndarray]]:
    """Blocks of two matrices: weights on values, and on fluxes where `conormals` is set."""
    cloud, table = ladder.cloud, ladder.scheme(rung).window
    tangents = cloud.dim - 1
    powers = monomials.exponents(tangents, ladder.degree, 1)
    target = prescribed_moments((dict.fromkeys(partials(tangents, 2), 1.0),), powers).T
    for batch in np.array_split(rows, len(rows) // _BATCH + 1):
        for part, stencils in ladder.stencils(batch, rung):
            near, cutoff = stencils.neighbors, stencils.cutoff[:, None]
            frames = tangent_frames(cloud.normals[part], cloud.dim).swapaxes(1, 2)
            offsets = (cloud.points[near] - stencils.centres[:, None]) / cutoff[..., None]
            offsets[near < 0] = 0.0
            window = np.interp(
                np.linalg.norm(offsets, axis=2), np.linspace(0, 1, len(table)), table
            )
            z, across = offsets @ frames, _LEVER * (conormals[near] @ frames)
            slopes = sum(
                across[..., axis, None]
                * powers[:, axis]
                * monomials.evaluate(z, np.maximum(powers - np.eye(tangents, dtype=int)[axis], 0))
                for axis in range(tangents)
            )
            data = np.concatenate([monomials.evaluate(z, powers), slopes], axis=1)
            weighted = data * np.tile(window * (near >= 0), 2)[..., None]
            matrix = data.swapaxes(1, 2) @ weighted
            ridge = (1e-14 * np.einsum("mll->ml", matrix) + 1e-100)[..., None] * np.eye(len(powers))
            kernel = weighted @ np.linalg.solve(matrix + ridge, target[None])
            met = np.abs(data.swapaxes(1, 2) @ kernel - target).sum(axis=1) < LARGEST_DEFECT
            values, fluxes = np.split(np.where(met, kernel[..., 0], np.nan), 2, axis=1)
            values[:, 0] = -values[:, 1:].sum(axis=1)
            yield (
                Block(part, near, np.stack([values / cutoff**2, _LEVER * fluxes / cutoff])),
                stencils.cutoff,
            )
