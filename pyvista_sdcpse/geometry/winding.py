"""A check of the orientation against the winding number, at ears, fins and sharp tails.

Votes between neighbours fail where a part is thinner than the spacing: its two faces pass for one
sheet, and face the same way. The winding number is a half on a well-oriented closed surface, and
falls outward. Blurred over a thin part it is zero, and there each face points away from the other.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compiled.components import components
from ..errors import warn
from ..fitting.jets import Jets, fit_jets
from ..neighbors.search import nearest_neighbors
from ..neighbors.supports import unknowns
from .local_fits import FIT_COUNT, LocalFits
from .normals import unit
from .orientation import Orientation
from .potentials import Fields, Sources
from .sheets import InitialNormals

# Lengths of a piece's mean normal. Above the first, even with its double layers turned, it is open
# and its winding number says nothing. Above the second, its present signs are no use as a start.
_OPEN, _COLLAPSED = 0.3, 0.5
# A blurred winding number below the first marks a thin part. Below the second, its sides are in
# doubt unless most points show two faces.
_THIN, _VERY_THIN = 0.3, 0.22
_RINGS = 3  # of neighbours around a wrong sign that may change too
# The dipoles' blur at each step, in spacings. More steps round off the edges of thin parts.
_BLURS = (1.0, 0.7, 0.5, 0.5)
_REPULSION = 5.0  # against the descent. Less leaves thin faces mixed; more turns hollows over.
# Supports that hold both faces: their neighbours, and the factor on a thinned one's separation,
# without which it may lie in one cross-section.
_COUNT, _SPREAD = 40, 2.0
_FLAT = 0.03  # their thickness, below which the field along them shows only uneven sampling
_FEWEST = 8  # points for a quadric through one face to be well posed
_NEAR, _SAME = 0.7, 0.95  # cosines at which two estimates of a normal roughly, and closely, agree
# Two faces are real if one alone leaves this share of the residual of both. Halving a layer of
# noise leaves 0.6.
_TWO_FACES = 0.35
# The share of a point's neighbours at which that must show, for the repulsion to count in full.
# Less lets it act beside a hole, where the winding number is low too.
_DOUBLE = 0.4
_MINORITY = 0.25  # elsewhere, the winding number may overrule this share of a region's signs
_DOUBT = 0.02  # the share of doubtful points in a piece that earns a warning


class _Faces(NamedTuple):
    """Supports that hold both faces of a thin part. Arrays are by row."""

    rows: np.ndarray
    neighbors: np.ndarray
    planes: Jets  # through both faces

    def own_side(self, normals: np.ndarray) -> np.ndarray:
        """The mask of the neighbours that face the same side of the plane as the centre."""
        near = self.neighbors
        sides = np.einsum("mkd,md->mk", normals.take(near, axis=0), self.planes.normals)
        return (sides * sides[:, :1] > 0) & (near >= 0)

    def across(self, field: np.ndarray) -> np.ndarray:
        """A field without its part along the planes, where the supports are flat."""
        normals = self.planes.normals
        flat = self.planes.thickness < _FLAT
        return np.where(flat[:, None], normals * _dot(normals, field)[:, None], field)


def check_winding(
    fits: LocalFits, initial: InitialNormals, orientation: Orientation, fixed: np.ndarray
) -> Orientation:
    """Mend the signs that the winding number shows to be wrong, and the normals around them.

    The `fixed` mask's initial normals keep their direction.
    """
    if fits.dim == 2 or initial.smooth.all() or len(fits.points) <= 2 * _COUNT:
        return orientation
    pieces, areas = orientation.pieces, _areas(fits)
    normals = initial.normals * orientation.signs[:, None]
    totals = np.bincount(pieces, areas)
    net = np.linalg.norm([np.bincount(pieces, areas * axis) for axis in normals.T], axis=0) / totals
    closable = net - 2 * np.bincount(pieces, areas * initial.double_layer) / totals < _OPEN
    rows = np.flatnonzero(closable[pieces] & ~initial.smooth)
    if not len(rows):
        return orientation
    suspects = _suspects(Sources(fits.supports.tree, normals, areas), rows)
    if not len(suspects):
        return orientation

    active = np.zeros(len(pieces), bool)
    active[suspects] = True
    collapsed = ((np.bincount(pieces, active) > 0) & (net > _COLLAPSED))[pieces]
    for _ in range(_RINGS):
        near = fits.neighbors[active]
        active[near[near >= 0]] = True
    active = active & closable[pieces] | collapsed
    faces = _both_faces(fits, np.flatnonzero(active))
    rows = faces.rows
    field, winding, unsettled = _relax(fits, faces, normals, areas, collapsed[rows])
    # A fitted normal is more accurate than the field, which only has to overrule it if far off.
    cosine = _dot(field[rows], normals[rows])
    kept = fixed[rows] | (np.abs(cosine) > np.where(initial.smooth[rows], _NEAR, _SAME))
    kept |= ~field[rows].any(axis=1)
    mended = np.where(kept[:, None], normals[rows] * np.copysign(1, cosine)[:, None], field[rows])

    turned = _dot(mended, normals[rows]) < 0
    # The fields are noisy. They do not overrule a face that fits well, unless they turn much of it.
    alone = np.append(turned, False)[_among(fits, rows)].mean(axis=1) < _MINORITY
    sound = alone & (_one_face_fits(fits, faces, normals) | initial.smooth[rows] & ~turned)
    turned &= ~sound
    regions = _regions(fits, rows)
    sizes, turns = np.bincount(regions), np.bincount(regions, turned)
    believed = 2 * np.bincount(regions, turned & _one_face_fits(fits, faces, field)) > turns
    solid = np.bincount(regions, winding * turned) > _THIN * turns
    believed |= solid & (turns < _MINORITY * sizes)
    taken = believed[regions] & ~sound
    doubtful = np.zeros(len(pieces), bool)
    doubtful[rows] = np.where(taken, unsettled, turned & (turns < _MINORITY * sizes)[regions])

    rows, signs, facets = rows[taken], orientation.signs.copy(), orientation.facets.copy()
    signs[rows[turned[taken]]] *= -1
    initial.normals[rows], initial.unfitted[rows] = (
        mended[taken] * signs[rows, None],
        ~kept[taken],
    )
    # These signs were settled point by point, so they vouch for no others.
    facets[rows] = facets.max() + 1 + np.arange(len(rows))
    facets = np.unique(facets, return_inverse=True)[1].astype(np.int32)
    # Edges from one face to the other, near a sharp tail, look like the twist of a Möbius strip.
    one_sided = orientation.one_sided & ~np.isin(pieces, pieces[rows])
    return Orientation(signs, pieces, facets, one_sided, doubtful)


def warn_of_doubt(orientation: Orientation, supplied: np.ndarray) -> None:
    """Warn if a piece has many points whose side neither the user nor the checks settled."""
    if orientation.doubtful is None:
        return
    counts = np.bincount(orientation.pieces, orientation.doubtful & ~supplied)
    if total := int(counts[counts > _DOUBT * np.bincount(orientation.pieces)].sum()):
        warn(
            f"The side of about {total} normals is in doubt: they lie on parts thinner than the "
            "spacing of the points, and may point inward. Sample those parts more densely, or "
            "supply normals or faces."
        )


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...d,...d->...", first, second)


def _areas(fits: LocalFits) -> np.ndarray:
    """Roughly, each point's. Along a line, a thinned support stands for the points it skipped."""
    areas = np.pi / FIT_COUNT[3] * fits.radius**2
    rows = np.flatnonzero(fits.supports.separation > 0)
    step = nearest_neighbors(fits.supports.tree, 4, rows)[1] / 2
    areas[rows] *= np.minimum(step / fits.supports.separation[rows], 1)
    return areas


def _suspects(sources: Sources, rows: np.ndarray) -> np.ndarray:
    """Those of the rows that face against the fields."""
    fields = sources.fields(rows, _BLURS[0])
    outward = np.where(fields.winding[:, None] < _THIN, fields.repulsion, fields.descent)
    return rows[_dot(outward, sources.normals[rows]) < 0]


def _both_faces(fits: LocalFits, rows: np.ndarray) -> _Faces:
    supports = replace(fits.supports, separation=_SPREAD * fits.supports.separation)
    near = supports.query(_COUNT, rows)[0]
    return _Faces(rows, near, fit_jets(fits.points, fits.points[rows], near, 3, 1, taper=0.0))


def _relax(
    fits: LocalFits, faces: _Faces, normals: np.ndarray, areas: np.ndarray, collapsed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn the rows' normals along the fields, step by step.

    Return all the normals; and by row, the winding number and the mask of unsettled normals.
    """
    rows, field = faces.rows, normals.copy()
    sources = Sources(fits.supports.tree, field, areas)
    near = _among(fits, rows)
    weights = (near >= 0) / (near >= 0).sum(axis=1, keepdims=True)

    def look(blur: float) -> Fields:
        fields = sources.fields(rows, blur)
        return fields._replace(winding=_dot(fields.winding[near], weights))

    fields = look(_BLURS[0])
    away = faces.across(fields.repulsion)
    trial = field.copy()
    trial[rows] = away
    share = _dot(_one_face_fits(fits, faces, trial)[near], weights)
    double = np.minimum(share / _DOUBLE, 1)
    field[rows[(fields.winding < _THIN) & (double == 1) & (_dot(away, field[rows]) < 0)]] *= -1
    field[rows[collapsed]] = unit(away[collapsed])
    for blur in _BLURS:
        fields, before = look(blur), field[rows]
        thinness = double * np.clip(1 - 2 * fields.winding, 0, 1) ** 3
        descent = fields.descent * (blur * np.sqrt(areas[rows]))[:, None]
        field[rows] = unit(descent + _REPULSION * thinness[:, None] * away)
    unresolved = (fields.winding < _VERY_THIN) & (share < 0.5)
    return field, fields.winding, unresolved | (_dot(before, field[rows]) < _NEAR)


def _among(fits: LocalFits, rows: np.ndarray) -> np.ndarray:
    """The rows' neighbours by their place among the rows, or -1."""
    place = np.full(len(fits.points) + 1, -1, np.int32)
    place[rows] = np.arange(len(rows))
    return place[fits.neighbors[rows]]


def _regions(fits: LocalFits, rows: np.ndarray) -> np.ndarray:
    """Labels of the connected groups of rows."""
    near = _among(fits, rows)[:, : _FEWEST + 1]
    return components(np.nonzero(near >= 0)[0], near[near >= 0], len(rows))


def _one_face_fits(fits: LocalFits, faces: _Faces, field: np.ndarray) -> np.ndarray:
    """The mask of the rows at which the face on the field's side is far smoother than both."""
    near, centres = faces.neighbors, fits.points[faces.rows]

    def deviation(mask: np.ndarray) -> np.ndarray:
        count = mask.sum(axis=1)
        jets = fit_jets(fits.points, centres, np.where(mask, near, -1), 3, 2, taper=0.0)
        freedom = np.maximum(count - unknowns(3, 2), 1)
        unbiased = jets.residual * jets.radius * np.sqrt(count / freedom)
        return np.where(count >= _FEWEST, unbiased, np.nan)

    return deviation(faces.own_side(field)) < _TWO_FACES * deviation(near >= 0)
