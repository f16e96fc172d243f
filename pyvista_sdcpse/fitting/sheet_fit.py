"""A robust fit of the one sheet that passes through a point, among others and among outliers."""

import numpy as np

from ..compiled.jit import inner, jit
from ..compiled.threads import map_chunks

_SEEDS = 10  # the nearest neighbours, through which candidate planes are laid
# The half-width of a sheet, over the radius, at each refit. Sheets closer than the last are one.
_BANDS = (0.14, 0.1, 0.07, 0.07)
BAND = _BANDS[-1]


def fit_sheets(
    points: np.ndarray, near: np.ndarray, radius: np.ndarray, dim: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each sheet's normal and residual, and the neighbours' heights over it; all in radii."""
    normals, residuals = np.empty((len(near), 3)), np.empty(len(near))
    heights = np.full(near.shape, np.nan)

    def work(at: slice) -> None:
        scratch = np.empty((5, near.shape[1])), np.empty((5, 6))
        _fit_sheets(
            points, near[at], radius[at], dim, *scratch, normals[at], residuals[at], heights[at]
        )

    map_chunks(work, len(near), size=512)
    return normals, residuals, heights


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
def eliminate(system: np.ndarray, size: int) -> None:
    """Solve a positive definite system, held above its diagonal, into the column after it."""
    for i in range(size):
        for j in range(i + 1, size):
            factor = system[i, j] / system[i, i]
            for k in range(j, size + 1):
                system[j, k] -= factor * system[i, k]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            system[i, size] -= system[i, j] * system[j, size]
        system[i, size] /= system[i, i]


@jit
def _fit_sheets(
    points: np.ndarray,
    neighbors: np.ndarray,
    radius: np.ndarray,
    dim: int,
    local: np.ndarray,
    system: np.ndarray,
    normals: np.ndarray,
    residuals: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Refine the likeliest plane into a quadric through the centre, with Tukey's weights."""
    for row in range(len(neighbors)):
        p, count = neighbors[row, 0], 0
        for j in range(neighbors.shape[1]):
            if neighbors[row, j] >= 0:
                squared = 0.0
                for axis in range(3):
                    offset = points[neighbors[row, j], axis] - points[p, axis]
                    local[axis, j] = offset / radius[row]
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
            eliminate(system, 5)
            for j in range(count):
                u, v = local[0, j], local[1, j]
                fitted = u * (system[0, 5] + u * system[2, 5] + 2**0.5 * v * system[3, 5])
                local[4, j] = local[2, j] - fitted - v * (system[1, 5] + v * system[4, 5])

        squares, inside = 0.0, 0
        for j in range(count):
            heights[row, j], member = local[4, j], abs(local[4, j]) < BAND
            squares += member * local[4, j] ** 2
            inside += member
        residuals[row] = np.sqrt(squares / max(inside - 6, 1))
        du, dv = system[0, 5], system[1, 5]
        length = np.sqrt(1 + du * du + dv * dv)
        normals[row, 0] = (nx - du * ux - dv * vx) / length
        normals[row, 1] = (ny - du * uy - dv * vy) / length
        normals[row, 2] = (nz - du * uz - dv * vz) / length
