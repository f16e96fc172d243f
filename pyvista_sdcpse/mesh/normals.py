"""Whether the normals that come with a mesh are accurate enough for the order."""

import numpy as np

from ..fitting.jets import fit_jets
from ..geometry.normals import sines
from ..neighbors.along_edges import EdgeSupports
from ..neighbors.supports import usual_count

# Supplied normals give way if they are this many times less accurate than the fitted ones. Lower
# would reject the true normals of a noisy mesh, which the finer fit that judges them misses too.
_WORSE = 3.0
_SAMPLE = 2000  # vertices at which they are judged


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
    theirs, ours = (np.linalg.norm(sines(normals[rows], truth)) for normals in (supplied, fitted))
    like_faces = np.linalg.norm(sines(supplied[rows], averaged[rows])) < theirs
    return bool(len(rows) and theirs <= (1 if like_faces else _WORSE) * ours)
