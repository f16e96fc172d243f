"""The curvatures and principal directions that a shape operator holds."""

import numpy as np

from ..finite_volume.cells import tangent_frames

CURVATURES = ("mean", "gaussian", "maximum", "minimum")


def _in_tangent_plane(shape: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, ...]:
    """The tangents, then the traceless part [[a, b], [b, -a]] of the shape operator in them."""
    frames = tangent_frames(normals, 3)
    flat = frames @ shape @ frames.swapaxes(1, 2)
    return frames, (flat[:, 0, 0] - flat[:, 1, 1]) / 2, flat[:, 0, 1]


def curvature(shape: np.ndarray, normals: np.ndarray, dim: int, kind: str) -> np.ndarray:
    """The mean or a principal curvature. A curve has only one, which is all of `CURVATURES`."""
    mean = np.einsum("mii->m", shape) / (dim - 1)
    if kind == "mean" or dim == 2:
        return mean
    spread = np.hypot(*_in_tangent_plane(shape, normals)[1:])
    return mean + spread if kind == "maximum" else mean - spread


def principal_directions(shape: np.ndarray, normals: np.ndarray, dim: int) -> np.ndarray:
    """(m, dim - 1, 3) unit tangents, the maximum's first, right-handed with the normal."""
    if dim == 2:
        return tangent_frames(normals, dim)
    frames, a, b = _in_tangent_plane(shape, normals)
    angle = np.arctan2(b, a)[:, None] / 2
    first = np.cos(angle) * frames[:, 0] + np.sin(angle) * frames[:, 1]
    return np.stack([first, np.cross(normals, first)], axis=1)
