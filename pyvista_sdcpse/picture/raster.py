"""Pixels from flat-shaded triangles, and from a disc in the tangent plane of each other point."""

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.spatial import KDTree

from ..compiled.jit import jit
from ..geometry.local_fits import NEAREST
from ..geometry.normals import unit

# How fast a disc fades where discs overlap. Higher is crisper, and shows the cells.
_FADE = 7.0
_LIGHT = np.array([-0.35, 0.45, 0.82])


def _disc_geometry(points: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each disc's radius and unit normal. Normals of zero come from a plane fit."""
    distinct, inverse = np.unique(points, axis=0, return_inverse=True)
    inverse = inverse.ravel()
    ranks = np.arange(1, min(NEAREST + 1, len(distinct)) + 1)
    distances, neighbors = KDTree(distinct).query(distinct, k=ranks, workers=-1)
    radii = distances[:, -1]  # Less leaves holes in random clouds, and more blurs edges.
    # An outlier is far from its neighbours, but must not become a large disc.
    radii = np.minimum(radii, 1.7 * np.median(radii[neighbors], axis=1))
    radii = np.minimum(radii, 3 * np.quantile(radii, 0.97))
    normals = unit(normals)
    missing = ~normals.any(axis=1)
    patches = distinct[neighbors[inverse[missing]]]
    patches -= patches.mean(axis=1, keepdims=True)
    normals[missing] = np.linalg.eigh(patches.mT @ patches)[1][:, :, 0]
    return radii[inverse], normals


def rasterize(
    points: np.ndarray, normals: np.ndarray, triangles: np.ndarray, colours: np.ndarray, size: int
) -> np.ndarray:
    """Return an RGBA image, `size` pixels on its longer side, from camera coordinates."""
    loose = np.bincount(triangles.ravel(), minlength=len(points)) == 0
    if loose.all():
        radii, normals = _disc_geometry(points, normals)
    else:  # Beside faces, a point is a dot.
        radii, normals = np.zeros(loose.sum()), np.tile([0.0, 0.0, 1.0], (loose.sum(), 1))
    extent = np.ptp(points, axis=0)[:2]
    scale = size / (extent.max() or 1.0)
    radii = np.clip(radii * scale, 1.5, size / 14 + 2)
    border = int(radii.max(initial=0)) + 3
    places = (points - points.min(axis=0)) * scale + border
    width, height = np.ceil(extent * scale).astype(int) + 2 * border + 1
    depth, sums = np.full((height, width), -np.inf), np.zeros((height, width, 4))

    # Discs stand a little forward, so that faces do not hide the dots on them.
    centres, lit = places[loose] + [0, 0, border], colours[loose] * _brightness(normals)[:, None]
    _blend_discs(centres, normals, radii, lit, depth, sums)
    a, b, c = places[triangles.T]
    _fill(places, triangles, colours, _brightness(unit(np.cross(b - a, c - a))), depth, sums)
    image = np.divide(sums, sums[..., 3:], out=np.ones_like(sums), where=sums[..., 3:] > 0)
    image[..., :3] *= _contact_shadow(depth, size)[..., None]
    image[..., 3] = np.isfinite(depth)
    return np.clip(image[::-1], 0, 1)


def _brightness(normals: np.ndarray) -> np.ndarray:
    """Return how brightly the side that the camera sees is lit."""
    return 0.42 + 0.6 * np.clip(np.copysign(1.0, normals[:, 2]) * (normals @ _LIGHT), 0, 1)


def _contact_shadow(depth: np.ndarray, size: int) -> np.ndarray:
    """Darken what lies just behind an edge, which sets overlapping parts apart."""
    covered = np.isfinite(depth)
    depth = np.where(covered, depth, 0.0)
    window = size // 80 * 2 + 1
    share = np.maximum(uniform_filter(covered.astype(float), window), 1e-9)
    behind = np.where(covered, uniform_filter(depth, window) / share - depth, 0.0)
    return 1 - 0.35 * np.clip(behind / window - 0.1, 0, 1)


@jit
def _fill(
    places: np.ndarray,
    triangles: np.ndarray,
    colours: np.ndarray,
    light: np.ndarray,
    depth: np.ndarray,
    image: np.ndarray,
) -> None:
    for f in range(len(triangles)):
        a, b, c = triangles[f, 0], triangles[f, 1], triangles[f, 2]
        ax, bx, cx = places[a, 0], places[b, 0], places[c, 0]
        ay, by, cy = places[a, 1], places[b, 1], places[c, 1]
        area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay)
        for y in range(int(min(ay, by, cy)), int(max(ay, by, cy)) + 1):
            for x in range(int(min(ax, bx, cx)), int(max(ax, bx, cx)) + 1):
                v = ((x - ax) * (cy - ay) - (cx - ax) * (y - ay)) / area
                w = ((bx - ax) * (y - ay) - (x - ax) * (by - ay)) / area
                u = 1 - v - w
                z = u * places[a, 2] + v * places[b, 2] + w * places[c, 2]
                if min(u, v, w) >= -1e-9 and z > depth[y, x]:
                    depth[y, x], image[y, x, 3] = z, 1.0
                    for k in range(3):
                        blend = u * colours[a, k] + v * colours[b, k] + w * colours[c, k]
                        image[y, x, k] = light[f] * blend


@jit
def _blend_discs(
    centres: np.ndarray,
    normals: np.ndarray,
    radii: np.ndarray,
    colours: np.ndarray,
    depth: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Find the nearest depth at each pixel. Then sum the colours and weights of the discs there."""
    for blending in range(2):
        for p, (cx, cy, cz) in enumerate(centres):
            # A disc seen edge on keeps a little width.
            radius, facing = radii[p], np.copysign(max(abs(normals[p, 2]), 0.25), normals[p, 2])
            for y in range(int(cy - radius), int(cy + radius) + 1):
                for x in range(int(cx - radius), int(cx + radius) + 1):
                    dz = (normals[p, 0] * (cx - x) + normals[p, 1] * (cy - y)) / facing
                    offset = ((x - cx) ** 2 + (y - cy) ** 2 + dz**2) / radius**2
                    if offset <= 1 and cz + dz >= depth[y, x] - radius:
                        depth[y, x] = max(depth[y, x], cz + dz)
                        for k in range(4 * blending):
                            sums[y, x, k] += np.exp(-_FADE * offset) * (
                                colours[p, k] if k < 3 else 1
                            )
