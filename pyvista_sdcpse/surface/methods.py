"""What lets one definition of a method serve a `Surface`, a dataset and a rank's share.

A method is written once, with the `**options` that it takes on a dataset. Its body always runs on
something whose options are settled, and so never gets any.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.threads import progress
from ..discretization import Discretization
from ..lazy import Lock
from ..mesh.faces import Faces
from ..operator import Operator
from ..options import Options
from ..solvers.domain import Domain

_Method = TypeVar("_Method", bound=Callable[..., Any])

OfTime = Callable[[float], ArrayLike]
# The marks say what a dataset's methods take besides arrays.
Field = Annotated[ArrayLike, "or names"]
Condition = Annotated[tuple[ArrayLike, ArrayLike | OfTime] | None, "or names in it"]
Robin = Annotated[tuple[ArrayLike, ArrayLike, ArrayLike | OfTime] | None, "or names in it"]
Points = Annotated[Any, "or a dataset"]


class Methods:
    """What the body of a method may ask for."""

    if TYPE_CHECKING:
        points: np.ndarray
        options: Options
        _faces: Faces | None
        _progress_bar: bool
        _lock: Lock
        _operators: dict[Any, Any]

        @property
        def _discretization(self) -> Discretization: ...

        @property
        def _domain(self) -> Domain: ...

        def _backend(self, backend: str) -> str: ...

        def _own_rows(self, local: Operator) -> Any: ...

        @classmethod
        def _of(cls, points: np.ndarray, prepared: Discretization) -> Self: ...


def public(method: _Method) -> _Method:
    """Mark a method as one of the package's own, and show the progress of its stages."""
    *parameters, _ = (full := inspect.signature(method)).parameters.values()
    settled = full.replace(parameters=parameters)

    @wraps(method)
    def call(self: Methods, *args: Any, **keywords: Any) -> Any:
        if unknown := keywords.keys() - settled.parameters.keys():
            raise TypeError(
                f"{method.__name__}() got an unexpected keyword argument {min(unknown)!r}. If it "
                "is an option, give it to Surface() or distribute()."
            )
        with progress(self._progress_bar):
            return method(self, *args, **keywords)

    vars(call)["__signature__"] = settled
    return cast(_Method, call)
