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

from .compiled.csr import Block, to_block, to_matrices
from .dcpse.derivatives import derivative_rows
from .dcpse.laplacian import BESIDE, Laplacian, RowKinds, build_laplacian, touching
from .dcpse.scheme import partials
from .dcpse.shape_operator import shape_operator
from .elements import linear
from .elements.weak_form import WeakForm
from .errors import warn
from .geometry.cleaning import orient_points
from .geometry.cloud import Cloud, Oriented, no_cloud
from .geometry.denoising import Fitted
from .geometry.estimators import in_space
from .geometry.prepare import prepare
from .geometry.resolution import under_resolved
from .geometry.scatter import Scatter, measure_scatter
from .geometry.sides import warn_of_inward
from .lazy import Lock, lazy
from .mesh.boundary import Boundary
from .mesh.derivatives import averaged, face_curvatures, face_gradient, face_shape_operator
from .mesh.faces import Faces
from .mesh.halfedges import on_boundary
from .mesh.prepare import MeshCloud, orient_mesh
from .mesh.roughness import is_coherent, origin_of
from .mesh.triangles import measure
from .options import Options
from .triangulation.triangulate import Triangulation, of_faces, of_points

# Curvature uses each row once, so it builds this many weights at a time and keeps none.
_BATCH_WEIGHTS = 1_200_000
# With this share of a mesh rough, the residuals of fits no longer tell noise from creases.
_MUCH = 0.25
_FACING_AWAY = -1e-6  # a cosine, below rounding


class Discretization:
    """Vectors have `dim` components here, and matrices are (m, m)."""

    on_mesh = side_is_checked = False
    _no_flux: Laplacian | None = None
    _row_kinds: RowKinds | None = None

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
    def noise(self) -> Scatter:
        """The scatter of the points across the surface, after any smoothing."""
        return measure_scatter(self.cloud.supports, self.dim)

    def check_side(self) -> None:
        """Warn if the user's side faces in. That of bare points was checked as they were read."""

    @lazy
    def triangulation(self) -> Triangulation:
        """The triangles, the boundary and the pieces."""
        return of_points(self.cloud)

    def wound_triangles(self) -> np.ndarray:
        """The triangles, wound to agree with the normals."""
        triangles, mates = self.triangulation.triangles, self.triangulation.mates
        if self.dim == 2:
            return triangles
        # A sliver that closes a notch in the boundary may face away.
        outer = np.unique(on_boundary(mates) // 3)
        facing = measure(self.points, triangles[outer]).normals[:, None]
        away = (np.vecdot(facing, self.normals[triangles[outer]]) < _FACING_AWAY).all(axis=1)
        return np.delete(triangles, outer[away], axis=0)

    @lazy
    def _boundary(self) -> Boundary:
        if self.cloud.near_boundary.any() or self.cloud.supports.separation.any():
            return self.triangulation.boundary
        # No point has a gap among its neighbours, so pointwise work can do without triangles.
        none = self.cloud.near_boundary
        return Boundary(none, np.zeros((len(none), 3)), none, np.zeros(len(none)))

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
        return self._boundary.lengths if self.options.form == "linear" else self.weak_form.lengths

    @property
    def pieces(self) -> np.ndarray:
        """Labels 0, 1, ... of the connected parts."""
        return self.triangulation.pieces

    @lazy
    def elements(self) -> linear.Elements:
        """The intrinsic Delaunay triangulation."""
        return linear.elements_of(self.cloud, self.triangulation)

    @lazy
    def stiffness(self) -> csr_array:
        """That of linear elements: symmetric and positive semidefinite."""
        return linear.stiffness_of(linear.conductances(self.elements, len(self.points)))

    @lazy
    def _voronoi_areas(self) -> np.ndarray:
        return linear.voronoi_areas(self.elements, len(self.points))

    @lazy
    def _sealed(self) -> linear.Elements:
        return linear.mirrored(self.elements)

    @lazy
    def _sealed_areas(self) -> np.ndarray:
        return linear.voronoi_areas(self._sealed, len(self.points))

    @property
    def is_obtuse(self) -> bool:
        """Whether a triangle is obtuse at the boundary, so that its conditions matter."""
        return self._sealed is not self.elements

    @lazy
    def weak_form(self) -> WeakForm:
        """Quadratic elements; with the linear form, elements with no trust."""
        loose = np.r_[self.triangulation.loose.ravel(), self.triangulation.links.ravel()]
        parts = self.cloud, self.options, self.elements, self.triangulation.boundary, loose
        return WeakForm(*parts, self.on_mesh)

    @property
    def areas(self) -> np.ndarray:
        """Quadrature weights, which are positive."""
        return self._sealed_areas if self.options.form == "linear" else self.weak_form.areas

    def stiffness_for(
        self, diffusivity: np.ndarray | None, unsealed: np.ndarray | bool, linear_only: bool = False
    ) -> csr_array:
        """A new matrix of the weak form, or of linear elements if that form or they are asked for.

        It keeps values near their range at the boundary, except between the points of the mask
        `unsealed`. There it is exact for linear fields, under any condition.
        """
        elements, is_linear = self.elements, self.options.form == "linear"
        is_tensor = diffusivity is not None and diffusivity.ndim > 1
        if unsealed is not True and not is_tensor and self.is_obtuse:
            elements = (
                self._sealed
                if unsealed is False
                else linear.mirrored(elements, np.asarray(unsealed))
            )
        if diffusivity is None and (is_linear or linear_only):
            return linear.stiffness_of(linear.conductances(elements, len(self.points)))
        if diffusivity is not None and is_linear and not is_tensor:
            return linear.edge_stiffness(elements, self.cloud.points, diffusivity)
        # A one-sided gradient overshoots.
        doubted = linear_only | self.triangulation.boundary.mask & np.logical_not(unsealed)
        return self.weak_form.stiffness(elements, diffusivity, doubted)

    def assemble_laplacian(self, fixed: np.ndarray | None = None, free: bool = False) -> Laplacian:
        """A Laplacian that is not kept. See `laplacian`; `free` makes boundary rows one-sided."""
        held = np.zeros(len(self.points), bool) if fixed is None else fixed

        def low_order() -> tuple[csr_array, np.ndarray]:
            if free:
                return self.stiffness, self._voronoi_areas
            return self.stiffness_for(None, fixed is not None and fixed, True), self._sealed_areas

        rough = self.rough if free else self._beyond_kernels(held)
        parts = self.cloud, self.options, rough, self._boundary, low_order
        return build_laplacian(*parts, held, free, self.on_mesh)

    def _beyond_kernels(self, fixed: np.ndarray) -> np.ndarray:
        """The mask of the points that get linear rows, whatever their kernels are like."""
        return self.rough

    def laplacian(self, fixed: np.ndarray | None = None) -> Laplacian:
        """The pointwise Laplacian, with a flux condition except at the `fixed` points."""
        if fixed is not None and (fixed & self.boundary).any():
            return self.assemble_laplacian(fixed)
        with self._lock:
            if self._no_flux is None:
                self._no_flux = self.assemble_laplacian()
                # SciPy sorts a matrix in place when it sees fit, which no other thread may witness.
                self._no_flux.matrix.sum_duplicates()
                self._no_flux.flux.sum_duplicates()
            return self._no_flux

    def laplacian_matrix(self, free: bool) -> csr_array:
        """A matrix for the caller to destroy. Only its masks are kept, to save memory."""
        if self._no_flux and not free:
            return self.laplacian().matrix.copy()
        laplacian = self.assemble_laplacian(free=free)
        self._row_kinds = self._row_kinds if free else laplacian.kinds
        return laplacian.matrix

    @property
    def row_kinds(self) -> RowKinds:
        """Those of the Laplacian with no flux."""
        return self._row_kinds or self.laplacian().kinds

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
    """Its triangles are the faces, which also give the derivatives where it is `rough`."""

    on_mesh = True

    def __init__(self, prepared: MeshCloud, options: Options) -> None:
        super().__init__(prepared.cloud, options)
        self.mesh, self._rough = prepared.mesh, prepared.rough
        self._supports = prepared.supports
        self._from_faces = prepared.rough & options.stabilize

    @lazy
    def rough(self) -> np.ndarray:
        """The mask of the vertices at creases, among long thin faces, or too coarsely spaced."""
        return self._rough

    @lazy
    def noise(self) -> Scatter:
        """As on bare points, unless the roughness is the shape: drawn, or folded like a cortex."""
        if self._origin[0] or (self.rough.mean() > _MUCH and not self._faces_are_noisy):
            return Scatter()
        return measure_scatter(self._supports.across_creases(), self.dim)

    def check_side(self) -> None:
        """Only normals and curvature depend on the winding, so only they warn of it, and once."""
        if self.options.viewpoint is None and not self.side_is_checked:
            self.side_is_checked = True
            warn_of_inward(self.cloud, self.cloud.near_boundary, "The faces or normals", True)

    @lazy
    def triangulation(self) -> Triangulation:
        """The faces, their boundary and their pieces."""
        return of_faces(self.cloud, self.mesh)

    def wound_triangles(self) -> np.ndarray:
        """Supplied normals or a viewpoint may have turned a piece over."""
        triangles, pieces = self.mesh.triangles, self.pieces[self.mesh.triangles[:, 0]]
        votes = np.vecdot(self.mesh.measures.normals, self.normals[triangles[:, 0]])
        turned = (np.bincount(pieces, votes) < 0)[pieces]
        return np.where(turned[:, None], triangles[:, ::-1], triangles)

    def _beyond_kernels(self, fixed: np.ndarray) -> np.ndarray:
        """Behind a long edge of the boundary, points are one-sided though they are not on it."""
        if not (self.boundary.any() and self.is_obtuse):
            return self.rough
        known = self._boundary.smooth | fixed
        elements, behind = linear.mirrored(self.elements, known), np.zeros(len(known), bool)
        behind[elements.corners[elements.shares < 1]] = True
        return self.rough | touching(self.cloud, behind, BESIDE)

    def assemble_laplacian(self, fixed: np.ndarray | None = None, free: bool = False) -> Laplacian:
        """As on bare points, but the linear rows of a `free` boundary are one-sided too."""
        laplacian = super().assemble_laplacian(fixed, free)
        open_rows = laplacian.kinds.low_order & self.boundary & free
        if not open_rows.any():
            return laplacian
        # The field's own slope stands in for the flux.
        slopes = face_gradient(self.mesh, self.normals, open_rows)
        flux = self.conormals.T * self._boundary.lengths / self._voronoi_areas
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
        parts = self.mesh, self.normals, self.stiffness, self._voronoi_areas
        return face_curvatures(*parts, creased=not self.cloud.smoothing)

    @lazy
    def _origin(self) -> tuple[bool, float]:
        return origin_of(self.mesh, np.arange(len(self.mesh.triangles)))

    @lazy
    def _faces_are_noisy(self) -> bool:
        drawn, voxel = self._origin
        return not drawn and (
            voxel > 0 or not is_coherent(self._vertex_curvatures[0], self.stiffness)
        )

    @lazy
    def _face_curvatures(self) -> np.ndarray:
        """Mean and Gaussian. A single ring of faces amplifies noise far more than a fit does."""
        own = np.array(self._vertex_curvatures)
        noisy = self.cloud.smoothing > 0 or self._faces_are_noisy
        # Their integrals under `areas` are then those of the faces, as a crease needs.
        found = own * self._voronoi_areas / self.areas
        if not noisy:
            found += self.weak_form.trust[0] * (own - found)
            if self._origin[0]:
                return found
        return averaged(found.T, self.stiffness, self.areas, noisy).T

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
    points: np.ndarray,
    normals: np.ndarray | None,
    faces: Faces | None,
    options: Options,
    fitted: Fitted | None = None,
) -> Cloud | MeshCloud:
    """The usable points among a user's, with their normals and supports.

    Bare points may have been `fitted` already.
    """
    options.check_memory(len(points))
    normals, dim = None if normals is None else in_space(normals), points.shape[1]
    if faces is None:
        found = orient_points(in_space(points), normals, dim, options, fitted)
        if isinstance(found, Oriented):
            return prepare(found, options)
        return no_cloud(len(points), dim, found.dropped)
    oriented, mesh, supports = orient_mesh(points, normals, faces, options)
    cloud = prepare(oriented, options)
    rough = ~oriented.smooth | (cloud.neighbors[:, -1] < 0)
    # Smoothing leaves slivers, which say less than any fit.
    return MeshCloud(
        cloud, mesh, supports, rough if cloud.smoothing else rough | under_resolved(cloud)
    )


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
