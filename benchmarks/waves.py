"""An Aliev-Panfilov wave along fibres: `evolve` beside a fixed-step loop on libigl's matrices.

    python benchmarks/waves.py

Both start from the vertices and faces of a sphere. The error is the RMS of the potential's, at the
vertices of the coarsest mesh, against `evolve` on the finest at a tight tolerance.
"""

import time

import igl
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from suite.tables import table

import pyvista_sdcpse as sd

END, COARSEST, FINEST = 10.0, 4, 6


def spheres() -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """Each one's vertices come first in the next."""
    points, faces = igl.icosahedron()
    found = {}
    for level in range(1, FINEST + 1):
        points, faces = igl.upsample(points, faces)
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        found[level] = points, faces
    return found


def tensors(points: np.ndarray) -> np.ndarray:
    around = np.cross([0, 0, 1], points)
    fibres = around + 0.7 * np.cross(points, around)
    return 0.002 * (np.eye(3) + 5 * fibres[:, :, None] * fibres[:, None])


def start(points: np.ndarray) -> np.ndarray:
    potential = np.exp(-((np.linalg.norm(points - [0, -1, 0], axis=1) / 0.3) ** 4))
    return np.column_stack([potential, 0 * potential])


def reaction(t: float, state: np.ndarray) -> np.ndarray:
    u, v = state.T
    pace = 0.002 + 0.2 * v / (u + 0.3)
    return np.column_stack([8 * u * (u - 0.15) * (1 - u) - u * v, -pace * (v + 8 * u * (u - 1.15))])


def ours(points: np.ndarray, faces: np.ndarray, tolerance: float) -> np.ndarray:
    how = {"diffusivity": [tensors(points), 0], "reaction": reaction, "tolerance": tolerance}
    return sd.Surface(points, faces=faces).evolve(start(points), END, **how)[:, 0]


def peer(points: np.ndarray, faces: np.ndarray, step: float) -> np.ndarray:
    """Implicit diffusion and an explicit reaction, both of second order."""
    gradient, mass = igl.grad(points, faces), igl.massmatrix(points, faces)
    weights = tensors(points)[faces].mean(axis=1) * igl.doublearea(points, faces)[:, None, None] / 2
    blocks = [[sparse.diags(weights[:, i, j]) for j in range(3)] for i in range(3)]
    stiffness = gradient.T @ sparse.bmat(blocks) @ gradient
    solve, state = splu((mass + step / 2 * stiffness).tocsc()).solve, start(points)
    before = reaction(0, state)
    for _ in range(round(END / step)):
        now = reaction(0, state)
        change, u = step * (1.5 * now - 0.5 * before), state[:, 0].copy()
        state, before = state + change, now
        state[:, 0] = 2 * solve(mass @ (u + change[:, 0] / 2)) - u
    return state[:, 0]


def main() -> None:
    meshes, rows = spheres(), []
    count = len(meshes[COARSEST][0])
    exact = ours(*meshes[FINEST], 1e-5)[:count]
    runs = [("`evolve`, tolerance", ours, level, 1e-3) for level in (4, 5)]
    runs += [("libigl, step", peer, level, step) for level in (4, 5, 6) for step in (0.1, 0.03)]
    for name, route, level, setting in runs:
        began = time.perf_counter()
        found = route(*meshes[level], setting)
        seconds, error = time.perf_counter() - began, np.sqrt(np.mean((found[:count] - exact) ** 2))
        rows.append(
            [f"{name} {setting}", f"{len(found):,}", seconds, f"{error:.1e}", f"{found.min():.3f}"]
        )
    print(table(["Method", "Points", "Seconds", "Error", "Least value"], rows))


if __name__ == "__main__":
    main()
