"""The normals of a mesh: the user's where they are good, and else fitted or from the faces."""

import numpy as np

from ..errors import NormalsWarning, warn
from ..fitting.jets import fit_jets
from ..geometry.indexing import Indexing
from ..geometry.normals import STALE, unit
from ..neighbors.along_edges import EdgeSupports
from ..neighbors.supports import usual_count

# Supplied normals give way if they are this many times less accurate than the fitted ones. Lower
# would reject the true normals of a noisy mesh, which the finer fit that judges them misses too.
_WORSE = 3.0
_ROUGHER = 1.1  # how much more than smoothed ones they may vary between neighbours
_SAMPLE = 2000  # vertices at which they are judged


def gather_supplied(normals: np.ndarray, indexing: Indexing, sides: np.ndarray) -> np.ndarray:
    """Unit normals by vertex. Repeats are averaged, each on the side of the first."""
    normals = unit(normals)
    if len(indexing.usable) > indexing.m:
        votes = np.einsum("nd,nd->n", normals, indexing.expand(sides, 0.0))
        normals[votes * indexing.expand(votes[indexing.first], 0.0) < 0] *= -1
    return unit(indexing.restrict(normals))


def are_stale(
    supplied: np.ndarray, fitted: np.ndarray, rows: np.ndarray, supports: EdgeSupports
) -> bool:
    """Whether the supplied normals of the smooth `rows` belong to other points; if so, warn."""
    if not len(rows):
        return False
    averaged = supports.sheets.normals
    off, usual = (_sine(normals[rows], fitted[rows]) for normals in (supplied, averaged))
    stale = np.zeros(len(fitted), bool)
    stale[rows] = off > STALE + _WORSE * (usual + np.sqrt(np.mean(usual**2)))
    # Edits move whole regions; a lone disagreement is an odd way to average.
    if not stale[supports.query(6, np.flatnonzero(stale))[0]].all(axis=1).any():
        return False
    warn(
        f"{stale.sum()} of the supplied normals are not perpendicular to the surface, as if the "
        "points were edited after they were computed, so all are estimated afresh. "
        "Recompute them, or pass normal_estimator='jet'.",
        NormalsWarning,
    )
    return True


def are_accurate(
    supplied: np.ndarray, fitted: np.ndarray, rows: np.ndarray, supports: EdgeSupports, order: int
) -> bool:
    """Whether the supplied normals of the smooth `rows` are about as good as the fitted ones.

    Those that were averaged from the faces are not: they are of first order on an uneven mesh.
    """
    points, averaged = supports.tree.points, supports.sheets.normals
    rows, degree = rows[:: len(rows) // _SAMPLE + 1], max(order, 2) + 3
    near = supports.query(usual_count(3, degree), rows)[0]
    rows, near = rows[near[:, -1] >= 0], near[near[:, -1] >= 0]
    finer = fit_jets(points, points[rows], near, 3, degree)
    # One-sided fits are too wild to judge by.
    sound = finer.amplification <= 2 * np.median(finer.amplification) if len(rows) else slice(None)
    rows, truth = rows[sound], finer.normals[sound]
    theirs, ours = (np.linalg.norm(_sine(normals[rows], truth)) for normals in (supplied, fitted))
    like_faces = np.linalg.norm(_sine(supplied[rows], averaged[rows])) < theirs
    return bool(len(rows) and theirs <= (1 if like_faces else _WORSE) * ours)


def suit_smoothed(
    supplied: np.ndarray, fitted: np.ndarray, rows: np.ndarray, supports: EdgeSupports
) -> bool:
    """Whether supplied normals are as steady as a smoothed surface's own, and about the same.

    Those that were averaged from noisy faces are not. No finer fit can judge here.
    """
    rows = rows[:: len(rows) // _SAMPLE + 1]
    if not len(rows):
        return False
    beside = supports.query(3, rows)[0][:, -1]
    theirs, ours = (np.median(_sine(each[rows], each[beside])) for each in (supplied, fitted))
    off = np.median(_sine(supplied[rows], fitted[rows]))
    return bool(theirs <= _ROUGHER * ours and off < STALE + ours)


def _sine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.cross(first, second), axis=1)
