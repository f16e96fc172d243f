"""The built-in normal estimators, offered through the same hook as a plugin's."""

import numpy as np

from ..fitting.jets import fit_jets
from ..plugins import NormalEstimator, hookimpl
from .survey import LARGEST_GAIN, SMOOTH


def in_space(vectors: np.ndarray) -> np.ndarray:
    """Contiguous (n, 3) vectors: compiled code treats the plane as z = 0."""
    if vectors.shape[1] == 2:
        return np.column_stack([vectors, np.zeros(len(vectors))])
    return np.ascontiguousarray(vectors)


def jet(points: np.ndarray, neighbors: np.ndarray, degree: int = 3) -> np.ndarray:
    """Normals of a weighted polynomial fit. Degree r + 1 keeps the order r of the operators."""
    dim, points = points.shape[1], in_space(points)
    jets = fit_jets(points, points, neighbors, dim, degree, stage="Estimating normals")
    rows = np.arange(len(points))
    # Where a fit is ill-posed or the surface is rough, a high degree only oscillates.
    for lower in (3, 2, 1):
        if lower < degree:
            unsound = ~(jets.gain[rows] < LARGEST_GAIN * max(degree / 3, 1) ** 2)
            rows = rows[unsound | (jets.residual > SMOOTH if lower > 1 else jets.wild)[rows]]
            count = neighbors.shape[1] if lower == 1 else 23
            refit = fit_jets(points, points[rows], neighbors[rows], dim, lower, count=count)
            jets.update(rows, refit, slice(None))
            degree = lower
    return jets.normals[:, :dim]


def pca(points: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """Normals of the best plane through the neighbours: less noisy, but of first order."""
    dim, points = points.shape[1], in_space(points)
    return fit_jets(points, points, neighbors, dim, 1, stage="Estimating normals").normals[:, :dim]


@hookimpl
def sdcpse_normal_estimators() -> dict[str, NormalEstimator]:
    """Offer `jet` and `pca`."""
    return {"jet": NormalEstimator(jet), "pca": NormalEstimator(pca)}
