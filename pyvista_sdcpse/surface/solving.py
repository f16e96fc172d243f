"""What the methods that solve equations share, on a whole surface and on a rank's share of one."""

from functools import cached_property
from typing import TYPE_CHECKING

from ..discretization import Discretization
from ..solvers.domain import Domain
from ..solvers.linear import check_backend


class Solving:
    """Has the domain, which keeps its solvers from call to call."""

    _progress_bar: bool

    if TYPE_CHECKING:

        @cached_property
        def _discretization(self) -> Discretization: ...

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self._discretization)

    def _backend(self, backend: str) -> str:
        """The backend to run, for the one that the user named."""
        check_backend(backend)
        return backend
