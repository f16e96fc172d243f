"""Moving least squares on a mesh: each vertex moves onto a quadric fitted along the edges."""

import numpy as np

from ..errors import SurfaceError, warn
from ..fitting.jets import fit_jets
from ..neighbors.along_edges import EdgeSupports

# The window vanishes at this multiple of the length, as on bare points.
_SUPPORT = 1.5
_FEWEST = 12  # vertices in a fit: twice a quadric's coefficients
_LARGEST_GAIN = 120.0  # above it, the vertices within reach do not fix a quadric
_BATCH_NEIGHBORS = 4_000_000  # at a time, which bounds the memory


def smooth(
    supports: EdgeSupports, longest: np.ndarray, length: float
) -> tuple[np.ndarray, np.ndarray]:
    """The moved vertices, and the fits' normals. A vertex with too few around it has neither."""
    points, sides = supports.tree.points, supports.sheets.normals
    if length > (across := 2 * np.sqrt(points.var(axis=0).sum())):
        raise SurfaceError(
            f"smoothing is {length:.3g}, but the whole mesh is about {across:.3g} across. "
            "Give a length of a few edges, in the units of the points."
        )
    # Noise looks like creases, and must not stop the supports.
    supports = supports.across_creases()
    # Two rings of vertices are the least that a fit can smooth over.
    radius = _SUPPORT * np.clip(2 * longest, length, 2 * length)
    moved, normals = points.copy(), np.zeros(points.shape)
    rows, count = np.arange(len(points)), 64
    while len(rows):
        crowded = []
        for part in np.array_split(rows, len(rows) * count // _BATCH_NEIGHBORS + 1):
            near = supports.around(points[part], part, count, radius[part])[0]
            crowded.append(part[near[:, -1] >= 0])
            whole = (near[:, -1] < 0) & (near[:, _FEWEST - 1] >= 0)
            part, near = part[whole], near[whole]
            for _ in range(2):
                jets = fit_jets(points, moved[part], near, 3, 2, reach=radius[part], taper=1.0)
                sound = jets.gain < _LARGEST_GAIN
                part, near, fitted = part[sound], near[sound], jets.normals[sound]
                moved[part] += (jets.height[sound] * radius[part])[:, None] * fitted
                signs = np.copysign(1.0, np.einsum("md,md->m", fitted, sides[part]))
                normals[part] = fitted * signs[:, None]
        rows, count = np.concatenate(crowded), 4 * count
    if (left := np.count_nonzero(~normals.any(axis=1))) > len(points) / 2:
        warn(
            f"{left} of {len(points)} vertices have too few others within the smoothing length, "
            f"{length:.3g}, and stay where they are. Give a length of a few edges, which are about "
            f"{np.median(longest):.3g} long."
        )
    return moved, normals
