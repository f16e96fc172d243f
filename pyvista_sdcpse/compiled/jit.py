"""The one way in which the package calls numba."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import numba
from numba.core import event

from ..errors import SurfaceError
from .cache import SourceCache

_PACKAGE = __name__.partition(".")[0]


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, cached on disk, to run without the interpreter's lock."""
    if vars(numba.config)["DISABLE_JIT"]:
        return _refuse
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**settings)(function)
    # If neither the install nor the user's cache can be written, each process compiles.
    with suppress(RuntimeError):
        compiled._cache = SourceCache(function)
    return compiled


def _refuse(*arguments: Any, **keywords: Any) -> NoReturn:
    raise SurfaceError(
        "NUMBA_DISABLE_JIT is set, but pyvista-sdcpse uses vector instructions that exist only "
        "in compiled code. Unset it, or set it to 0, before Python starts."
    )


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only compiled code calls; it is cached as part of its caller."""
    settings: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **settings)(function)


class _CompileNotice(event.Listener):
    """Explains the pause of the first call."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith(f"{_PACKAGE}."):
            self.said = True
            print(
                "pyvista-sdcpse: compiling; each step does so only once on a machine.",
                file=sys.stderr,
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
