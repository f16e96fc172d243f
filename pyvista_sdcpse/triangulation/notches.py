"""Points that lie a hair inside a smooth boundary, and so make a notch in it.

Such a point touches an empty disc too. Left on the boundary, it would bend the conormals around it,
flux conditions would not converge, and a polygon would lose area.
"""

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.threads import CHUNK, map_chunks
from ..fitting.sheet_fit import eliminate
from ..geometry.cloud import Cloud
from ..geometry.normals import unit
from ..mesh.boundary import chains
from ..mesh.triangles import FLAT

# Arcs to try in turn: the boundary points that one is fitted to, how many of them may turn out to
# lie just inside the boundary, and the residual over the spacing below which the boundary is a
# smooth curve. The longer arc spans the gaps of a randomly sampled boundary, and must fit better,
# or chance would pass.
_ARCS = ((11, 4, 0.02), (25, 13, 0.002))
# On a ragged boundary a few points fit by chance, so this share of their neighbours must fit too.
_MOST = 0.6


def find_notches(cloud: Cloud, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two masks on a border with these directed edges: those points, and all near smooth arcs."""
    count, reach = len(cloud.points), _ARCS[-1][0] // 2
    rows, near = chains(first, second, count, reach)
    steps = (cloud.points[near] - cloud.points[rows, None]) * (near >= 0)[..., None]
    best, depth = np.full(len(rows), np.inf), np.zeros(len(rows))
    for size, trimmed, most in _ARCS:
        todo, arc = np.flatnonzero(best > FLAT), slice(reach - size // 2, reach + size // 2 + 1)
        offsets, normals = steps[todo, arc], cloud.normals[rows[todo]]
        across = unit(np.cross(np.sign(np.arange(size) - size // 2) @ offsets, normals))
        axes = [np.cross(normals, across), across]
        x, y = np.einsum("mkd,amd->amk", offsets, axes) / cloud.spacing[rows[todo], None]
        residual, inside = _fit_arcs(x, y, near[todo, arc] >= 0, trimmed)
        better = (residual < most) & (residual < 0.1 * best[todo])
        best[todo[better]], depth[todo[better]] = residual[better], inside[better]
    fits, smooth, notches, beside = np.zeros((4, count + 1), bool)
    fits[rows] = np.isfinite(best)
    voters = near[:, reach - _ARCS[0][0] // 2 : reach + _ARCS[0][0] // 2 + 1]
    smooth[rows] = fits[voters].mean(axis=1) > _MOST
    notches[rows] = smooth[rows] & (depth > 6 * best + 1e-4)
    beside[rows] = smooth[near].any(axis=1)
    return np.stack([notches, beside])[:, :-1]


def _fit_arcs(x: np.ndarray, y: np.ndarray, kept: np.ndarray, trimmed: int) -> np.ndarray:
    """The residuals and offsets of circles with a cubic term, without the innermost points."""
    found = np.full((len(x), 2), np.inf)

    def work(at: slice) -> None:
        terms = np.stack([x[at] ** 0, x[at], x[at] ** 2 + y[at] ** 2, x[at] ** 2 * x[at], y[at]], 2)
        _trim_arcs(terms, kept[at], trimmed, np.empty((4, 5)), found[at])

    map_chunks(work, len(x), size=CHUNK // 32)
    return found.T


@jit
def _trim_arcs(
    terms: np.ndarray, kept: np.ndarray, trimmed: int, system: np.ndarray, found: np.ndarray
) -> None:
    """The last of each point's terms is its height, which the others are fitted to."""
    size = terms.shape[1]
    for row in range(len(terms)):
        for _ in range(trimmed + 1):
            count = _solve_arc(terms[row], kept[row], system)
            if count < max(size - trimmed, 7) or found[row, 0] <= FLAT:
                break
            squares, lowest, innermost = 0.0, np.inf, 0
            for j in range(size):
                miss = terms[row, j, 4]
                for i in range(4):
                    miss -= terms[row, j, i] * system[i, 4]
                squares += miss * miss * kept[row, j]
                if kept[row, j] and miss < lowest:
                    lowest, innermost = miss, j
            # Leaving points out must pay off well, or a ragged boundary would pass for smooth.
            if np.sqrt(squares / (count - 4)) < 0.1 * found[row, 0]:
                found[row, 0], found[row, 1] = np.sqrt(squares / (count - 4)), system[0, 4]
            kept[row, innermost] = False


@inner
def _solve_arc(terms: np.ndarray, kept: np.ndarray, system: np.ndarray) -> int:
    """Least squares, into the system's last column. Returns the number of points."""
    for a in range(4):
        for b in range(a, 5):
            total = 0.0
            for j in range(len(kept)):
                total += terms[j, a] * terms[j, b] * kept[j]
            system[a, b] = total + 1e-13 * (total + 1) * (a == b)
    count = round(system[0, 0])
    eliminate(system, 4)
    return count
