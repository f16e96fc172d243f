"""A check of the orientation against the winding number, at ears, fins and sharp tails.

Votes between neighbours fail where a part is thinner than the spacing: its two faces pass for one
sheet, and face the same way. The winding number is a half on a well-oriented closed surface, and
falls outward. Blurred over a thin part it is zero, and there each face points away from the other.
"""

import numpy as np

from ..errors import warn
from ..fitting.jets import fit_jets
from ..neighbors.search import nearest_neighbors
from ..neighbors.supports import unknowns
from .local_fits import AGREEING, FIT_COUNT, NEAREST, LocalFits
from .normals import unit
from .orientation import CLOSED, Orientation
from .potentials import sum_fields
from .sheets import TIGHTER, TWO_SHEETS, InitialNormals
from .typical import FEW, mean_by

_THIN = 0.3  # a blurred winding number below this marks a thin part
# The dipoles' blur at each step, in spacings. More steps round off the edges of thin parts.
_BLURS = (1.0, 0.7, 0.5, 0.5)
_REPULSION = 5.0  # against the descent. Less leaves thin faces mixed; more turns hollows over.


def check_winding(
    fits: LocalFits, initial: InitialNormals, orientation: Orientation, fixed: np.ndarray
) -> tuple[Orientation, np.ndarray, np.ndarray]:
    """The mended orientation, the normals that it turns, and the mask of those that are new.

    The `fixed` mask's initial normals keep their direction.
    """
    active = np.zeros(len(fixed), bool)
    if fits.dim == 2 or initial.smooth.all() or len(fixed) <= 2 * TWO_SHEETS[3]:
        return orientation, initial.normals, active
    pieces, areas = orientation.pieces, _areas(fits)
    normals = initial.normals * orientation.signs[:, None]
    net = np.linalg.norm(mean_by(pieces, normals, areas), axis=1)
    # An open piece has no winding number. One whose double layers face one way only seems open.
    closable = (net - 2 * mean_by(pieces, initial.double_layer, areas) < CLOSED)[pieces]
    if len(rows := np.flatnonzero(closable & ~initial.smooth)):
        fields = sum_fields(fits.supports.tree, normals, areas, rows, _BLURS[0])
        outward = np.where(fields.winding[:, None] < _THIN, fields.repulsion, fields.descent)
        active[rows] = np.vecdot(outward, normals[rows]) < 0
    if not active.any():
        return orientation, initial.normals, active

    collapsed = ((np.bincount(pieces, active) > 0) & (net > CLOSED))[pieces]
    near = fits.neighbors[active]
    active[near[near >= 0]] = True
    active = active & closable | collapsed
    field, unresolved = _relax(fits, np.flatnonzero(active), normals, areas, collapsed[active])
    # The fields are noisy. They overrule a fitted normal only if it is far off, among wrong signs.
    cosine, turned = np.vecdot(field, initial.normals), np.vecdot(field, normals) < 0
    least = np.where(initial.singled | initial.smooth, NEAREST, 1)
    for _ in range(2):
        active[active] = (turned & active)[fits.neighbors[active]].sum(axis=1) > least[active]
    new = active & ~fixed & (np.abs(cosine) < AGREEING) & field.any(axis=1)
    signs = np.where(active & turned, -orientation.signs, orientation.signs)
    # These signs were settled point by point, so they vouch for no others.
    facets = np.where(active, -1 - np.arange(len(active)), orientation.facets)
    facets = np.unique(facets, return_inverse=True)[1].astype(np.int32)
    # Edges from one face to the other, near a sharp tail, look like the twist of a Möbius strip.
    one_sided = orientation.one_sided & ~np.isin(pieces, pieces[active])
    normals = np.where(new[:, None], field * signs[:, None], initial.normals)
    return Orientation(signs, pieces, facets, one_sided, unresolved & turned), normals, new


def warn_of_doubt(orientation: Orientation, supplied: np.ndarray) -> None:
    """Warn if a piece has many points whose side neither the user nor the checks settled."""
    if orientation.doubtful is None:
        return
    counts = np.bincount(orientation.pieces, orientation.doubtful & ~supplied)
    if total := int(counts[counts > FEW * np.bincount(orientation.pieces)].sum()):
        warn(
            f"The side of about {total} normals is in doubt: they lie on parts thinner than the "
            "spacing of the points, and may point inward. Sample those parts more densely, or "
            "supply normals or faces."
        )


def _areas(fits: LocalFits) -> np.ndarray:
    """Roughly, each point's. Along a line, a thinned support stands for the points it skipped."""
    areas = np.pi / FIT_COUNT[3] * fits.radius**2
    rows = np.flatnonzero(fits.supports.separation > 0)
    step = nearest_neighbors(fits.supports.tree, 4, rows)[1] / 2
    areas[rows] *= np.minimum(step / fits.supports.separation[rows], 1)
    return areas


def _relax(
    fits: LocalFits, rows: np.ndarray, normals: np.ndarray, areas: np.ndarray, collapsed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Turn the rows' normals along the fields, step by step.

    Also return the mask of the thin parts whose two faces do not show.
    """
    points, tree, field = fits.points, fits.supports.tree, normals.copy()
    both, active = fits.supports.query(TWO_SHEETS[3], rows)[0], np.full(len(points) + 1, -1)
    active[rows] = np.arange(len(rows))
    near = active[fits.neighbors[rows]]
    weights = (near >= 0) / (near >= 0).sum(axis=1, keepdims=True)

    def deviation(near: np.ndarray) -> np.ndarray:
        freedom = (count := (near >= 0).sum(axis=1)) - unknowns(3, 2)
        jets = fit_jets(points, points[rows], near, 3, 2, taper=0.0)
        return jets.residual * jets.radius * np.sqrt(count / np.where(freedom > 1, freedom, np.nan))

    # Along the plane through both faces, the repulsion shows only uneven sampling.
    across = fit_jets(points, points[rows], both, 3, 1, taper=0.0).normals
    away = across * np.vecdot(across, sum_fields(tree, field, areas, rows, 1).repulsion)[:, None]
    field[rows] = away
    sides = np.vecdot(field[both], across[:, None])
    own = np.where(sides * sides[:, :1] > 0, both, -1)
    two_faced = np.vecdot((deviation(own) < TIGHTER * deviation(both))[near], weights)
    field[rows] = np.where(collapsed[:, None], unit(away), normals[rows])
    for blur in _BLURS:
        fields = sum_fields(tree, field, areas, rows, blur)
        winding = np.vecdot(fields.winding[near], weights)
        # Beside a hole the winding number is low too, but most points there show no two faces.
        thinness = np.minimum(2 * two_faced, 1) * np.clip(1 - 2 * winding, 0, 1) ** 3
        descent = fields.descent * (blur * np.sqrt(areas[rows]))[:, None]
        field[rows] = unit(descent + _REPULSION * thinness[:, None] * away)
    unresolved = np.zeros(len(points), bool)
    unresolved[rows] = (winding < _THIN) & (two_faced < 0.5)
    return field, unresolved
