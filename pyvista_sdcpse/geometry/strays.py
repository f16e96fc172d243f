"""Points that belong to no surface: outliers and isolated points."""

import itertools

import numpy as np

from ..fitting.jets import fit_jets
from ..fitting.sheet_fit import BAND
from ..neighbors.search import nearest_neighbors
from ..neighbors.tree import build_tree
from ..neighbors.walk import Sheets, nearest_to
from .local_fits import FLUSH, NEAREST, ONE_SIDED, LocalFits
from .sheets import InitialNormals, roughness
from .typical import quantile_by

# An outlier is this many residuals off the fit beneath it. Lower would take the tips of features.
_RESIDUALS = 15.0
# On a model that is rough throughout, it must also stand out from the usual residual by this much.
_USUAL = 80.0
_ORDINARY = 2.5  # times the usual residual, below which a point is above suspicion
_COMPANY = 0.7  # a point is part of a feature if others lie within this share of its height
_TRACE = 1 / 12  # the share of its height that an outlier leaves in its own residual


def find_outliers(fits: LocalFits, initial: InitialNormals, moved: np.ndarray) -> np.ndarray:
    """The mask of sparse points that hover off a surface. Those that were `moved` lie on one."""
    usual = quantile_by(fits.parts, roughness(fits, initial))
    least = np.maximum(_USUAL * usual, FLUSH)
    sound = initial.smooth | initial.singled | (fits.jets.residual < _ORDINARY * usual)
    sound = sound & fits.jets.is_well_posed | moved
    sound &= ~_misfits(fits, initial, np.flatnonzero(~moved), least)
    outliers = np.zeros(len(sound), bool)
    if not sound.all() and sound.sum() > fits.neighbors.shape[1]:
        outliers[_hovering(fits, initial, sound, least)] = True
    return outliers


def _misfits(
    fits: LocalFits, initial: InitialNormals, rows: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """The mask of points that the fit to their neighbours misses by more than it misses those.

    An outlier can bend its own fit into looking smooth, so it is left out of it.
    """
    points, misfits = fits.points, np.zeros(len(fits.points), bool)
    rows = rows[initial.residual[rows] > _TRACE * least[rows]]
    near, misses = fits.neighbors[rows, 1:], np.zeros(len(points))
    jets = fit_jets(points, points[rows], near, fits.dim, fits.degree)
    height = np.abs(jets.height)
    missed = height > np.maximum(least[rows] / 2, 2 * jets.residual)
    misses[rows] = missed * height / (jets.residual + 1e-9)
    # Only the worst counts, as it spoils the fits beside it. The next round uncovers the next.
    misfits[rows] = misses[rows] > misses[near[:, :NEAREST]].max(axis=1)
    return misfits


def _hovering(
    fits: LocalFits, initial: InitialNormals, sound: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """The rows that are far off the fit to the `sound` points beneath them."""
    points, tree = fits.points, fits.supports.tree
    count, rows = fits.neighbors.shape[1] - 1, np.flatnonzero(~sound)
    # Labels keep the suspects out of each other's fits.
    suspect = (~sound).astype(np.int32)
    sheets = Sheets(initial.normals, initial.layer_gap, suspect, np.full(len(points), -2.0))
    ground, order = build_tree(points[sound])
    hosts = np.flatnonzero(sound)[order[nearest_to(ground, points[rows], 1)[0][:, 0]]]
    above = np.einsum("md,md->m", points[rows] - points[hosts], initial.normals[hosts])
    feet = points[rows] - above[:, None] * initial.normals[hosts]
    company = nearest_neighbors(tree, 4, rows)[1]
    # The points of a real feature clear each other, from its edge inward.
    for attempt in itertools.count():
        apart = fits.supports.separation[hosts]
        near, _ = nearest_to(tree, feet, count, owners=hosts, sheets=sheets, separation=apart)
        jets = fit_jets(points, feet, near, fits.dim, fits.degree, gaps=True)
        surface = feet + (jets.height * jets.radius)[:, None] * jets.normals
        above = np.einsum("md,md->m", points[rows] - surface, jets.normals)
        feet, height = points[rows] - above[:, None] * jets.normals, np.abs(above)
        if attempt < 2:  # the first fits only find the feet
            continue
        # A point that some sheet passes through may be the ridge of a crease, which a fit rounds.
        share = height / jets.radius
        noise = np.where((share < 2 * BAND) | initial.singled[rows], 3, 1) * jets.residual
        off = share > np.maximum(_RESIDUALS * noise, least[rows])
        # A point with a sheet of its own is no outlier from another.
        off &= ~initial.singled[rows] | (share < 3 * BAND)
        # Beyond a boundary there may be a side face; and a point in close company is no outlier.
        off &= (jets.gap > ONE_SIDED) & (near[:, -1] >= 0) & jets.is_well_posed
        off &= company > np.minimum(_COMPANY * height, jets.radius)
        if off.all():
            break
        suspect[rows[~off]] = 0
        rows, hosts, feet, company = rows[off], hosts[off], feet[off], company[off]
    return rows
