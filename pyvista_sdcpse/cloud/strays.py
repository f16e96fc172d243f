"""Points that belong to no surface: outliers, isolated points, and the inside of a volume."""

import numpy as np

from .jets import fit_jets
from .search import nearest_neighbors
from .sheets import Guides
from .survey import LARGEST_GAIN, Survey
from .tree import build_tree
from .walk import nearest_to

# An outlier is this many residuals off the fit to the points beneath it, and this share of their
# radius. Lower would take the tips of real features.
_RESIDUALS, _LEAST_HEIGHT = 15.0, 1e-3
# A neighbourhood is thick if its thinnest direction has this share of the variance (a ball: 1/3).
_THICK = 0.12
_WIDE = 160  # neighbours over which a volume must stay thick, as noise and thin parts do not


def find_outliers(survey: Survey, guides: Guides) -> np.ndarray:
    """The mask of sparse points that hover off a surface, or lie far from everything."""
    points, residual = survey.points, survey.jets.residual
    usual = np.median(residual[:: len(points) // 10_000 + 1])
    sound = guides.smooth | guides.singled | (residual < 2.5 * usual)
    sound &= survey.jets.gain < LARGEST_GAIN
    outliers = np.zeros(len(points), bool)
    # A slight outlier leaves its own fit smooth, but makes it the worst of those around.
    rows = np.flatnonzero(sound & (residual > max(3 * usual, 0.1 * _LEAST_HEIGHT)))
    height = np.abs(survey.jets.height[rows])
    rows = rows[
        (height > residual[rows])
        & (height >= np.abs(survey.jets.height[survey.neighbors[rows, :8]]).max(axis=1))
    ]
    rough = np.flatnonzero(~sound)
    sound[rows] = False
    rows = np.flatnonzero(~sound)
    if not len(rows) or sound.sum() <= survey.neighbors.shape[1]:
        return outliers
    outliers[rows] = _hovering(survey, guides, rows, np.flatnonzero(sound))

    _, second = nearest_neighbors(survey.supports.tree, 2, rough)
    around = survey.reach[survey.neighbors[rough, 1:]]
    outliers[rough] |= second > 2 * np.quantile(around, 0.25, axis=1)
    return outliers


def _hovering(survey: Survey, guides: Guides, rows: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """Which rows are far off the fit to the sound points around the foot of their plumb line."""
    points, count = survey.points, survey.neighbors.shape[1] - 1
    tree, order = build_tree(points[sound])
    host = sound[order[nearest_to(tree, points[rows], 1)[0][:, 0]]]
    above = np.einsum("md,md->m", points[rows] - points[host], guides.normals[host])
    feet = points[rows] - above[:, None] * guides.normals[host]
    near, _ = nearest_to(tree, feet, count)
    jets = fit_jets(tree.points, feet, near, survey.dim, survey.degree, gaps=True)
    ground = feet + (jets.height * jets.reach)[:, None] * jets.normals
    height = np.linalg.norm(points[rows] - ground, axis=1)
    off = height > np.maximum(_RESIDUALS * jets.residual, _LEAST_HEIGHT) * jets.reach
    # Beyond a rim there may be a side wall; and a point in close company is part of a feature.
    covered = (jets.gap > -0.85) & (jets.gain < LARGEST_GAIN)
    company = nearest_neighbors(survey.supports.tree, 4, rows)[1]
    return off & covered & (company > np.minimum(0.7 * height, jets.reach))


def find_volume(survey: Survey, guides: Guides) -> np.ndarray:
    """The mask of points whose surroundings fill the space, at a small scale and a wide one."""
    points, dim = survey.points, survey.dim
    thick = (survey.jets.thickness > _THICK) & ~guides.smooth
    inside = np.zeros(len(points), bool)
    rows = np.flatnonzero(thick)
    if not len(rows) or len(points) < 2 * _WIDE:
        return inside
    for part in np.array_split(rows, len(rows) // 50_000 + 1):
        near, outer = nearest_neighbors(survey.supports.tree, _WIDE, part)
        inner = np.linalg.norm(points[near[:, _WIDE // 8]] - points[part], axis=1)
        wide = fit_jets(points, points[part], near, dim, 1, taper=0.0)
        # Up to three layers count as sheets; the layers of a lattice go on.
        limit = np.where(guides.singled[part], 0.27, 0.2)
        inside[part] = (np.log(8) > (dim - 0.4) * np.log(outer / inner)) & (wide.thickness > limit)
    near, _ = nearest_neighbors(survey.supports.tree, 60, rows)
    inside[rows] = inside[near].mean(axis=1) > 0.6
    # The tests fail towards a volume's outside, which joins it by contact.
    loose = np.flatnonzero(~inside)
    for _ in range(12 if inside.any() else 0):
        touching = inside[survey.neighbors[loose]].mean(axis=1)
        inside[loose] = touching > np.where(guides.smooth[loose], 0.5, 0.1)
        loose = loose[~inside[loose]]
    return inside
