"""The built-in normal estimators, offered through the same hook as a plugin's."""

import numpy as np

from ..fitting.jets import LARGEST_AMPLIFICATION, Jets, fit_jets
from ..plugins import NormalEstimator, hookimpl
from .local_fits import CLOSE, FIT_COUNT, FLUSH, SMOOTH
from .typical import quantile

# A smooth shape, however coarse, leaves a residual under this times the square of the fit's bend.
_CURVED = 0.035
# Points are exact if this share of them lie level with a close partner: within this share of the
# height that noise would give. In noise, under half as many do.
_WITNESSES, _LEVEL = 0.008, 0.3


def in_space(vectors: np.ndarray) -> np.ndarray:
    """Contiguous (n, 3) vectors: compiled code treats the plane as z = 0."""
    if vectors.shape[1] == 2:
        return np.column_stack([vectors, np.zeros(len(vectors))])
    return np.ascontiguousarray(vectors)


def jet(points: np.ndarray, neighbors: np.ndarray, degree: int = 3) -> np.ndarray:
    """Normals of a weighted polynomial fit. Degree r + 1 keeps the order r of the operators."""
    dim, points = points.shape[1], in_space(points)
    centres, rows = points[neighbors[:, 0]], np.arange(len(neighbors))
    jets = fit_jets(points, centres, neighbors, dim, degree, stage="Estimating normals")
    # Where a fit is ill-posed or the surface is rough, a high degree only oscillates.
    for lower in (3, 2, 1):
        if lower < degree:
            unsound = ~(jets.amplification[rows] < LARGEST_AMPLIFICATION * max(degree / 3, 1) ** 2)
            rows = rows[unsound | ((jets.residual[rows] > SMOOTH) & (lower > 1))]
            count = neighbors.shape[1] if lower == 1 else FIT_COUNT[3] + 1
            refit = fit_jets(points, centres[rows], neighbors[rows], dim, lower, count=count)
            jets.update(rows, refit, slice(None))
            degree = lower
    if dim == 3:
        _sharpen(points, neighbors, jets)
    return jets.normals[:, :dim]


def is_plain(jets: Jets) -> np.ndarray:
    """The mask of the fits whose normals `jet` takes as they are."""
    return jets.is_well_posed & (jets.residual < SMOOTH) & ~_is_creased(jets)


def _is_creased(jets: Jets) -> np.ndarray:
    return jets.residual > FLUSH + _CURVED * jets.bend**2


def _sharpen(points: np.ndarray, neighbors: np.ndarray, jets: Jets) -> None:
    """Refit beside the creases of exact points. Averaging gains nothing where there is no noise."""
    rows = np.flatnonzero(_is_creased(jets))
    if not len(rows):
        return
    centres = points[neighbors[rows, 0]]
    steps = (points[neighbors[rows, 1]] - centres) / jets.radius[rows, None]
    lengths = np.sqrt(np.einsum("md,md->m", steps, steps))
    heights = np.abs(np.einsum("md,md->m", steps, jets.normals[rows]))
    # Even in strong noise, a pair differs in height by only half its distance.
    heights /= np.minimum(jets.residual[rows], lengths / 2)
    heights[lengths > CLOSE] = np.inf
    if quantile(heights, _WITNESSES) < _LEVEL:
        jets.normals[rows] = fit_jets(points, centres, neighbors[rows], 3, 3, shepard=True).normals


def pca(points: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """Normals of the best plane through the neighbours: less noisy, but of first order."""
    dim, points = points.shape[1], in_space(points)
    jets = fit_jets(points, points[neighbors[:, 0]], neighbors, dim, 1, stage="Estimating normals")
    return jets.normals[:, :dim]


@hookimpl
def sdcpse_normal_estimators() -> dict[str, NormalEstimator]:
    """Offer `jet` and `pca`."""
    return {"jet": NormalEstimator(jet), "pca": NormalEstimator(pca)}
