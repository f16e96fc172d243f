"""The operator -v·grad, in the form that diffusion has."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse

from ..elements.linear import per_area, stiffness_of
from ..geometry.estimators import in_space
from ..rounding import ROUNDING
from ..solvers.domain import Domain, LaplacianRows
from .diffusivity import Diffusion
from .pointwise_advection import advection_on
from .steady import steady_state

# A flow has no divergence if the share of its speed that is a gradient is within the elements'
# error: this many squared spacings on a piece of unit size, and at most the second figure.
_ERROR, _MOST_ERROR = 15.0, 0.01


def advection_matrix(domain: Domain, velocity: np.ndarray, steady: bool = True) -> sparse.csr_array:
    """The matrix on all of `domain.surface`, for an (m, d) velocity. Its normal part is ignored."""
    surface, local = domain.surface, domain.local(velocity)
    if domain.collocates():
        return advection_on(domain).matrix(local)
    advection = surface.weak_form.advection(in_space(local))
    matrix = advection.matrix()
    potential = _false_potential(domain, velocity, advection.sums) if steady else np.zeros(0)
    if domain.layout.any(potential):
        # Skew fluxes down this potential cancel the divergence, and so the norm cannot grow.
        edges, potential = surface.stiffness.tocoo(), domain.local(potential)
        edges.data = edges.data * (potential[edges.col] - potential[edges.row])
        matrix = matrix + stiffness_of(edges.tocsr())
    return per_area(matrix, surface.areas)


def _false_potential(domain: Domain, velocity: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """The solution of K ψ = sums, on the pieces where that is only the elements' error."""
    pieces, count, tangents = domain.pieces, len(velocity), domain.surface.dim - 1
    load, none = domain.own(sums / domain.surface.areas), np.zeros(count)
    matrix = domain.rows(per_area(domain.surface.stiffness.copy(), domain.surface.areas))
    linear = LaplacianRows(matrix, sparse.csr_array(matrix.shape), none > 0, matrix)
    terms = Diffusion(linear, pieces, none, np.ones(len(pieces.totals)), ("linear",))
    backend = "scipy" if domain.layout.comm is None else "petsc"
    rhs, fixed = -load[:, None], none > 0
    potential = steady_state(domain, terms, none, fixed, rhs, None, backend, ROUNDING)[:, 0]
    speeds = pieces.means(np.vecdot(velocity, velocity)) + 1e-300
    share = 2 * np.sqrt(np.abs(pieces.means(potential * load)) / speeds)
    error = np.minimum(_ERROR * pieces.counts(none == 0) ** (-2 / tangents), _MOST_ERROR)
    return potential * np.clip(2 - share / error, 0, 1)[pieces.labels]


def advection_rows(domain: Domain, velocity: np.ndarray, steady: bool = True) -> sparse.csr_array:
    """The owned rows of `advection_matrix`."""
    return domain.rows(advection_matrix(domain, velocity, steady))


class Carrier:
    """Advection by a velocity that changes."""

    def __init__(self, domain: Domain, velocity: Callable[[float], np.ndarray]) -> None:
        self._domain, self._collocates = domain, domain.collocates()
        self.rows = lru_cache(1)(lambda time: advection_rows(domain, velocity(time), steady=False))
        self._unassembled = lru_cache(1)(
            lambda time: domain.surface.weak_form.advection(in_space(domain.local(velocity(time))))
        )

    def rate(self, time: float, fields: np.ndarray) -> np.ndarray:
        """-v·grad u, for (m, s) fields."""
        domain = self._domain
        if self._collocates:
            return domain.layout.multiply(self.rows(time), fields)
        times = self._unassembled(time).times
        loads = np.column_stack([times(field) for field in domain.local(fields).T])
        return -domain.own(loads / domain.surface.areas[:, None])
