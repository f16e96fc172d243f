"""Gaussian smoothing as heat flow, on the part of a surface where a field is known."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..compiled.components import linked_parts
from ..discretization import Discretization
from ..solvers.domain import Domain, LaplacianRows
from .diffusion import diffuse
from .diffusivity import balanced


def smooth(domain: Domain, fields: np.ndarray, fwhm: float) -> np.ndarray:
    """Smooth (m, s) fields. NaN stays, and takes no part."""
    time, result = np.array([fwhm * fwhm / (16 * np.log(2))]), np.full(fields.shape, np.nan)
    alike: dict[bytes, list[int]] = {}
    for column, values in enumerate(fields.T):
        alike.setdefault(np.isnan(values).tobytes(), []).append(column)
    for columns in alike.values():
        known = ~np.isnan(fields[:, columns[0]])
        if known.any():
            part = domain if known.all() else _Masked(domain.surface, known)
            flowed = diffuse(part, np.nan_to_num(fields[:, columns]), time)[0]
            result[:, columns] = np.where(known[:, None], flowed, np.nan)
    return result


class _Masked(Domain):
    """A surface on which nothing flows into, or over, the cells of the points that are left out."""

    def __init__(self, surface: Discretization, known: np.ndarray) -> None:
        super().__init__(surface)
        self._known = known

    def laplacian(self, fixed: np.ndarray | None = None) -> LaplacianRows:
        return self._rows

    @cached_property
    def _rows(self) -> LaplacianRows:
        whole, keep = self.surface.laplacian(), sparse.diags_array(1.0 * self._known)
        faces = (keep @ self.surface.connected_stiffness() @ keep).tocsr()
        faces.eliminate_zeros()
        parts, (rows, columns) = linked_parts(faces)[1], whole.matrix.nonzero()
        # A support is wider than a cell, and would reach over a thin mask.
        cut = ~self._known
        cut[rows[parts[rows] != parts[columns]]] = True
        matrix = sparse.diags_array(1.0 - cut) @ whole.matrix
        matrix = (matrix + sparse.diags_array(cut / self.areas) @ balanced(faces)).tocsr()
        matrix.eliminate_zeros()
        return LaplacianRows(matrix, whole.flux, whole.low_order | (cut & self._known))
