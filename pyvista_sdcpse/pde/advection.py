"""The operator -v·grad, in the form that diffusion has."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse

from ..elements.linear import per_area
from ..geometry.estimators import in_space
from ..solvers.domain import Domain
from .pointwise_advection import advection_on


def advection_rows(domain: Domain, velocity: np.ndarray) -> sparse.csr_array:
    """The owned rows, for an (m, d) velocity. Its normal part is ignored."""
    surface, velocity = domain.surface, domain.local(velocity)
    if domain.collocates():
        return domain.rows(advection_on(domain).matrix(velocity))
    matrix = surface.weak_form.advection(in_space(velocity)).matrix()
    return domain.rows(per_area(matrix, surface.areas))


class Carrier:
    """Advection by a velocity that changes."""

    def __init__(self, domain: Domain, velocity: Callable[[float], np.ndarray]) -> None:
        self._domain, self._collocates = domain, domain.collocates()
        self.rows = lru_cache(1)(lambda time: advection_rows(domain, velocity(time)))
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
