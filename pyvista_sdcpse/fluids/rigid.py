"""The turns that slide a closed piece within itself, which viscosity does not resist."""

import numpy as np
from scipy import sparse

from ..discretization import Discretization
from ..solvers.pieces import Pieces
from .frames import Frames

# Of a turn's speed, the share along the normals up to which it is rigid: surely, and possibly.
_SURELY, _POSSIBLY = 1e-3, 0.05


class RigidMotions:
    """Three on a sphere, one on another surface of revolution, and none on other pieces."""

    def __init__(
        self, surface: Discretization, pieces: Pieces, frames: Frames, viscous: sparse.csr_array
    ) -> None:
        self._pieces, labels = pieces, pieces.labels
        turns = _closest_turns(surface, pieces)
        self._modes = []
        for turn in turns.swapaxes(0, 1):
            mode, across = frames.numbers(turn), np.vecdot(turn, surface.normals)
            size = pieces.means(np.abs(mode) ** 2)
            share = np.sqrt(pieces.means(across**2) / np.maximum(size, 1e-300))
            possible = (share < _POSSIBLY) & (size > 0) & ~pieces.any(surface.boundary)
            if not possible.any():
                continue
            # The strain of a turn's tangent part is its normal part times the shape operator. If
            # the rows' own error hides that, they cannot tell the turn from a rigid one.
            true = 2 * pieces.means(across**2 * np.sum(surface.shape_operator**2, axis=(1, 2)))
            error = np.abs(true + self._overlap(mode, viscous @ mode))
            rigid = possible & ((share < _SURELY) | (true < error))
            if rigid.any():
                mode = (mode - self.part_of(mode)) * rigid[labels]
                self._modes.append(mode / np.sqrt(self._overlap(mode, mode) + ~rigid)[labels])

    def _overlap(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._pieces.means(first.real * second.real + first.imag * second.imag)

    def part_of(self, velocity: np.ndarray) -> np.ndarray:
        """The orthogonal projection onto the rigid motions."""
        part = np.zeros(len(velocity), complex)
        for mode in self._modes:
            part += self._overlap(mode, velocity)[self._pieces.labels] * mode
        return part


def _closest_turns(surface: Discretization, pieces: Pieces) -> np.ndarray:
    """(m, 3, 3) velocities of three turns of each piece. The first leaves the surface the least."""
    normals, labels = surface.normals, pieces.labels

    def moments(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return pieces.means((first[:, :, None] * second[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)

    arms = surface.points - pieces.means(surface.points)[labels]
    torques = np.cross(arms, normals)
    # The centroid is only as accurate as the areas, so each turn takes the shift that suits it
    # best.
    shifts = -np.linalg.pinv(moments(normals, normals)) @ moments(normals, torques)
    across = torques + np.einsum("mi,mij->mj", normals, shifts[labels])
    axes = np.linalg.eigh(moments(across, across))[1]
    spins, slides = (each.swapaxes(1, 2)[labels] for each in (axes, shifts @ axes))
    return np.cross(spins, arms[:, None]) + slides
