"""A surface in internal numbering: the m distinct, usable points, and what is built on them.

Each quantity is computed on first use and kept. Nothing here may be changed by its users.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import matmul
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from .compiled.components import linked_parts
from .compiled.csr import Block, to_block, to_matrices
from .dcpse.scheme import partials
from .dcpse.shape_operator import shape_operator
from .errors import warn
from .finite_volume.boundary import Boundary, find_boundary
from .finite_volume.bridges import bridge_components
from .finite_volume.cells import find_cells, stiffness_and_areas
from .geometry.estimators import in_space
from .geometry.noise import Noise, measure_noise
from .geometry.prepare import Cloud, prepare
from .lazy import Lock, lazy
from .mesh import cotangent
from .mesh.boundary import mesh_boundary
from .mesh.derivatives import averaged, face_curvatures, face_gradient, face_shape_operator
from .mesh.faces import Faces
from .mesh.laplacian import mesh_laplacian
from .mesh.prepare import MeshCloud, prepare_mesh
from .mesh.roughness import is_coherent, is_contoured_mask, is_drawn
from .options import Options
from .stabilization.checks import under_resolved
from .stabilization.derivatives import derivative_rows
from .stabilization.laplacian import Laplacian, build_laplacian

# Curvature uses each row once, so it builds this many weights at a time and keeps none.
_BATCH_WEIGHTS = 1_200_000
# With this share of a mesh rough, the residuals of fits no longer tell noise from creases.
_MUCH = 0.25
# Means over a ring that make the curvature of noisy faces about as wide as that of a support.
_AVERAGINGS = 2


class Discretization:
    """Vectors have `dim` components here, and matrices are (m, m)."""

    def __init__(self, cloud: Cloud, options: Options) -> None:
        self.cloud, self.options = cloud, options
        self.dim, self.order, self.indexing = cloud.dim, options.order, cloud.indexing
        self.points, self.normals = cloud.points[:, : self.dim], cloud.normals[:, : self.dim]
        self.neighbors, self._lock = cloud.neighbors, Lock()

    @lazy
    def spacing(self) -> np.ndarray:
        """The local distance between points."""
        return self.cloud.spacing

    @lazy
    def rough(self) -> np.ndarray:
        """The mask of points where the surface is under-resolved."""
        return under_resolved(self.cloud)

    @lazy
    def noise(self) -> Noise:
        """The scatter of the points across the surface, after any smoothing."""
        return measure_noise(self.cloud.supports, self.dim)

    @lazy
    def _boundary(self) -> Boundary:
        return find_boundary(self.cloud)

    @property
    def boundary(self) -> np.ndarray:
        """The mask of the points on a boundary."""
        return self._boundary.mask

    @property
    def conormals(self) -> np.ndarray:
        """Unit tangents that point out of the surface on a boundary, and zero elsewhere."""
        return self._boundary.conormals[:, : self.dim]

    @property
    def boundary_lengths(self) -> np.ndarray:
        """Each point's share of the boundary's length."""
        return self._boundary.lengths

    @lazy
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

    def connected_stiffness(self) -> csr_array:
        """`stiffness`, with the links that keep each piece in one piece."""
        if not len(self.points):
            return self.stiffness
        bridged = bridge_components(self.cloud, self.stiffness, np.ones(len(self.points)))
        if bridged is self.stiffness:
            return bridged
        weights = (bridged + bridged.T) / 2
        return (weights - diags_array(weights.sum(axis=1))).tocsr()

    def assemble_laplacian(self, fixed: np.ndarray | None = None, free: bool = False) -> Laplacian:
        """A Laplacian that is not kept. See `laplacian`; `free` makes boundary rows one-sided."""
        return build_laplacian(self.cloud, self.options, self.rough, self._boundary, fixed, free)

    @lazy
    def _no_flux(self) -> Laplacian:
        laplacian = self.assemble_laplacian()
        # SciPy sorts a matrix in place when it sees fit, which another thread must not witness.
        laplacian.matrix.sum_duplicates()
        laplacian.flux.sum_duplicates()
        return laplacian

    def laplacian(self, fixed: np.ndarray | None = None) -> Laplacian:
        """The Laplacian with a flux condition on the boundary, except at the `fixed` points."""
        if fixed is None or not (fixed & self.boundary).any():
            return self._no_flux
        return self.assemble_laplacian(fixed)

    @property
    def low_order(self) -> np.ndarray:
        """The mask of the Laplacian's Voronoi rows."""
        return self._no_flux.low_order

    @lazy
    def pieces(self) -> np.ndarray:
        """Labels 0, 1, ... of the parts that the Laplacian connects."""
        return linked_parts(self._no_flux.matrix)[1]

    def _rows(self, alphas: list[tuple[int, ...]], batch: int | None = None) -> Iterator[Block]:
        derivatives = tuple({alpha: 1.0} for alpha in alphas)
        return derivative_rows(self.cloud, self.options, derivatives, self.rough, batch)

    @lazy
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
        return self._higher_derivative(alpha)

    def _higher_derivative(self, alpha: tuple[int, ...]) -> csr_array:
        return to_matrices(list(self._rows([alpha])), (len(self.points),) * 2)[0]

    @lazy
    def shape_operator(self) -> np.ndarray:
        """∇n, as (m, 3, 3) on a curve too."""
        batch = _BATCH_WEIGHTS // self.neighbors.shape[1]
        return shape_operator(self.cloud.normals, self._rows(partials(self.dim, 1), batch))

    @lazy
    def gaussian_curvature(self) -> np.ndarray:
        """The product of the principal curvatures."""
        shape = self.shape_operator
        return (np.einsum("mii->m", shape) ** 2 - np.einsum("mij,mij->m", shape, shape)) / 2


class MeshDiscretization(Discretization):
    """Its boundary and areas come from the faces, and so does all else where it is `rough`."""

    def __init__(self, prepared: MeshCloud, options: Options) -> None:
        super().__init__(prepared.cloud, options)
        self.mesh, self._rough = prepared.mesh, prepared.rough
        self._supports, self.refitted = prepared.supports, prepared.refitted
        self._from_faces = prepared.rough & options.stabilize

    @lazy
    def rough(self) -> np.ndarray:
        """The mask of the vertices at creases, among long thin faces, or too coarsely spaced."""
        return self._rough

    @lazy
    def noise(self) -> Noise:
        """As on bare points, unless the roughness is the shape: drawn, or folded like a cortex."""
        if is_drawn(self.mesh) or (self.rough.mean() > _MUCH and not self._faces_are_noisy):
            return Noise(0.0, 0.0)
        return measure_noise(self._supports.across_creases(), self.dim)

    @lazy
    def _boundary(self) -> Boundary:
        return mesh_boundary(self.mesh, self.normals)

    @lazy
    def intrinsic(self) -> cotangent.Intrinsic:
        """The intrinsic Delaunay triangulation."""
        return cotangent.intrinsic_delaunay(self.mesh)

    @lazy
    def _voronoi(self) -> tuple[csr_array, np.ndarray]:
        stiffness, flat = cotangent.stiffness_and_areas(self.intrinsic, len(self.points))
        bulge = cotangent.bulge(self.intrinsic, self.points, self.normals, self.rough)
        return stiffness, np.maximum(flat + bulge, flat / 2)

    def connected_stiffness(self) -> csr_array:
        """`stiffness`: the faces keep each piece in one piece."""
        return self.stiffness

    def assemble_laplacian(self, fixed: np.ndarray | None = None, free: bool = False) -> Laplacian:
        """As on bare points, with cotangent rows in place of Voronoi rows."""
        laplacian = mesh_laplacian(
            self.cloud, self.options, self.rough, self._boundary, lambda: self._voronoi, fixed, free
        )
        open_rows = laplacian.low_order & self.boundary & free
        if not open_rows.any():
            return laplacian
        # The field's own slope stands in for the flux.
        slopes = face_gradient(self.mesh, self.normals, open_rows)
        flux = self.conormals.T * self._boundary.lengths / self.areas
        outflow = sum(diags_array(part) @ slope for part, slope in zip(flux, slopes, strict=True))
        return replace(laplacian, matrix=(laplacian.matrix + outflow).tocsr())

    def _rows(self, alphas: list[tuple[int, ...]], batch: int | None = None) -> Iterator[Block]:
        derivatives = tuple({alpha: 1.0} for alpha in alphas)
        smooth, rows = np.flatnonzero(~self._from_faces), np.flatnonzero(self._from_faces)
        yield from derivative_rows(self.cloud, self.options, derivatives, self.rough, batch, smooth)
        if len(rows) and sum(alphas[0]) == 1:
            slopes = face_gradient(self.mesh, self.normals, self._from_faces)
            blocks = [to_block(slopes[alpha.index(1)], rows) for alpha in alphas]
            yield blocks[0]._replace(weights=np.concatenate([each.weights for each in blocks]))

    def _higher_derivative(self, alpha: tuple[int, ...]) -> csr_array:
        matrix = super()._higher_derivative(alpha)
        if not self._from_faces.any():
            return matrix
        warn(
            f"At {self.indexing.copies[self._from_faces].sum()} points the faces resolve no smooth "
            f"surface, so a derivative of order {sum(alpha)} there is only a product of gradients, "
            "and does not converge. Refine the mesh, or use laplace_beltrami()."
        )
        factors = [self.gradient[axis] for axis in np.repeat(np.arange(3), alpha)]
        return (matrix + reduce(matmul, factors, diags_array(1.0 * self._from_faces))).tocsr()

    @lazy
    def _vertex_curvatures(self) -> tuple[np.ndarray, np.ndarray]:
        return face_curvatures(self.mesh, self.normals, *self._voronoi)

    @lazy
    def _faces_are_noisy(self) -> bool:
        if is_drawn(self.mesh):
            return False
        return is_contoured_mask(self.mesh) or not is_coherent(
            self._vertex_curvatures[0], self.stiffness
        )

    @lazy
    def _face_curvatures(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean and Gaussian. A single ring of faces amplifies noise far more than a fit does."""
        mean, gaussian = self._vertex_curvatures
        if self.cloud.smoothing or self._faces_are_noisy:
            for _ in range(_AVERAGINGS):
                mean, gaussian = (averaged(values, *self._voronoi) for values in (mean, gaussian))
        return mean, gaussian

    @lazy
    def shape_operator(self) -> np.ndarray:
        """∇n. Where the mesh is rough, only its axes come from the normals."""
        shape, rows = super().shape_operator, np.flatnonzero(self._from_faces)
        if len(rows):
            mean, gaussian = (values[rows] for values in self._face_curvatures)
            shape[rows] = face_shape_operator(mean, gaussian, self.normals[rows], shape[rows])
        return shape

    @lazy
    def gaussian_curvature(self) -> np.ndarray:
        """Where the mesh is rough, the angle defect over the area, even if it exceeds H²."""
        smooth = super().gaussian_curvature
        if not self._from_faces.any():
            return smooth
        return np.where(self._from_faces, self._face_curvatures[1], smooth)


def discretize(
    points: np.ndarray, normals: np.ndarray | None, faces: Faces | None, options: Options
) -> Discretization:
    """The surface of a user's (n, d) points."""
    return discretization_of(prepare_input(points, normals, faces, options), options)


def prepare_input(
    points: np.ndarray, normals: np.ndarray | None, faces: Faces | None, options: Options
) -> Cloud | MeshCloud:
    """The usable points among a user's, with their normals and supports."""
    options.check_memory(len(points))
    normals = None if normals is None else in_space(normals)
    if faces is not None:
        return prepare_mesh(points, faces, normals, options)
    return prepare(in_space(points), normals, points.shape[1], options)


def discretization_of(
    prepared: Cloud | MeshCloud, options: Options, **changes: Any
) -> Discretization:
    """A new surface on prepared points, with any `changes` to the fields of their `Cloud`."""
    if isinstance(prepared, MeshCloud):
        cloud = replace(prepared.cloud, **changes)
        return MeshDiscretization(replace(prepared, cloud=cloud), options)
    return Discretization(replace(prepared, **changes), options)


def cloud_of(prepared: Cloud | MeshCloud) -> Cloud:
    """The prepared points, without any mesh."""
    return prepared.cloud if isinstance(prepared, MeshCloud) else prepared
