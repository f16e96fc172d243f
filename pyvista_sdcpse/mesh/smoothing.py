"""Taking the noise out of a mesh's vertices: as for bare points, with neighbours along edges."""

from dataclasses import replace

import numpy as np

from ..errors import warn
from ..geometry.denoising import Fitted, denoise
from ..geometry.noise import doubtful_pieces
from ..geometry.normals import unit
from ..geometry.smoothing import smooth_over
from ..geometry.typical import mean_by, rows_of
from ..neighbors.along_edges import EdgeSupports
from .roughness import origin_of
from .triangles import Mesh
from .untangling import untangle


def smooth(
    mesh: Mesh, supports: EdgeSupports, longest: np.ndarray, length: float | str
) -> Fitted | None:
    """The vertices on the smoothed surface, with normals on the faces' side; None if none moves."""
    # Noise looks like creases, and must not stop the supports.
    supports, pieces = supports.across_creases(), supports.sheets.pieces
    if length == "auto" and not len(doubtful := doubtful_pieces(supports, pieces, 3)):
        return None
    # Two rings of vertices tell the side, however they are crumpled.
    edges, sides = supports.graph.matrix(), supports.sheets.normals
    sides = unit(sides + edges @ (2 * sides + edges @ sides))
    supports = replace(supports, sheets=supports.sheets._replace(normals=sides))
    if isinstance(length, str):
        faces = rows_of(pieces[mesh.triangles[:, 0]], doubtful)
        drawn, steps = np.array([origin_of(mesh, each) for each in faces]).T
        fitted = denoise(supports, pieces, doubtful[drawn == 0], 3, steps[drawn == 0])[0]
    else:
        # Two rings are also the least that a fit can smooth over.
        fitted = smooth_over(supports, length, 2 * np.minimum(longest, length), 3)
        if (left := np.count_nonzero(fitted.lengths == 0)) > len(sides) / 2:
            warn(
                f"{left} of {len(sides)} vertices have too few others within the smoothing length, "
                f"{length:.3g}, and stay where they are. Give a length of a few edges, which are "
                f"about {np.median(longest):.3g} long."
            )
    if not fitted.lengths.any():
        return None
    signs = np.copysign(1.0, np.einsum("md,md->m", fitted.normals, sides))
    points, normals = fitted.points, fitted.normals * signs[:, None]
    if length == "auto" and steps.any():
        # Within the bounds of its voxels a fit may shrink a thin part, so it is inflated again.
        lost = mean_by(pieces, np.vecdot(mesh.points - points, normals))
        points = points + (lost[pieces] * np.isin(pieces, doubtful[steps > 0]))[:, None] * normals
    return untangle(mesh, supports, edges, fitted._replace(points=points, normals=normals))
