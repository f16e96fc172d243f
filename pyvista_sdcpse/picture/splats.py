"""Draw each point as a small disc in its tangent plane, so that a cloud looks solid."""

from collections.abc import Iterator

import numpy as np

# A disc reaches its 8th neighbour, nearly: fewer leaves holes in random clouds, more blurs edges.
_NEIGHBORS, _RADIUS = 8, 0.9
# How fast a disc fades where discs overlap. Higher is crisper, and shows the cells.
_FADE = 7.0
# Pixels of discs handled at a time, which bounds the memory.
_BATCH = 1_000_000
_LIGHT = np.array([-0.35, 0.45, 0.82])


def disc_geometry(points: np.ndarray, normals: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return each disc's radius and unit normal. Missing normals come from a plane fit."""
    from scipy.spatial import KDTree

    distinct, inverse = np.unique(points, axis=0, return_inverse=True)
    inverse = inverse.ravel()
    ranks = np.arange(1, min(_NEIGHBORS + 1, len(distinct)) + 1)
    distances, neighbors = KDTree(distinct).query(distinct, k=ranks, workers=-1)
    radii = _RADIUS * distances[:, -1]
    # An outlier is far from its neighbours, but must not become a large disc.
    radii = np.minimum(radii, 1.7 * np.median(radii[neighbors], axis=1))
    radii = np.minimum(radii, 3 * np.quantile(radii, 0.97))
    normals = (
        np.zeros_like(points) if normals is None else np.nan_to_num(normals, posinf=0, neginf=0)
    )
    missing = ~normals.any(axis=1)
    patches = distinct[neighbors[inverse[missing]]]
    patches -= patches.mean(axis=1, keepdims=True)
    normals[missing] = np.linalg.eigh(patches.mT @ patches)[1][:, :, 0]
    return radii[inverse], normals / np.linalg.norm(normals, axis=1, keepdims=True)


def rasterize(
    points: np.ndarray, normals: np.ndarray, radii: np.ndarray, colours: np.ndarray, size: int
) -> np.ndarray:
    """Return an RGBA image, `size` pixels on its longer side, of discs in camera coordinates."""
    low = points.min(axis=0)
    extent = (points.max(axis=0) - low)[:2]
    scale = size / (extent.max() or 1.0)
    radii = np.clip(radii * scale, 1.0, size / 14 + 1)
    border = int(radii.max()) + 3
    centres = (points - low) * scale + border
    width, height = np.ceil(extent * scale).astype(int) + 2 * border + 1
    normals = np.where(normals[:, 2:] < 0, -normals, normals)
    lit = colours * brightness(normals)[:, None]

    nearest = np.full(width * height, -np.inf)
    for _, pixel, depth, _ in _fragments(centres, normals, radii, width):
        np.maximum.at(nearest, pixel, depth)
    sums = np.zeros((4, width * height))
    for disc, pixel, depth, offset in _fragments(centres, normals, radii, width):
        weight = np.exp(-_FADE * offset) * (depth >= nearest[pixel] - radii[disc])
        for channel in range(3):
            np.add.at(sums[channel], pixel, weight * lit[disc, channel])
        np.add.at(sums[3], pixel, weight)

    covered = sums[3] > 0
    image = np.tile([1.0, 1.0, 1.0, 0.0], (width * height, 1))
    image[covered] = (sums[:, covered] / sums[3, covered]).T
    image = image.reshape(height, width, 4)
    image[..., :3] *= contact_shadow(nearest.reshape(height, width), size)[..., None]
    return np.clip(image[::-1], 0, 1)


def brightness(normals: np.ndarray) -> np.ndarray:
    """Return how brightly the side that the camera sees is lit."""
    return 0.42 + 0.6 * np.clip(np.copysign(1.0, normals[:, 2]) * (normals @ _LIGHT), 0, 1)


def _fragments(
    centres: np.ndarray, normals: np.ndarray, radii: np.ndarray, width: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield, for each pixel of each disc: the disc, the pixel, its depth and (distance/radius)²."""
    reaches = np.round(radii).astype(int)
    # A disc seen edge on keeps a little width.
    slopes = -normals[:, :2] / np.maximum(normals[:, 2:], 0.25)
    for radius in np.unique(reaches):
        steps = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
        group = np.flatnonzero(reaches == radius)
        for discs in np.array_split(group, len(group) * steps.shape[1] // _BATCH + 1):
            x, y = (np.round(centres[discs, k, None]).astype(int) + steps[k] for k in (0, 1))
            dx, dy = x - centres[discs, :1], y - centres[discs, 1:2]
            dz = slopes[discs, :1] * dx + slopes[discs, 1:] * dy
            offset = (dx**2 + dy**2 + dz**2) / radii[discs, None] ** 2
            inside = offset <= 1
            disc = discs[np.nonzero(inside)[0]]
            yield disc, (y * width + x)[inside], centres[disc, 2] + dz[inside], offset[inside]


def contact_shadow(depth: np.ndarray, size: int) -> np.ndarray:
    """Darken what lies just behind an edge, which sets overlapping parts apart."""
    from scipy.ndimage import uniform_filter

    covered = np.isfinite(depth)
    depth = np.where(covered, depth, 0.0)
    window = size // 80 * 2 + 1
    share = np.maximum(uniform_filter(covered.astype(float), window), 1e-9)
    behind = np.where(covered, uniform_filter(depth, window) / share - depth, 0.0)
    return 1 - 0.35 * np.clip(behind / window - 0.1, 0, 1)
