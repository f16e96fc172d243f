"""The cloud of `pyvista-sdcpse demo`."""

import numpy as np
from scipy.constants import golden


def pollen_grain(n: int = 30_000) -> np.ndarray:
    """Return points on a ball with knobs and hollows, so that curvature takes both signs."""
    height = 1 - (2 * np.arange(n) + 1) / n
    angle = 2 * np.pi * golden * np.arange(n)
    ring = np.sqrt(1 - height**2)
    directions = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    # Waves along the six axes of an icosahedron.
    axes = np.array([np.roll([0, s, golden], k) for s in (1, -1) for k in range(3)])
    return directions * (1 + 0.05 * np.cos(6.3 * directions @ axes.T).sum(axis=1))[:, None]
