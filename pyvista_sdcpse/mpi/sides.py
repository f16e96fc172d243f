"""Which side is out, on a surface that no rank holds whole.

Each rank has oriented its own pieces by itself. They are first turned to agree where they overlap.
A piece that spans ranks then gets its side by the serial rules, from a sample of its points.
"""

import numpy as np

from ..discretization import Discretization
from ..geometry.estimators import in_space
from ..geometry.local_fits import PARALLEL
from ..geometry.orientation import MAJORITY, join_sides, outward_signs
from ..geometry.typical import mean_by
from ..plugins import find_estimator
from .neighborhood import Neighborhood
from .partition import SAMPLE


def with_common_sides(neighborhood: Neighborhood) -> Discretization:
    """The local surface, with its normals on the side of the whole one's. Collective."""
    ranks, surface, own = neighborhood.ranks, neighborhood.surface, neighborhood.own
    estimator = find_estimator(surface.options.normal_estimator or "jet").value
    if neighborhood.findings or (estimator.oriented and not surface.on_mesh):
        return surface
    indexing, pieces = surface.indexing, surface.cloud.supports.sheets.pieces
    starts = ranks.starts(int(pieces.max(initial=-1)) + 1)
    pieces = pieces + starts[ranks.rank]
    labels = indexing.expand(pieces, -1)
    normals = indexing.expand(surface.cloud.normals)
    wholes, turns, twisted = _join_pieces(neighborhood, labels, normals, int(starts[-1]))

    rows = np.flatnonzero(labels[:own] >= 0)
    whole, signs = wholes[labels[rows]], np.ones(own)
    signs[rows] = turns[labels[rows]]
    sizes = ranks.total(np.bincount(whole, minlength=len(wholes)))
    # A piece of one rank keeps that rank's verdict.
    doubtful = (np.bincount(wholes) > 1)[whole]
    chance = np.random.default_rng(ranks.rank).random(len(rows))
    picked = doubtful & (chance * sizes[whole] < SAMPLE)
    is_open = np.bincount(whole, indexing.expand(surface.boundary, False)[rows], len(wholes)) > 0
    is_open = ranks.max(is_open)
    sample = _describe(neighborhood, rows[picked], normals[:own] * signs[:, None])
    sample = {name: ranks.join(each) for name, each in (sample | {"piece": whole[picked]}).items()}
    verdicts = np.ones(len(wholes))
    if len(sample["piece"]):
        decided, sample["piece"] = np.unique(sample["piece"], return_inverse=True)
        verdicts[decided] = _choose_sides(neighborhood, sample, is_open[decided])
    return neighborhood.turned((turns * verdicts[wholes])[pieces], twisted[pieces])


def _join_pieces(
    neighborhood: Neighborhood, labels: np.ndarray, normals: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each rank's piece: the whole that it is part of, its sign in that, and if it has none."""
    ranks, surface, own = neighborhood.ranks, neighborhood.surface, neighborhood.own
    rows = neighborhood.bordering()
    table = np.column_stack([labels[:own], normals[:own]])
    theirs = ranks.fetch(table, neighborhood.numbers[rows])
    cosines = np.einsum("md,md->m", theirs[:, 1:], normals[rows])
    sure = np.abs(cosines) > PARALLEL
    # At a crease or in noise, a normal's sign is less sure.
    votes = np.sign(cosines) * np.where(surface.indexing.expand(surface.rough, True)[rows], 1e-3, 1)
    edges = np.column_stack([labels[rows], theirs[:, 0], votes])[sure]
    first, second, votes = ranks.join(edges).T
    return join_sides(first.astype(int), second.astype(int), votes, np.ones(count))


def _describe(
    neighborhood: Neighborhood, rows: np.ndarray, normals: np.ndarray
) -> dict[str, np.ndarray]:
    """All that bears on the side, at some own points. Votes are -1, 0 or 1."""
    local, surface, faces = neighborhood.local, neighborhood.surface, neighborhood.faces
    points, normals = in_space(local["points"]), normals[rows]
    supplied, wound = np.zeros((2, len(rows), 3))
    # Stale normals on bare points have no say.
    if "normals" in local and (faces or surface.cloud.estimated < surface.indexing.m):
        supplied = np.nan_to_num(in_space(local["normals"][rows]))
    if faces and faces.has_side:
        triangles = faces.triangles[np.isin(faces.triangles, rows).any(axis=1)]
        a, b, c = points[triangles.T]
        sums = np.zeros(points.shape)
        np.add.at(sums, triangles.T, np.nan_to_num(np.cross(b - a, c - a)))
        wound = sums[rows]
    return {
        "points": points[rows],
        "normals": normals,
        "areas": surface.spacing[surface.indexing.index[rows]] ** (surface.dim - 1),
        "supplied": np.sign(np.einsum("md,md->m", supplied, normals)),
        "wound": np.sign(np.einsum("md,md->m", wound, normals)),
    }


def _choose_sides(
    neighborhood: Neighborhood, sample: dict[str, np.ndarray], is_open: np.ndarray
) -> np.ndarray:
    """One sign for each piece of the sample."""
    points, normals, areas, pieces = (sample[k] for k in ("points", "normals", "areas", "piece"))
    signs = outward_signs(points, normals, areas, pieces, neighborhood.part.dim)[0]
    clear = 2 * MAJORITY - 1
    if neighborhood.faces:
        wound = mean_by(pieces, sample["wound"], areas)
        signs = np.where(is_open & (np.abs(wound) > clear), np.sign(wound), signs)
    lean = mean_by(pieces, sample["supplied"], np.abs(sample["supplied"]))
    return np.where(lean * signs < -clear, -signs, signs)
