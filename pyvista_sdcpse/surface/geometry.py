"""The methods that describe the shape."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..analysis import curvature
from ..analysis.interpolation import interpolation_to
from ..errors import SurfaceError, warn
from ..fitting.frames import tangent_frames
from ..geometry.estimators import in_space
from ..geometry.scatter import NOISY
from ..operator import Operator
from ..options import Keywords, real_array
from ..period import nearest_image, one_of_each
from ..report import TERRACED, Report, make_report, smoothing_remedy
from .methods import Field, Methods, Points, public
from .operators import means_over_repeats


class Geometry(Methods):
    """Normals, curvature, the boundary, quadrature and interpolation."""

    @public
    def normals(self, **options: Unpack[Keywords]) -> np.ndarray:
        """Unit normals, (n, d).

        Estimated ones point outward on each closed piece and up on terrain, or to the `viewpoint`.
        Supplied ones keep their side.
        """
        surface = self._discretization
        surface.check_side()
        return surface.indexing.expand(surface.normals)

    @public
    def tangent_frames(self, **options: Unpack[Keywords]) -> np.ndarray:
        """Orthonormal tangents, (n, d - 1, d), whose cross product is the normal.

        They depend on the normal alone, and jump from point to point where it tilts past 45°.
        """
        surface = self._discretization
        frames = tangent_frames(surface.cloud.normals, surface.dim)
        return surface.indexing.expand(frames[..., : surface.dim])

    @public
    def areas(self, **options: Unpack[Keywords]) -> np.ndarray:
        """Quadrature weights, (n,), which are positive. Repeats share one point's area equally."""
        indexing = self._discretization.indexing
        return indexing.expand(self._discretization.areas / indexing.copies)

    @public
    def boundary(self, **options: Unpack[Keywords]) -> np.ndarray:
        """The (n,) mask of the boundary. Bare points hide a hole that is a few spacings wide."""
        return self._discretization.indexing.expand(self._discretization.boundary, False)

    @public
    def boundary_lengths(self, **options: Unpack[Keywords]) -> np.ndarray:
        """The (n,) length of boundary that belongs to each point, or 0. Repeats share it equally.

        An inflow g for each unit of length adds `boundary_lengths() * g` to M u′ = -K u.
        """
        indexing = self._discretization.indexing
        return indexing.expand(self._discretization.boundary_lengths / indexing.copies)

    @public
    def conormals(self, **options: Unpack[Keywords]) -> np.ndarray:
        """The (n, d) unit tangents that point out of the boundary, and zeros away from it."""
        return self._discretization.indexing.expand(self._discretization.conormals)

    @public
    def triangles(self, **options: Unpack[Keywords]) -> np.ndarray:
        """(f, 3) indices of the points, wound to agree with `normals()`; (f, 2) on a curve.

        On a mesh they are the faces in use. On bare points they form an oriented manifold that
        keeps holes open and sheets apart. Of a point's repeats, they use the first.

        Examples
        --------
        >>> import pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> mesh = pv.PolyData.from_regular_faces(points, sd.Surface(points).triangles())
        >>> mesh.n_cells, mesh.n_open_edges
        (1280, 0)
        """
        surface = self._discretization
        triangles = one_of_each(surface.wound_triangles(), surface.indexing)
        return surface.indexing.first[triangles].astype(np.int64)

    @public
    def fitted_points(self, **options: Unpack[Keywords]) -> np.ndarray:
        """The (n, d) points on the fitted surface. Only smoothing moves them."""
        fitted = self._discretization.indexing.expand(self._discretization.points)
        if self.options.period:
            return self.points + nearest_image(fitted - self.points, self.options.period)
        return fitted

    @public
    def report(self, **options: Unpack[Keywords]) -> Report:
        """What was found and done: counts, advice, and per-point masks to plot."""
        return make_report(self._domain)

    @public
    def curvature(self, curv_type: str = "mean", **options: Unpack[Keywords]) -> np.ndarray:
        """Curvature, (n,), with the signs of `PolyData.curvature`.

        Parameters
        ----------
        curv_type : {"mean", "gaussian", "maximum", "minimum", "shape_index", "curvedness"}
            The mean is (k1 + k2)/2, and +1/R on a sphere with outward normals. On a curve in the
            plane, the first four are its one signed curvature. Koenderink's shape index runs from
            -1 in a cup to +1 on a cap, and is 0 on a plane. Curvedness is sqrt((k1² + k2²)/2).
        """
        values, domain = self._curvature(curv_type), self._domain
        is_gaussian = curv_type.lower() == "gaussian" and domain.surface.dim == 3
        if is_gaussian and domain.surface.options.stabilize:
            return curvature.with_total_curvature(domain, values)
        return values

    def _curvature(self, curv_type: str) -> np.ndarray:
        kind = curv_type.lower() if isinstance(curv_type, str) else None
        if kind is None or kind not in curvature.CURVATURES:
            known = ", ".join(curvature.CURVATURES)
            raise SurfaceError(f"Unknown curv_type {curv_type!r}. The known ones are: {known}.")
        surface = self._discretization
        shape = self._shape_operator(signed=kind not in ("gaussian", "curvedness"))
        if kind == "gaussian" and surface.dim == 3:
            return surface.indexing.expand(surface.gaussian_curvature)
        return surface.indexing.expand(curvature.curvature(shape, surface.cloud, kind))

    @public
    def shape_operator(self, **options: Unpack[Keywords]) -> np.ndarray:
        """∇n, (n, d, d): symmetric, with the principal curvatures and 0 as its eigenvalues."""
        surface = self._discretization
        return surface.indexing.expand(self._shape_operator()[:, : surface.dim, : surface.dim])

    @public
    def principal_directions(self, **options: Unpack[Keywords]) -> np.ndarray:
        """Unit tangents, (n, d - 1, d), that of the maximum curvature first. Their sign is free."""
        surface = self._discretization
        directions = curvature.principal_directions(
            self._shape_operator(), surface.cloud.normals, surface.dim
        )
        return surface.indexing.expand(directions[..., : surface.dim])

    def _shape_operator(self, signed: bool = True) -> np.ndarray:
        surface = self._discretization
        shape, one_sided = surface.shape_operator, surface.cloud.one_sided
        from_points = surface.cloud.estimated or self._faces
        if from_points and not surface.cloud.smoothing and surface.noise.share > NOISY:
            warn(
                "Noise dominates the curvature: the points scatter by "
                f"{surface.noise.deviation:.2g} at a spacing of {np.median(surface.spacing):.2g}. "
                f"Try {smoothing_remedy(surface)}, or denser points if the scatter is true detail."
            )
        elif from_points and surface.options.smoothing == "auto" and surface.noise.terraced:
            warn(f"Curvature may be far off: {TERRACED}")
        if signed:
            surface.check_side()
        if signed and one_sided.any():
            warn(
                f"{surface.indexing.copies[one_sided].sum()} points lie on a surface that is not "
                "orientable, where curvature has no sign; they get NaN. Use the Gaussian "
                "curvature, or cut the surface open."
            )
            return np.where(one_sided[:, None, None], np.nan, shape)
        return shape

    @public
    def integrate(self, field: Field, **options: Unpack[Keywords]) -> float | np.ndarray:
        """The integral over the usable points: a number, or one for each trailing entry."""
        return self._domain.integrate(field)

    @public
    def interpolate(self, field: Field, points: Points, **options: Unpack[Keywords]) -> np.ndarray:
        """A field's values at other points, at the order of the scheme or better.

        Parameters
        ----------
        field : (n, ...) array
        points : (t, d) or (d,) array
            On or near the surface: each takes the value at its closest point. One that is over
            about ten spacings off, or three beyond a boundary, gets NaN and a warning.
        """
        values = self._discretization.indexing.field(field, "field")
        matrix, far = self._weights_at(points, "NaN")
        result = matrix @ values.reshape(len(values), int(np.prod(values.shape[1:])))
        result[far] = np.nan
        return result.reshape(np.shape(points)[:-1] + values.shape[1:])

    @public
    def interpolation(self, points: Points, **options: Unpack[Keywords]) -> Operator:
        """`interpolate` as an operator, from (n,) to (t,): for many fields, or a coupled system.

        Parameters
        ----------
        points : (t, d) array
            On or near the surface. One that is too far off gets an empty row and a warning.
        """
        means = means_over_repeats(self._discretization.indexing)
        return Operator(self._weights_at(points, "empty rows")[0] @ means)

    def _weights_at(self, points: ArrayLike, otherwise: str) -> tuple[csr_array, np.ndarray]:
        surface, targets = self._discretization, real_array(points, "points")
        if targets.ndim not in (1, 2) or targets.shape[-1] != surface.dim:
            raise SurfaceError(f"points must have shape (t, {surface.dim}), not {targets.shape}.")
        matrix, far = interpolation_to(surface, in_space(np.atleast_2d(targets).copy()))
        if far.any():
            warn(
                f"{far.sum()} of {len(far)} points are not near the surface, and get {otherwise}. "
                "Check their units."
            )
        return matrix, far
