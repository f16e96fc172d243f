"""Coordinates in the tangent plane."""

import numpy as np


def tangent_frames(normals: np.ndarray, dim: int) -> np.ndarray:
    """Orthonormal tangents, (m, dim - 1, 3)."""
    x, y, z = normals.T
    upright, frames = np.abs(z) < 0.7, np.empty((len(normals), 2, 3))
    a, b, c = np.where(upright, -y, z), x * upright, -x * ~upright
    length = np.sqrt(a * a + b * b + c * c)
    a, b, c = a / length, b / length, c / length
    for place, component in enumerate((a, b, c, y * c - z * b, z * a - x * c, x * b - y * a)):
        frames[:, place // 3, place % 3] = component
    return frames[:, : dim - 1]


def local_coordinates(
    points: np.ndarray, normals: np.ndarray, supports: np.ndarray, dim: int
) -> tuple[np.ndarray, np.ndarray]:
    """The (p, k, dim - 1) places of supports in their centres' tangent planes, and the distances.

    Both are zero where a support is padded.
    """
    offsets = (points[supports] - points[supports[:, :1]]) * (supports >= 0)[..., None]
    frames = tangent_frames(normals[supports[:, 0]], dim)
    return offsets @ frames.swapaxes(1, 2), np.linalg.norm(offsets, axis=2)
