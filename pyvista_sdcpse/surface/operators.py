"""The methods that return an `Operator`."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar, Unpack

import numpy as np
from scipy import sparse
from scipy.sparse import csc_matrix, csr_array, diags_array, eye_array

from ..analysis.connection import connection_laplacian, transported, turned
from ..compiled.csr import symmetrized
from ..discretization import Discretization
from ..elements.linear import per_area
from ..errors import SurfaceError
from ..fitting.frames import tangent_frames
from ..geometry.indexing import Indexing
from ..operator import Operator, interleaved
from ..options import HIGHEST_ORDER, Keywords, is_count
from ..pde import arguments
from ..pde.advection import advection_matrix
from ..period import Images
from .methods import Field, Methods, public

# A rate that changes no field. It keeps a point at rest from the empty row of an unusable one.
_NEGLIGIBLE = 1e-150

_Kind = TypeVar("_Kind")


class WeakPair(NamedTuple, Generic[_Kind]):
    """The two operators of the weak form."""

    stiffness: _Kind
    mass: _Kind


class Operators(Methods):
    """Differential operators. Each is built once."""

    @public
    def laplace_beltrami(self, boundary: str = "no-flux", **options: Unpack[Keywords]) -> Operator:
        """Δ, from (n,) to (n,), with the sign of ∂²/∂x² + ∂²/∂y². The matrix is not symmetric.

        It is the paper's pointwise operator. With `form="weak"` or `"linear"`, the one with no flux
        is -M⁻¹K, from `weak_form()`.

        Parameters
        ----------
        boundary : {"no-flux", "free"}
            What holds at a boundary. `"free"` gives one-sided values of Δ there for any field;
            it is not for time stepping.
        """
        free = _is_free(boundary)

        def build() -> Operator:
            surface = self._discretization
            if not free and surface.options.form in ("weak", "linear"):
                matrix = per_area(_public_stiffness(surface, None), surface.areas)
            else:
                matrix = surface.laplacian_matrix(free)
            return Operator(surface.indexing.lift(matrix, consume=True))

        return self._once(boundary, build)

    @public
    def gradient(self, **options: Unpack[Keywords]) -> Operator:
        """The surface gradient, from (n,) to (n, d)."""
        return self._once(
            "gradient", lambda: self._lifted([[part] for part in self._discretization.gradient])
        )

    @public
    def tangent_gradient(self, **options: Unpack[Keywords]) -> Operator:
        """The gradient along the `tangent_frames()`, from (n,) to (n, d - 1)."""
        surface = self._discretization

        def along(tangents: np.ndarray) -> list[csr_array]:
            terms = (diags_array(tangents[:, i]) @ part for i, part in enumerate(surface.gradient))
            return [csr_array(sum(terms))]

        frames = tangent_frames(surface.cloud.normals, surface.dim).swapaxes(0, 1)
        return self._once("tangent gradient", lambda: self._lifted(list(map(along, frames))))

    @public
    def divergence(self, **options: Unpack[Keywords]) -> Operator:
        """The surface divergence, from (n, d) to (n,). That of the normals is (d - 1) H."""
        return self._once("divergence", lambda: self._lifted([self._discretization.gradient]))

    @public
    def derivative(self, alpha: Sequence[int], **options: Unpack[Keywords]) -> Operator:
        """D^α of a field's constant extension along the normals, from (n,) to (n,).

        Parameters
        ----------
        alpha : d whole numbers
            How often to differentiate along each axis: `(1, 1, 0)` is ∂²/∂x∂y.
        """
        dim = self.points.shape[1]
        counts = list(alpha) if np.iterable(alpha) else []
        if len(counts) != dim or not all(is_count(count, 0) for count in counts):
            raise SurfaceError(f"alpha must be {dim} whole numbers, none negative, not {alpha!r}.")
        index = tuple(map(int, counts))
        # Beyond that, doubles cannot hold the moment matrix.
        if sum(index) + self.options.order > 2 * HIGHEST_ORDER:
            raise SurfaceError(
                f"The sum of alpha and the order may be at most {2 * HIGHEST_ORDER}. "
                "Lower the order, or compose lower derivatives."
            )
        return self._once(index, lambda: self._lifted([[self._discretization.derivative(index)]]))

    @public
    def curl(self, **options: Unpack[Keywords]) -> Operator:
        """n·(∇ × v), from (n, 3) to (n,): positive where v turns anticlockwise about the normal.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> spin = np.cross([0, 0, 1], points)
        >>> np.allclose(sd.Surface(points).curl() @ spin, 2 * points[:, 2], atol=0.05)
        True
        """
        if self.points.shape[1] == 2:
            raise SurfaceError("A curve has no curl. Give the (n, 3) points of a surface.")
        gradient, normals = self._discretization.gradient, self._discretization.normals
        return self._once(
            "curl", lambda: self._lifted([transported(turned(gradient, normals), normals)])
        )

    @public
    def vector_laplacian(self, boundary: str = "no-flux", **options: Unpack[Keywords]) -> Operator:
        """The connection Laplacian, from (n, d) to (n, d). It is negative semidefinite.

        Parameters
        ----------
        boundary : {"no-flux", "free"}
            What holds at a boundary, as in `laplace_beltrami`.
        """
        free = _is_free(boundary)

        def build() -> Operator:
            surface = self._discretization
            return self._lifted(
                connection_laplacian(surface.laplacian_matrix(free), surface.normals)
            )

        return self._once(("vector", boundary), build)

    @public
    def weak_form(
        self, diffusivity: Field = 1.0, **options: Unpack[Keywords]
    ) -> "WeakPair[Operator]":
        """The symmetric pair (K, M) with which heat flow is M u′ = -K u, with no boundary flux.

        Parameters
        ----------
        diffusivity : float or array_like
            A number, (n,) numbers, or (n, 3, 3) tensors, as in `diffuse`.

        Returns
        -------
        stiffness : Operator
            Symmetric and positive semidefinite on any input, with rows that sum to zero.
        mass : Operator
            Diagonal: the `areas()`, which are positive, and 0 at unusable points.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> K, M = sd.Surface(points).weak_form()
        >>> z = points[:, 2]
        >>> round(float(z @ (K @ z) / (z @ (M @ z))), 3)
        2.0
        """
        domain = self._domain
        size, field = arguments.one_diffusivity(domain, diffusivity)
        with domain.layout.together():
            stiffness, mass = _symmetric_pair(
                domain.surface, _public_stiffness(domain.surface, field)
            )
        stiffness.data *= size
        pair = (self._own_rows(Operator(each)._marked(True)) for each in (stiffness, mass))
        return WeakPair(*pair)

    @public
    def advection(self, velocity: Field, **options: Unpack[Keywords]) -> Operator:
        """The A for which u′ = A u carries u along: the stable form of -v·grad that `evolve` uses.

        Parameters
        ----------
        velocity : (n, d) or (d,) array
            Its normal part is ignored. Where it enters through a boundary, hold the values of u.
        """
        domain = self._domain
        field = arguments.velocity(domain, velocity)
        if callable(field):
            raise SurfaceError("advection takes the velocity at one time. Give velocity(t).")
        matrix = advection_matrix(domain, field)
        matrix = matrix - _NEGLIGIBLE * eye_array(matrix.shape[0], format="csr")
        return self._own_rows(Operator(domain.surface.indexing.lift(matrix)))

    @public
    def stiffness_and_mass(
        self, diffusivity: Field = 1.0, **options: Unpack[Keywords]
    ) -> tuple[csc_matrix, csc_matrix]:
        """The pair (K, M) of geometry processing, with -M⁻¹K ≈ Δ at low order, as new matrices.

        Parameters
        ----------
        diffusivity : float or array_like
            As in `weak_form`.

        Returns
        -------
        K : (n, n) scipy.sparse.csc_matrix
            Symmetric and positive semidefinite on any input, with rows that sum to zero. It has
            the cotangent weights of the intrinsic Delaunay triangles.
        M : (n, n) scipy.sparse.csc_matrix
            Diagonal: the `areas()`, which are positive, and 0 at unusable points.

        Examples
        --------
        >>> import pyvista as pv, pyvista_sdcpse as sd
        >>> from scipy.sparse.linalg import eigsh
        >>> K, M = sd.Surface(pv.Icosphere(nsub=3).points).stiffness_and_mass()
        >>> abs(eigsh(K, 2, M, sigma=-0.01)[0]).round(1).tolist()
        [0.0, 2.0]
        """
        surface = self._discretization
        size, field = arguments.one_diffusivity(self._domain, diffusivity)
        linear = surface.stiffness_for(field, True, linear_only=True)
        stiffness, mass = _symmetric_pair(surface, linear)
        # The matrix classes, not the arrays, are what other libraries return: `K * u` is a product.
        return csc_matrix(size * stiffness.T), csc_matrix(mass)

    def _lifted(self, rows: Sequence[Sequence[csr_array]]) -> Operator:
        lift = self._discretization.indexing.lift
        return interleaved([[lift(part) for part in row] for row in rows])

    def _once(self, key: object, build: Callable[[], Operator]) -> Operator:
        with self._lock:
            if key not in self._operators:
                self._operators[key] = build()
            return self._operators[key]


def _is_free(boundary: object) -> bool:
    if not isinstance(boundary, str) or boundary not in ("no-flux", "free"):
        raise SurfaceError(f"Unknown boundary {boundary!r}. The known ones are: no-flux, free.")
    return boundary == "free"


def _public_stiffness(surface: Discretization, diffusivity: np.ndarray | None) -> csr_array:
    """The weak form's suits any condition; the linear form's keeps values in their range."""
    return surface.stiffness_for(diffusivity, unsealed=surface.options.form != "linear")


def _symmetric_pair(
    surface: Discretization, stiffness: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """(n, n) matrices, symmetric to the last bit. Repeats share a point's mass and couplings.

    The given matrix is destroyed.
    """
    indexing, areas = surface.indexing, surface.areas
    if isinstance(indexing, Images):
        areas, stiffness, indexing = areas[indexing.own], indexing.fold(stiffness), indexing.plain
    if len(indexing.usable) == indexing.m:
        lifted = indexing.lift(symmetrized(stiffness), consume=True)
    else:
        lifted = symmetrized(_over_repeats(indexing, stiffness).tocsr())
    masses = indexing.expand(areas / indexing.copies, 0.0)
    return lifted.tocsr(), sparse.diags_array(masses, format="csr")


def means_over_repeats(indexing: Indexing) -> sparse.csr_array:
    """The (m, n) matrix that takes a user's field to the internal points."""
    return indexing.lift(sparse.eye_array(indexing.m, format="csr"))[indexing.first]


def _over_repeats(indexing: Indexing, stiffness: sparse.csr_array) -> sparse.csr_array:
    """Springs tie the copies of a point. They put each difference at the top of the spectrum."""
    usable, owners = indexing.usable, indexing.index[indexing.usable]
    members = means_over_repeats(indexing)
    extra = np.flatnonzero(indexing.first[owners] != usable)
    ends = np.r_[usable[extra], indexing.first[owners[extra]]]
    entries = np.repeat([1.0, -1.0], len(extra)), (np.tile(np.arange(len(extra)), 2), ends)
    differences = sparse.csr_array(entries, (len(extra), indexing.n))
    springs = sparse.diags_array((2 * stiffness.diagonal() / indexing.copies)[owners[extra]])
    return members.T @ stiffness @ members + differences.T @ springs @ differences
