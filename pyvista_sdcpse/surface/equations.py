"""The methods that solve partial differential equations."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SurfaceError
from ..fluids.navier_stokes import navier_stokes
from ..fluids.stokes import StokesFlow, Terms, solve_stokes
from ..options import Keywords, real_array
from ..pde import arguments
from ..pde.arguments import not_negative
from ..pde.conditions import read_conditions
from ..pde.diffusion import diffuse
from ..pde.diffusivity import alike_species
from ..pde.evolution import evolve
from ..pde.helmholtz import HelmholtzParts, helmholtz
from ..pde.poisson import solve_poisson
from .methods import Condition, Field, Methods, OfTime, Robin, public


class Equations(Methods):
    """Poisson problems, diffusion, advection with reaction, and incompressible flow."""

    @public
    def solve_poisson(
        self,
        rhs: Field,
        *,
        diffusivity: Field = 1.0,
        dirichlet: Condition = None,
        neumann: Condition = None,
        robin: Robin = None,
        screening: Field = 0.0,
        backend: str = "scipy",
        tolerance: float = 1e-10,
        **options: Unpack[Keywords],
    ) -> np.ndarray:
        """Solve div(diffusivity·grad u) - screening·u = rhs.

        A piece with no Dirichlet or Robin point and no screening gets the solution of zero mean. A
        constant is taken from `rhs` there to make it compatible, with a warning if it is large.

        Parameters
        ----------
        rhs : float or array_like
            Of shape (n,), or (n, s) for s problems.
        diffusivity : float or array_like
            As in `diffuse`. Without a screening it must be positive.
        dirichlet : tuple, optional
            (mask or indices, values): u at any points. The values are a number, one for each
            selected point, or one for each point of the cloud.
        neumann : tuple, optional
            Likewise, the outward derivative of u at points of the boundary. Elsewhere on it, 0.
        robin : tuple, optional
            (mask or indices, coefficient, values): at points of the boundary, the outward
            derivative plus coefficient·u is the values. The coefficient is not negative.
        screening : float or (n,) array
            Not negative.
        backend : {"scipy", "petsc"}
        tolerance : float
            The residual to reach, relative to the right-hand side.

        Returns
        -------
        numpy.ndarray
            u, of the shape of `rhs`.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> u = sd.Surface(points).solve_poisson(-2 * points[:, 2])
        >>> np.allclose(u, points[:, 2], atol=0.02)
        True
        """
        backend, domain = self._backend(backend), self._domain
        with domain.layout.together():
            screened = arguments.screening(domain.indexing, screening)
            tolerance = arguments.tolerance(tolerance)
            columns, shape = arguments.columns(domain.indexing, rhs, "rhs")
            diffusivity = arguments.diffusivity(domain, diffusivity, shape)
        domain.layout.agree(tolerance=tolerance, columns=shape[1:])
        conditions = read_conditions(domain, dirichlet, neumann, robin, columns.shape[1])
        if conditions.later:
            raise SurfaceError("A Poisson problem has no time. Give values, not a function of t.")

        solution = np.empty(columns.shape)
        for first, some in alike_species(domain.layout, diffusivity) if columns.shape[1] else ():
            solution[:, some] = solve_poisson(
                domain,
                columns[:, some],
                conditions.of(some),
                diffusivity=diffusivity[:, first],
                screening=screened,
                backend=backend,
                tolerance=tolerance,
            )
        return domain.indexing.expand(solution).reshape(shape)

    @public
    def diffuse(
        self,
        field: Field,
        t: ArrayLike,
        *,
        diffusivity: Field = 1.0,
        dirichlet: Condition = None,
        neumann: Condition = None,
        robin: Robin = None,
        backend: str = "scipy",
        tolerance: float = 1e-8,
        **options: Unpack[Keywords],
    ) -> np.ndarray:
        """Solve the heat equation du/dt = div(diffusivity·grad u).

        Parameters
        ----------
        field : array_like
            u at time 0, of shape (n,) or (n, s).
        t : float or sequence of float
            Times, in any order. Features smaller than about sqrt(diffusivity·t) are smoothed away.
        diffusivity : float or array_like
            A number, one for each column (s,), or varying in space, (n,) or (n, s).
            Or tensors, (n, 3, 3) or (n, s, 3, 3), whose tangent parts are symmetric and positive
            semidefinite.
        dirichlet, neumann, robin : tuple, optional
            As in `solve_poisson`, and the values may be a function of t. By default nothing flows
            through the boundary.
        backend : {"scipy", "petsc"}
        tolerance : float
            The error allowed in each time step, relative to the field's variation.

        Returns
        -------
        numpy.ndarray
            The field at time `t`; for a sequence of times, one row for each.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> u = sd.Surface(points).diffuse(points[:, 2], t=0.5)
        >>> np.allclose(u, np.exp(-1) * points[:, 2], atol=0.01)
        True
        """
        terms: dict[str, Any] = {"dirichlet": dirichlet, "neumann": neumann, "robin": robin}
        terms |= {"diffusivity": diffusivity, "backend": backend, "tolerance": tolerance}
        # Not self.evolve: under MPI, the ranks are in a collective call already.
        return Equations.evolve(self, field, t, **terms)

    @public
    def evolve(
        self,
        fields: Field,
        t: ArrayLike,
        *,
        diffusivity: Field,
        reaction: Callable[[float, np.ndarray], ArrayLike] | None = None,
        velocity: Field | OfTime | None = None,
        dirichlet: Condition = None,
        neumann: Condition = None,
        robin: Robin = None,
        backend: str = "scipy",
        tolerance: float = 1e-8,
        **options: Unpack[Keywords],
    ) -> np.ndarray:
        """Solve du/dt + velocity·grad u = div(diffusivity·grad u) + reaction(t, u).

        Steps are adaptive, and turn implicit when diffusion or the reaction is stiff.

        Parameters
        ----------
        fields : array_like
            u at time 0, of shape (n,), or (n, s) for s species.
        t : float or sequence of float
            Times, in any order.
        diffusivity : float or array_like
            A number, one for each species (s,), or varying in space, (n,) or (n, s). It may be 0.
            Or tensors, as in `diffuse`; or a list with any of these for each species.
        reaction : callable, optional
            `reaction(t, u)` takes and returns the shape of `fields`. u is NaN at unusable points.
        velocity : array_like or callable, optional
            Of the points' shape, or a function of t that returns that. Its normal part is ignored.
        dirichlet, neumann, robin : tuple, optional
            As in `diffuse`. Values may have a last axis for the species.
        backend : {"scipy", "petsc"}
        tolerance : float
            The error allowed in each time step, relative to each species' variation.

        Returns
        -------
        numpy.ndarray
            The fields at time `t`; for a sequence of times, one row for each.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> z = points[:, 2]
        >>> u = sd.Surface(points).evolve(z, 0.5, diffusivity=1.0, reaction=lambda t, u: 2 * u)
        >>> np.allclose(u, z, atol=0.02)
        True
        """
        backend, domain = self._backend(backend), self._domain
        with domain.layout.together():
            times = np.unique(asked := arguments.times(t))
            tolerance = arguments.tolerance(tolerance)
            columns, shape = arguments.columns(domain.indexing, fields, "The initial field")
            diffusivity = arguments.diffusivity(domain, diffusivity, shape)
            rate = None if reaction is None else arguments.reaction(domain, reaction, shape)
        terms = {"reaction": reaction is not None, "velocity": velocity is not None}
        domain.layout.agree(t=times.tolist(), tolerance=tolerance, columns=shape[1:], **terms)
        conditions = read_conditions(domain, dirichlet, neumann, robin, columns.shape[1])
        flow = None if velocity is None else arguments.velocity(domain, velocity)
        states = evolve(
            domain, columns, times, conditions, diffusivity, rate, flow, backend, tolerance
        )
        return arguments.by_time(domain.indexing, states, asked).reshape(asked.shape + shape)

    @public
    def smooth(self, field: Field, *, fwhm: float, **options: Unpack[Keywords]) -> np.ndarray:
        """A field under a Gaussian along the surface: heat flow to t = fwhm²/(16 ln 2).

        Parameters
        ----------
        field : (n, ...) array
            NaN marks the points to leave out. They stay NaN, and nothing flows into or over them.
            Each column may have its own.
        fwhm : float
            The Gaussian's full width at half maximum, in the units of the points.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> side = np.where(abs(points[:, 2]) < 0.1, np.nan, np.sign(points[:, 2]))
        >>> np.allclose(sd.Surface(points).smooth(side, fwhm=1.0), side, equal_nan=True)
        True
        """
        fwhm, values = not_negative(fwhm, "fwhm"), real_array(field, "field")
        if fwhm * fwhm == np.inf:
            raise SurfaceError(f"fwhm = {fwhm} is too large. Give it in the units of the points.")
        indexing, known = self._domain.indexing, ~np.isnan(values)
        sums, shape = arguments.columns(indexing, np.where(known, values, 0.0), "field")
        shares = arguments.columns(indexing, known, "field")[0]  # of a point's repeats
        means = np.divide(sums, shares, out=np.zeros(sums.shape), where=(held := shares > 0))
        time, alike = np.array([fwhm * fwhm / (16 * np.log(2))]), dict[bytes, list[int]]()
        for column, mask in enumerate(held.T):
            alike.setdefault(mask.tobytes(), []).append(column)
        for columns in alike.values():
            if (conducts := 1.0 * held[:, columns[:1]]).any():
                flowed = diffuse(self._domain, means[:, columns], time, diffusivity=conducts)
                means[:, columns] = flowed[0]
        return np.where(known, indexing.expand(means).reshape(shape), np.nan)

    @public
    def helmholtz(
        self, field: Field, *, backend: str = "scipy", **options: Unpack[Keywords]
    ) -> HelmholtzParts:
        """Split the tangent part of an (n, d) field into three that add up to it.

        Parameters
        ----------
        backend : {"scipy", "petsc"}

        Returns
        -------
        gradient : (n, d) array
            ∇φ, which has all the divergence, and all the flux through a boundary.
        rotational : (n, d) array
            n × ∇ψ, which has all the curl. ψ is zero on a boundary.
        harmonic : (n, d) array
            The rest, which circulates round handles and holes.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> spin = np.cross([0, 0, 1], points)
        >>> np.allclose(sd.Surface(points).helmholtz(spin).rotational, spin, atol=0.03)
        True
        """
        domain, backend = self._domain, self._backend(backend)
        vectors = domain.indexing.field(field, "field", (domain.surface.dim,))
        parts = helmholtz(domain, vectors, backend) if len(vectors) else [vectors] * 3
        return HelmholtzParts(*map(domain.indexing.expand, parts))

    @public
    def solve_stokes(
        self,
        force: Field,
        *,
        viscosity: float = 1.0,
        friction: float = 0.0,
        backend: str = "scipy",
        **options: Unpack[Keywords],
    ) -> StokesFlow:
        """Solve -2·viscosity·P div E(u) + friction·u + ∇p = force, with div u = 0.

        E is the strain rate, and P takes the tangent part. With no friction, the turns that slide
        a piece within itself are taken out, and a force that drives one gets a warning.

        Parameters
        ----------
        force : (n, 3) or (3,) array
            For each unit of area. Its normal part is ignored.
        viscosity, friction : float
            Not negative, and not both zero.
        backend : {"scipy", "petsc"}

        Returns
        -------
        velocity : (n, 3) array
            Tangent, and zero on the boundary.
        pressure : (n,) array
            Of zero mean on each piece.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> twist = points[:, 2:] * np.cross([0, 0, 1], points)
        >>> np.allclose(sd.Surface(points).solve_stokes(4 * twist).velocity, twist, atol=0.03)
        True
        """
        backend, domain = self._backend(backend), self._domain
        fluid = self._fluid(viscosity, friction)
        if not (fluid.viscosity or fluid.drag):
            raise SurfaceError("viscosity and friction are both zero. Make one of them positive.")
        load = self._tangent(force, "force")
        flow = solve_stokes(domain, load, fluid, backend) if len(load) else (load, load[:, 0])
        return StokesFlow(*map(domain.indexing.expand, flow))

    @public
    def navier_stokes(
        self,
        velocity: Field,
        t: ArrayLike,
        *,
        viscosity: float,
        friction: float = 0.0,
        force: Field | OfTime | None = None,
        backend: str = "scipy",
        **options: Unpack[Keywords],
    ) -> np.ndarray:
        """Solve du/dt + P (u·∇)u = 2·viscosity·P div E(u) - friction·u - ∇p + force, div u = 0.

        The density is 1. The steps choose their own length.

        Parameters
        ----------
        velocity : (n, 3) or (3,) array
            u at time 0. Only its tangent part that has no divergence counts.
        t : float or sequence of float
            Times, in any order.
        viscosity, friction : float
            Not negative.
        force : (n, 3) or (3,) array, or a function of t that returns one, optional
            Its normal part is ignored.
        backend : {"scipy", "petsc"}

        Returns
        -------
        numpy.ndarray
            The (n, 3) velocity at time `t`; for a sequence of times, one for each.

        Examples
        --------
        >>> import numpy as np, pyvista as pv, pyvista_sdcpse as sd
        >>> points = pv.Icosphere(nsub=3).points
        >>> spin = np.cross([0, 0, 1], points)
        >>> np.allclose(sd.Surface(points).navier_stokes(spin, 1.0, viscosity=1.0), spin, atol=0.02)
        True
        """
        backend, domain = self._backend(backend), self._domain
        fluid = self._fluid(viscosity, friction)
        times = np.unique(asked := arguments.times(t))
        start = self._tangent(velocity, "velocity")
        driving = (
            arguments.changing_vectors(domain, force, "force")
            if callable(force)
            else self._tangent(np.zeros(3) if force is None else force, "force")
        )
        states = np.empty((len(times), *start.shape))
        if states.size:
            states = navier_stokes(domain, start, times, fluid, driving, backend)
        return arguments.by_time(domain.indexing, states, asked)

    def _fluid(self, viscosity: Any, friction: Any) -> Terms:
        self.options.refuse_period("The equations of a fluid")
        if self._domain.surface.dim == 2:
            raise SurfaceError("A curve has no room for a flow. Give a surface's (n, 3) points.")
        return Terms(not_negative(viscosity, "viscosity"), not_negative(friction, "friction"))

    def _tangent(self, values: Any, name: str) -> np.ndarray:
        return arguments.tangent(self._domain, arguments.vectors(self._domain, values, name), name)
