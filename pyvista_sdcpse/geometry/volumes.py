"""Points that fill a volume or follow a curve, and so sample no surface."""

import numpy as np

from ..fitting.jets import fit_jets
from ..neighbors.search import nearest_neighbors
from .local_fits import LARGEST_AMPLIFICATION, LocalFits
from .sheets import InitialNormals, batches

# A neighbourhood is thick if its thinnest direction has this share of the variance (a ball: 1/3).
_THICK = 0.12
_WIDE = 160  # neighbours over which a volume must stay thick, as noise and thin parts do not
# It must keep this thickness there. Up to three layers count as sheets, so those need the first.
_STILL_THICK = 0.27, 0.2
# The neighbours must also multiply as in a volume: from this part of them to all, with a dimension
# that falls short of the space's by no more than the second.
_INNER, _SHORTFALL = 8, 0.4
_VOTERS, _MAJORITY = 60, 0.6  # neighbours that confirm a point, and the share that it takes
# Layers by which a volume grows outward, over points with this share of their neighbours in it:
# the first for smooth points, which may be a surface that touches it.
_LAYERS, _CONTACT = 12, (0.5, 0.1)
# On a curve, a fit is this many times worse than ill-posed, and this thin.
_SINGULAR, _THIN = 10.0, 0.01


def on_curves(fits: LocalFits) -> np.ndarray:
    """The mask of points whose neighbours lie along one line, however far they are spread."""
    jets = fits.jets
    return ~(jets.amplification < _SINGULAR * LARGEST_AMPLIFICATION) & (jets.thickness < _THIN)


def find_volume(fits: LocalFits, initial: InitialNormals) -> np.ndarray:
    """The mask of points whose surroundings fill the space, at a small scale and a wide one."""
    points, dim = fits.points, fits.dim
    thick = (fits.jets.thickness > _THICK) & ~initial.smooth
    inside = np.zeros(len(points), bool)
    rows = np.flatnonzero(thick)
    if not len(rows) or len(points) < 2 * _WIDE:
        return inside
    for part in batches(thick):
        near, outer = nearest_neighbors(fits.supports.tree, _WIDE, part)
        inner = np.linalg.norm(points[near[:, _WIDE // _INNER]] - points[part], axis=1)
        wide = fit_jets(points, points[part], near, dim, 1, taper=0.0)
        limit = np.where(initial.singled[part], *_STILL_THICK)
        inside[part] = (np.log(_INNER) > (dim - _SHORTFALL) * np.log(outer / inner)) & (
            wide.thickness > limit
        )
    near, _ = nearest_neighbors(fits.supports.tree, _VOTERS, rows)
    inside[rows] = inside[near].mean(axis=1) > _MAJORITY
    # The tests fail towards a volume's outside, which joins it by contact.
    loose = np.flatnonzero(~inside)
    for _ in range(_LAYERS if inside.any() else 0):
        touching = inside[fits.neighbors[loose]].mean(axis=1)
        inside[loose] = touching > np.where(initial.smooth[loose], *_CONTACT)
        loose = loose[~inside[loose]]
    return inside
