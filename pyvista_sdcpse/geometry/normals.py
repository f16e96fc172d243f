"""Vectors of unit length."""

import numpy as np


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors of length one; zero where they had no direction."""
    with np.errstate(all="ignore"):
        result = vectors / np.sqrt(np.einsum("md,md->m", vectors, vectors, dtype=float))[:, None]
        if not np.isfinite(result.sum()):
            result[~np.isfinite(result).all(axis=1)] = 0.0
    return np.ascontiguousarray(result)


def sines(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of the angles between the rows of two arrays of unit vectors."""
    return np.linalg.norm(np.cross(first, second), axis=-1)
