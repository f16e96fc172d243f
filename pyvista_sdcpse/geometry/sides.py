"""A check of the side that the user chose, by normals or by the winding of faces."""

import numpy as np

from ..errors import warn
from .cloud import Cloud
from .orientation import CLOSED, TERRAIN, measure_pieces
from .typical import evenly, mean_by

_FULL = 0.1  # a closed piece holds at least this share of a ball's volume; a labyrinth holds none


def warn_of_inward(cloud: Cloud, boundary: np.ndarray, cause: str, terrain: bool = False) -> None:
    """Warn if nearly closed pieces face inward, unless they line a cavity; or `terrain` down."""
    dim, pieces = cloud.dim, cloud.supports.sheets.pieces
    at = evenly(int(np.bincount(pieces).min()))
    points, normals, labels = cloud.points[at], cloud.normals[at], pieces[at]
    areas = cloud.spacing[at] ** (dim - 1) * at.step
    facing, fullness = measure_pieces(points, normals, areas, labels, dim)
    # A tube's normals cancel too.
    closed = np.linalg.norm(facing, axis=1) < CLOSED
    closed &= mean_by(labels, boundary[at] | cloud.one_sided[at]) < CLOSED / 3
    where, mean = "", areas @ normals / areas.sum()
    if len(inward := np.flatnonzero(closed & (fullness < -_FULL))):
        # The largest of them cannot lie in any of the others, so it stands for all.
        own = labels == inward[np.bincount(labels, areas)[inward].argmax()]
        offsets = points[~own] - points[own][0]
        angles = np.vecdot(offsets, normals[~own]) / np.linalg.norm(offsets, axis=1) ** dim
        if angles @ areas[~own] < np.pi * (dim - 1):
            where = f"into a closed surface at {np.isin(pieces, inward).sum()} points"
    elif terrain and mean[2] < -TERRAIN and 1 - mean @ mean > 1e-6 and fullness.max() < _FULL / 2:
        where = "down, on what looks like terrain"
    if where:
        warn(
            f"{cause} point {where}. Their side is kept, so mean curvature has the opposite sign "
            "there. Negate the normals or call flip_faces() to turn it, or give a viewpoint on "
            "that side to silence this."
        )
