"""Tangent fields as complex numbers: one frame at each point, and a phase between any two."""

import numpy as np
from scipy import sparse

from ..analysis.connection import turned_into
from ..compiled.threads import CHUNK, map_chunks
from ..fitting.frames import tangent_frames


class Frames:
    """The number a + ib stands for a·e₁ + b·e₂. A matrix on them has a quarter of the entries."""

    def __init__(self, normals: np.ndarray) -> None:
        tangents = tangent_frames(normals, 3)
        self._normals, self.axes = normals, tangents[:, 0] + 1j * tangents[:, 1]

    def numbers(self, vectors: np.ndarray) -> np.ndarray:
        """The tangent part of (m, 3) vectors."""
        return np.einsum("md,md->m", self.axes, vectors)

    def vectors(self, numbers: np.ndarray) -> np.ndarray:
        """The (m, 3) vectors."""
        return self.axes.real * numbers.real[:, None] + self.axes.imag * numbers.imag[:, None]

    def phases(self, matrix: sparse.csr_array) -> np.ndarray:
        """For each entry, the factor that carries a vector from its column's point to its row's."""
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))

        def work(at: slice) -> np.ndarray:
            here, there = rows[at], matrix.indices[at]
            first = turned_into(self.axes.real[there, None], *self._normals[[there, here]])
            return np.einsum("ed,ed->e", self.axes[here], first[:, 0])

        return np.concatenate(map_chunks(work, len(rows), size=8 * CHUNK))

    def transported(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """A matrix on numbers as one on vectors."""
        arrays = matrix.data * self.phases(matrix), matrix.indices.copy(), matrix.indptr.copy()
        return sparse.csr_array(arrays, matrix.shape)
