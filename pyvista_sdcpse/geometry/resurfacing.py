"""What follows smoothing: the moved points are selected afresh, and supplied normals checked."""

from dataclasses import replace

import numpy as np

from ..errors import warn
from .cleaning import Selection, select_distinct
from .denoising import Smoothed
from .normals import suit_smoothed, unit


def reselect(
    rough: Selection, smoothed: Smoothed, dim: int, count: int
) -> tuple[Selection, Smoothed]:
    """Start again from the moved points. Their normals and lengths are then by input point."""
    moved = select_distinct(smoothed.points, dim, count)
    chained = rough.indexing.then(moved.indexing.index, moved.indexing.m)
    normals, lengths = (rough.indexing.expand(a, 0.0) for a in (smoothed.normals, smoothed.lengths))
    return (
        replace(moved, indexing=chained, dropped=rough.dropped),
        smoothed._replace(normals=normals, lengths=lengths),
    )


def vet_normals(
    normals: np.ndarray | None, smoothed: Smoothed, rough: Selection, keep: bool
) -> np.ndarray | None:
    """The supplied normals if good and to `keep`; else the smoothed ones, turned to their side."""
    if normals is None:
        return None
    supplied = unit(normals)
    if keep:
        if suit_smoothed(supplied[rough.indexing.first], smoothed.normals, rough.neighbors):
            return normals
        warn(
            "The points are noisy, and the supplied normals fit the smoothed surface worse than "
            "its own do, so only their side is kept. Pass smoothing=None to use them as they are, "
            "or remove them to silence this."
        )
    fitted = rough.indexing.expand(smoothed.normals, 0.0)
    sides = np.sign(np.einsum("nd,nd->n", fitted, supplied))[:, None]
    return np.where(fitted.any(axis=1, keepdims=True), fitted * sides, supplied)
