"""Taking the noise out of a mesh's vertices.

They are smoothed as bare points are, unless that would mix sheets which the faces keep apart. Then,
or if a length is given, each moves onto a quadric that is fitted along the edges.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..errors import warn
from ..geometry.denoising import Smoothed, denoise
from ..geometry.noise import measure_noise, needed_length
from ..geometry.scatter import plainly_clean
from ..geometry.smoothing import fit_over
from ..geometry.survey import SURVEY_COUNT
from ..geometry.typical import evenly
from ..neighbors.along_edges import EdgeSupports
from ..neighbors.search import nearest_neighbors
from ..neighbors.tree import build_tree
from .roughness import is_contoured_mask, is_drawn
from .triangles import Mesh
from .untangling import untangle

_CRUMB = 2 * SURVEY_COUNT[3]  # vertices of a piece that one or two fits would span
_SAMPLE = 600  # vertices at which close sheets are looked for
_MIXED = 0.1  # the share of them beside another sheet, from which fits must follow the edges
_STEPS = 2.5  # longest edges in the length that evens out a mask's steps, and spares its shape
_FINEST = 0.1  # the share of a mask's fits that may be shorter. More have followed its terraces.
_RINGS = 2  # of vertices, whose mean normal tells the side however they are crumpled


def smooth(
    mesh: Mesh, supports: EdgeSupports, longest: np.ndarray, length: float | str
) -> Smoothed | None:
    """The vertices on the smoothed surface, with normals on the faces' side; None if none moves."""
    # Noise looks like creases, and must not stop the supports.
    supports = supports.across_creases()
    if isinstance(length, str):
        smoothed = _as_needed(mesh, supports, longest)
    else:
        smoothed = _over(supports, longest, length)
    if smoothed is None:
        return None
    count, (starts, ends, _) = len(mesh.points), supports.graph
    edges = csr_array((np.ones(len(ends)), ends, starts), (count, count))
    sides = supports.sheets.normals
    for _ in range(_RINGS):
        sides = sides + edges @ sides
    signs = np.copysign(1.0, np.einsum("md,md->m", smoothed.normals, sides))
    smoothed = smoothed._replace(normals=smoothed.normals * signs[:, None])
    return untangle(mesh, supports, edges, smoothed)


def _as_needed(mesh: Mesh, supports: EdgeSupports, longest: np.ndarray) -> Smoothed | None:
    tree, pieces = supports.tree, supports.sheets.pieces
    # Noise cannot be told from shape on a crumb, so it has no say, and stays.
    rows = np.flatnonzero(np.bincount(pieces)[pieces] > _CRUMB)
    if len(rows) < len(pieces):
        tree, order = build_tree(tree.points[rows])
        rows = rows[order]
    if plainly_clean(tree, 3) or is_drawn(mesh):
        return None
    # Fits may take the steps of a mask for fine shape, but the faces tell them apart.
    length = _STEPS * float(np.quantile(longest, 0.99)) if is_contoured_mask(mesh) else 0.0
    near = nearest_neighbors(tree, SURVEY_COUNT[3])[0]
    if not _has_close_sheets(supports, rows[near[evenly(len(rows), _SAMPLE)]]):
        smoothed = denoise(tree, near, 3)
        if smoothed is not None and np.quantile(smoothed.lengths, _FINEST) >= length:
            whole = mesh.points.copy(), np.zeros(mesh.points.shape), np.zeros(len(pieces))
            whole[0][rows], whole[1][rows], whole[2][rows], noise = smoothed
            return Smoothed(*whole, noise)
    length = max(length, needed_length(supports, 3))
    return _over(supports, longest, length) if length else None


def _has_close_sheets(supports: EdgeSupports, near: np.ndarray) -> bool:
    """Whether the `near` vertices of many rows are far away along the edges."""
    any_side = supports.sheets._replace(facing=np.full(len(supports.separation), -2.0))
    along = replace(supports, sheets=any_side).query(4 * near.shape[1], near[:, 0])[0]
    joined = (near[:, :, None] == along[:, None]).any(axis=2)
    return bool(np.mean(~joined.all(axis=1)) > _MIXED)


def _over(supports: EdgeSupports, longest: np.ndarray, length: float) -> Smoothed:
    """One length for all. A vertex with too few others around it stays, and gets no normal."""
    # Two rings of vertices are the least that a fit can smooth over.
    moved, normals = fit_over(supports, length, 2 * np.minimum(longest, length), 3, True)
    if (left := np.count_nonzero(~normals.any(axis=1))) > len(moved) / 2:
        warn(
            f"{left} of {len(moved)} vertices have too few others within the smoothing length, "
            f"{length:.3g}, and stay where they are. Give a length of a few edges, which are about "
            f"{np.median(longest):.3g} long."
        )
    lengths = np.where(normals.any(axis=1), length, 0.0)
    return Smoothed(moved, normals, lengths, measure_noise(supports, 3).deviation)
