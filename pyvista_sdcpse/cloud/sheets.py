"""Where a neighbourhood holds more than one sheet, find the one through the point itself.

The result is a guide normal for each point. Guides decide orientation and which neighbours belong
together; the normals that the kernels use are estimated afterwards, on one sheet.
"""

from dataclasses import dataclass

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.threads import map_chunks
from .survey import SMOOTH, Survey

_COUNT = {2: 16, 3: 40}  # neighbours, so that half of them still fix a quadric
_SEEDS = 10  # the nearest, through which candidate planes are laid
# The half-width of a sheet, over the radius, at each refit. Sheets closer than the last are one.
_BANDS = (0.14, 0.1, 0.07, 0.07)
# A sheet is believed if it holds this share of the neighbours, its residual is at most this share
# of the plain fit's, and this share of its members found the same sheet.
_HOLDS, _TIGHTER, _CONSENSUS = 0.3, 0.25, 0.5
# Heights, over the radius, at which a parallel neighbour is on another layer: beside a sheet that
# was singled out, and elsewhere. In noise the second grows, in units of the residual.
_NEAR_LAYER, _FAR_LAYER, _RESIDUALS = 0.1, 0.25, 6.0


@dataclass(frozen=True)
class Guides:
    """What is known of each point's own sheet."""

    normals: np.ndarray  # of either sign
    clearance: np.ndarray  # see `walk.Sheets`
    smooth: np.ndarray  # the plain fit was good
    singled: np.ndarray  # one sheet was picked out from among others


def find_guides(survey: Survey) -> Guides:
    """Keep the survey's normals where it fitted well, and look for a better sheet elsewhere."""
    points, jets = survey.points, survey.jets
    smooth = jets.residual < SMOOTH
    normals = jets.normals.copy()
    clearance = np.maximum(_FAR_LAYER, _RESIDUALS * jets.residual) * survey.reach
    singled = np.zeros(len(points), bool)
    rows = np.flatnonzero(~smooth)
    if len(rows) and len(points) > 2 * _COUNT[survey.dim]:
        near, reach = survey.supports.query(_COUNT[survey.dim], rows)
        found, residual = np.empty((len(rows), 3)), np.empty(len(rows))
        members = np.zeros(near.shape, bool)

        def work(at: slice) -> None:
            scratch = np.empty((5, near.shape[1])), np.empty((5, 6))
            results = found[at], residual[at], members[at]
            _fit_sheets(points, near[at], reach[at], survey.dim, *scratch, *results)

        map_chunks(work, len(rows), size=512)
        tight = residual * reach < _TIGHTER * jets.residual[rows] * survey.reach[rows]
        tight &= members.mean(axis=1) > _HOLDS
        normals[rows[tight]], singled[rows[tight]] = found[tight], True
        chosen, near, members = rows[tight], near[tight], members[tight]
        alike = np.abs(np.einsum("mkd,md->mk", normals[near], normals[chosen])) > 0.8
        backed = (alike & members & (singled | smooth)[near]).sum(axis=1)
        doubted = chosen[backed < _CONSENSUS * members.sum(axis=1)]
        normals[doubted], singled[doubted] = jets.normals[doubted], False
        _adopt(survey, normals, smooth, singled)
        clearance[singled] = _NEAR_LAYER * survey.reach[singled]
    return Guides(normals, clearance, smooth, singled)


def _adopt(survey: Survey, normals: np.ndarray, smooth: np.ndarray, singled: np.ndarray) -> None:
    """A point that found no sheet joins that of its neighbours, if it lies on theirs."""
    for _ in range(3):
        rows = np.flatnonzero(~smooth & ~singled)
        rows = rows[singled[survey.neighbors[rows]].sum(axis=1) >= 3]
        near = survey.neighbors[rows]
        offsets = survey.points[near] - survey.points[rows, None]
        heights = np.abs(np.einsum("mkd,mkd->mk", offsets, normals[near]))
        hosts = (
            singled[near] & (near >= 0) & (heights < 0.5 * _BANDS[-1] * survey.reach[rows, None])
        )
        guide = normals[near[np.arange(len(rows)), hosts.argmax(axis=1)]]
        alike = np.abs(np.einsum("mkd,md->mk", normals[near], guide)) > 0.95
        joins = (hosts & alike).sum(axis=1) >= 3
        normals[rows[joins]], singled[rows[joins]] = guide[joins], True


@inner
def _likeliest_plane(local: np.ndarray, count: int, dim: int) -> tuple[float, float, float]:
    """Of the planes through the centre and two near points, the one close to most others."""
    xs, ys, zs = local[0], local[1], local[2]
    best, normal = -1.0, (1.0, 0.0, 0.0)
    for i in range(1, min(_SEEDS + 1, count)):
        for j in range(1, i) if dim == 3 else range(1):
            bx, by, bz = (xs[j], ys[j], zs[j]) if dim == 3 else (0.0, 0.0, 1.0)
            nx, ny, nz = ys[i] * bz - zs[i] * by, zs[i] * bx - xs[i] * bz, xs[i] * by - ys[i] * bx
            length = np.sqrt(nx * nx + ny * ny + nz * nz)
            if length > 1e-4:
                nx, ny, nz, score = nx / length, ny / length, nz / length, 0.0
                for q in range(1, count):
                    height = (nx * xs[q] + ny * ys[q] + nz * zs[q]) * local[3, q]
                    score += max(1.0 - height * height, 0.0)
                if score > best + 1e-6:
                    best, normal = score, (nx, ny, nz)
    return normal


@inner
def _eliminate(system: np.ndarray) -> None:
    """Solve a positive definite system, held above its diagonal, into its last column."""
    for i in range(5):
        for j in range(i + 1, 5):
            factor = system[i, j] / system[i, i]
            for k in range(j, 6):
                system[j, k] -= factor * system[i, k]
    for i in range(4, -1, -1):
        for j in range(i + 1, 5):
            system[i, 5] -= system[i, j] * system[j, 5]
        system[i, 5] /= system[i, i]


@jit
def _fit_sheets(
    points: np.ndarray,
    neighbors: np.ndarray,
    reach: np.ndarray,
    dim: int,
    local: np.ndarray,
    system: np.ndarray,
    normals: np.ndarray,
    residuals: np.ndarray,
    members: np.ndarray,
) -> None:
    """Refine the likeliest plane into a quadric through the centre, with Tukey's weights."""
    for row in range(len(neighbors)):
        p, count = neighbors[row, 0], 0
        for j in range(neighbors.shape[1]):
            if neighbors[row, j] >= 0:
                squared = 0.0
                for axis in range(3):
                    local[axis, j] = (points[neighbors[row, j], axis] - points[p, axis]) / reach[
                        row
                    ]
                    squared += local[axis, j] ** 2
                # A curved sheet leaves its tangent plane with the square of the distance.
                local[3, j] = 1.0 / (0.03 + 0.1 * squared)
                count += 1
        nx, ny, nz = _likeliest_plane(local, np.int64(count), dim)
        ux, uy, uz = (-ny, nx, 0.0) if abs(nz) < 0.7 else (nz, 0.0, -nx)
        length = np.sqrt(ux * ux + uy * uy + uz * uz)
        ux, uy, uz = ux / length, uy / length, uz / length
        vx, vy, vz = ny * uz - nz * uy, nz * ux - nx * uz, nx * uy - ny * ux
        for j in range(count):
            x, y, z = local[0, j], local[1, j], local[2, j]
            local[0, j], local[1, j] = x * ux + y * uy + z * uz, x * vx + y * vy + z * vz
            local[2, j] = local[4, j] = x * nx + y * ny + z * nz

        for step in range(len(_BANDS)):
            for a in range(5):
                for b in range(6):
                    system[a, b] = 1e-9 if a == b else 0.0
            for j in range(1, count):
                closeness = 1.0 - (local[4, j] * (1 / _BANDS[step] if step else local[3, j])) ** 2
                if closeness > 0:
                    u, v = local[0, j], local[1, j]
                    terms = u, v, u * u, 2**0.5 * u * v, v * v, local[2, j]
                    for a in range(5):
                        for b in range(6):
                            system[a, b] += closeness * closeness * terms[a] * terms[b]
            _eliminate(system)
            for j in range(count):
                u, v = local[0, j], local[1, j]
                fitted = u * (system[0, 5] + u * system[2, 5] + 2**0.5 * v * system[3, 5])
                local[4, j] = local[2, j] - fitted - v * (system[1, 5] + v * system[4, 5])

        squares, inside = 0.0, 0
        for j in range(count):
            members[row, j] = abs(local[4, j]) < _BANDS[-1]
            squares += members[row, j] * local[4, j] ** 2
            inside += members[row, j]
        residuals[row] = np.sqrt(squares / max(inside - 6, 1))
        du, dv = system[0, 5], system[1, 5]
        length = np.sqrt(1 + du * du + dv * dv)
        normals[row, 0] = (nx - du * ux - dv * vx) / length
        normals[row, 1] = (ny - du * uy - dv * vy) / length
        normals[row, 2] = (nz - du * uz - dv * vz) / length
