"""Points that fill a volume, and so sample no surface."""

import numpy as np

from ..fitting.jets import fit_jets
from ..neighbors.search import distances, nearest_neighbors
from .local_fits import LocalFits
from .sheets import InitialNormals, batches

# A neighbourhood is thick if its thinnest direction has this share of the variance (a ball: 1/3).
_THICK = 0.12
_WIDE = 160  # neighbours over which a volume must stay thick, as noise and thin parts do not
# It must keep this thickness there. Up to three layers count as sheets, so those need the first.
_STILL_THICK = 0.27, 0.2
_SHORTFALL = 0.4  # by which their dimension may fall short of the space's
# A volume grows outward over points with this share of their neighbours in it: the first for thick
# points, and the second for others, which may be a surface that touches it.
_CONTACT = 0.1, 0.5


def find_volume(fits: LocalFits, initial: InitialNormals) -> np.ndarray:
    """The mask of points whose surroundings fill the space, at a small scale and a wide one."""
    points, dim = fits.points, fits.dim
    thick = (fits.jets.thickness > _THICK) & ~initial.smooth
    inside = np.zeros(len(points), bool)
    if not thick.any() or len(points) < 2 * _WIDE:
        return inside
    for rows in batches(thick):
        near, outer = nearest_neighbors(fits.supports.tree, _WIDE, rows)
        # In a volume, eight times the neighbours take only twice the radius.
        growth = outer / distances(points[near[:, _WIDE // 8]], points[rows])
        thickness = fit_jets(points, points[rows], near, dim, 1, taper=0.0).thickness
        inside[rows] = thickness > np.where(initial.singled[rows], *_STILL_THICK)
        inside[rows] &= growth ** (dim - _SHORTFALL) < 8
    voters = nearest_neighbors(fits.supports.tree, _WIDE // 3, np.flatnonzero(thick))[0]
    inside[thick] = 2 * inside[voters].sum(axis=1) > voters.shape[1]
    # The tests fail towards a volume's outside, which joins it by contact.
    grown = inside
    while grown.any():
        loose = np.flatnonzero(~inside)
        contact = inside[fits.neighbors[loose]].mean(axis=1)
        inside[loose] = grown = contact > np.where(thick[loose], *_CONTACT)
    return inside
