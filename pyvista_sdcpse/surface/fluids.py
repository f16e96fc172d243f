"""The methods for incompressible flow within a surface."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SurfaceError
from ..fluids.navier_stokes import navier_stokes
from ..fluids.stokes import StokesFlow, Terms, solve_stokes
from ..options import Keywords
from ..pde import arguments
from ..pde.arguments import not_negative
from .methods import Field, Methods, OfTime, public


class Fluids(Methods):
    """Stokes and Navier-Stokes flow, tangent to the surface and with no slip at its boundary."""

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
