"""Whether two sheets pass through each other in a step."""

import numpy as np

from ..geometry.estimators import in_space
from ..geometry.local_fits import AGREEING, NEAREST
from ..neighbors.search import nearest_neighbors
from ..neighbors.tree import build_tree
from .frame import Frame

# Looks along one step, at most. A step that would need more is shortened.
MOST_LOOKS = 16


def looks_needed(frame: Frame, moved: np.ndarray) -> float:
    """How often to look along a step, so that no two points pass each other unseen."""
    points = frame.surface.points - frame.surface.points.mean(axis=0)
    shift = frame.restrict(moved - frame.points)
    shift -= shift.mean(axis=0)
    # An affine motion brings nothing into contact.
    shift -= points @ np.linalg.lstsq(points, shift, rcond=1e-8)[0]
    return float(2 * np.linalg.norm(shift, axis=1).max() / np.median(frame.surface.spacing))


def first_contact(frame: Frame, moved: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The share of the step at which sheets first cross, and where; None if none do."""
    surface, needed = frame.surface, looks_needed(frame, moved)
    if needed < 1e-6:
        return None
    start, normals = surface.cloud.points, surface.cloud.normals
    shift = in_space(frame.restrict(moved - frame.points))
    pieces, looks = surface.cloud.supports.sheets.pieces, int(needed) + 1
    sound = ~surface.rough & ~surface.cloud.one_sided
    for look in range(looks):
        before, after = start + look / looks * shift, start + (look + 1) / looks * shift
        tree, order = build_tree(after)
        near = nearest_neighbors(tree, NEAREST)[0]
        rows, columns = np.nonzero(near >= 0)
        p, q = order[rows], order[near[rows, columns]]
        cosine = np.einsum("ed,ed->e", normals[p], normals[q])
        # Sheets that are about to touch have normals that are nearly opposite, or parallel.
        facing = np.where(pieces[p] == pieces[q], -cosine, np.abs(cosine)) > AGREEING
        facing &= sound[p] & sound[q]
        p, q, cosine = p[facing], q[facing], cosine[facing]
        across = normals[p] + np.sign(cosine)[:, None] * normals[q]
        was, now = (np.einsum("ed,ed->e", across, x[q] - x[p]) for x in (before, after))
        # Sheets side by side in one plane have no gap to close.
        crossed = (was * now <= 0) & (np.abs(was - now) > 1e-3 * surface.spacing[p])
        if crossed.any():
            shares = was[crossed] / (was - now)[crossed]
            return (look + shares.min()) / looks, after[p[crossed][shares.argmin()], : surface.dim]
    return None
