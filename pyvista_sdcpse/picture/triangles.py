"""Draw a mesh's triangles, each shaded as the flat face that it is."""

import numpy as np

from ..compiled.jit import jit
from .splats import brightness, contact_shadow

_BORDER = 4  # pixels; it holds the dots of the points that are in no face
_DOT = np.mgrid[-1:2, -1:2].reshape(2, -1)


def rasterize_mesh(
    points: np.ndarray, triangles: np.ndarray, colours: np.ndarray, size: int
) -> np.ndarray:
    """Return an RGBA image, `size` pixels on its longer side, of a mesh in camera coordinates."""
    low = points.min(axis=0)
    extent = (points.max(axis=0) - low)[:2]
    scale = size / (extent.max() or 1.0)
    places = (points - low) * scale + _BORDER
    width, height = np.ceil(extent * scale).astype(int) + 2 * _BORDER + 1
    a, b, c = (places[corner] for corner in triangles.T)
    normals = np.cross(b - a, c - a)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    depth, image = np.full((height, width), -np.inf), np.ones((height, width, 4))
    _fill(places, triangles, np.ascontiguousarray(colours), brightness(normals), depth, image)
    image[..., :3] *= contact_shadow(depth, size)[..., None]
    loose = np.flatnonzero(np.bincount(triangles.ravel(), minlength=len(points)) == 0)
    for dx, dy in _DOT.T:
        x, y = places[loose, 0].astype(int) + dx, places[loose, 1].astype(int) + dy
        seen = places[loose, 2] >= depth[y, x] - _BORDER
        image[y[seen], x[seen], :3] = colours[loose[seen]]
        depth[y[seen], x[seen]] = places[loose[seen], 2]
    image[..., 3] = np.isfinite(depth)
    return np.clip(image[::-1], 0, 1)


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
                    depth[y, x] = z
                    for k in range(3):
                        blend = u * colours[a, k] + v * colours[b, k] + w * colours[c, k]
                        image[y, x, k] = light[f] * blend
