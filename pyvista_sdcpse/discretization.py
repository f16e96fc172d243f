"""A surface in internal numbering: the m distinct, usable points, and what is built on them.

Each quantity is computed on first use and kept. Nothing here may be changed by its users.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from .compiled.components import linked_parts
from .compiled.csr import Block, to_matrices
from .dcpse.scheme import partials
from .dcpse.shape_operator import shape_operator
from .finite_volume.boundary import Rim, find_rim
from .finite_volume.cells import find_cells, stiffness_and_areas
from .geometry.noise import Noise, measure_noise
from .geometry.prepare import Cloud
from .options import Options
from .stabilization.checks import under_resolved
from .stabilization.derivatives import derivative_rows
from .stabilization.laplacian import Laplacian, build_laplacian

# Curvature uses each row once, so it builds this many weights at a time and keeps none.
_BATCH_WEIGHTS = 1_200_000


class Discretization:
    """Vectors have `dim` components here, and matrices are (m, m)."""

    def __init__(self, cloud: Cloud, options: Options) -> None:
        self.cloud, self.options = cloud, options
        self.dim, self.order, self.indexing = cloud.dim, options.order, cloud.indexing
        self.points, self.normals = cloud.points[:, : self.dim], cloud.normals[:, : self.dim]
        self.neighbors = cloud.neighbors

    @cached_property
    def spacing(self) -> np.ndarray:
        """The local distance between points."""
        return self.cloud.spacing

    @cached_property
    def rough(self) -> np.ndarray:
        """The mask of points where the surface is under-resolved."""
        return under_resolved(self.cloud)

    @cached_property
    def noise(self) -> Noise:
        """The scatter of the points across the surface, after any smoothing."""
        return measure_noise(self.cloud.supports, self.dim)

    @cached_property
    def _rim(self) -> Rim:
        return find_rim(self.cloud)

    @property
    def rim(self) -> np.ndarray:
        """The mask of the points on a rim."""
        return self._rim.mask

    @property
    def conormals(self) -> np.ndarray:
        """Unit tangents that point out of the surface on a rim, and zero elsewhere."""
        return self._rim.conormals[:, : self.dim]

    @cached_property
    def _voronoi(self) -> tuple[csr_array, np.ndarray]:
        return stiffness_and_areas(self.cloud, find_cells(self.cloud, np.arange(len(self.points))))

    @property
    def stiffness(self) -> csr_array:
        """Symmetric and negative semidefinite; over `areas`, a conservative low-order Laplacian."""
        return self._voronoi[0]

    @property
    def areas(self) -> np.ndarray:
        """Quadrature weights: the areas of the Voronoi cells."""
        return self._voronoi[1]

    def assemble_laplacian(self, fixed: np.ndarray | None = None, free: bool = False) -> Laplacian:
        """A Laplacian that is not kept. See `laplacian`; `free` gives one-sided rows at a rim."""
        return build_laplacian(self.cloud, self.options, self.rough, self._rim, fixed, free)

    @cached_property
    def _no_flux(self) -> Laplacian:
        return self.assemble_laplacian()

    def laplacian(self, fixed: np.ndarray | None = None) -> Laplacian:
        """The Laplacian with a flux condition on the rim, except at the `fixed` mask's points."""
        if fixed is None or not (fixed & self.rim).any():
            return self._no_flux
        return self.assemble_laplacian(fixed)

    @property
    def low_order(self) -> np.ndarray:
        """The mask of the Laplacian's Voronoi rows."""
        return self._no_flux.low_order

    @cached_property
    def pieces(self) -> np.ndarray:
        """Labels 0, 1, ... of the parts that the Laplacian connects."""
        return linked_parts(self._no_flux.matrix)[1]

    def _rows(self, alphas: list[tuple[int, ...]], batch: int | None = None) -> Iterator[Block]:
        derivatives = tuple({alpha: 1.0} for alpha in alphas)
        return derivative_rows(self.cloud, self.options, derivatives, self.rough, batch)

    @cached_property
    def gradient(self) -> tuple[csr_array, ...]:
        """One matrix for each component."""
        blocks = list(self._rows(partials(self.dim, 1)))
        for rows, _, weights in blocks if self.options.stabilize else ():
            # The normal component is pure error.
            normals = self.normals[rows].T
            across = np.einsum("dm,dmk->mk", normals, weights)
            for axis, component in enumerate(weights):
                component -= normals[axis, :, None] * across
        return to_matrices(blocks, (len(self.points),) * 2)

    def derivative(self, alpha: tuple[int, ...]) -> csr_array:
        """D^α of a field's constant extension along the normals."""
        if sum(alpha) == 0:
            return eye_array(len(self.points), format="csr")
        if sum(alpha) == 1:
            return self.gradient[alpha.index(1)]
        return to_matrices(list(self._rows([alpha])), (len(self.points),) * 2)[0]

    @cached_property
    def shape_operator(self) -> np.ndarray:
        """∇n, as (m, 3, 3) on a curve too."""
        batch = _BATCH_WEIGHTS // self.neighbors.shape[1]
        return shape_operator(self.cloud.normals, self._rows(partials(self.dim, 1), batch))
