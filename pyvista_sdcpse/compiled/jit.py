"""The one way in which the package calls numba."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn, cast

import numba
from numba.core import event

from ..errors import SurfaceError
from .cache import SourceCache

_PACKAGE = __name__.partition(".")[0]
_njit: Any = partial(cast(Any, numba.njit), error_model="numpy", no_cfunc_wrapper=True)


def jit(function: Callable[..., Any], allocates: bool = False) -> Callable[..., Any]:
    """Compile on first use, cached on disk, to run without the interpreter's lock.

    It can make no arrays or lists. So numba counts no references, which would cost an atomic
    operation for each array that an inner function is given, and much of the time to compile.
    """
    if vars(numba.config)["DISABLE_JIT"]:
        return _refuse
    compiled: Any = _njit(nogil=True, _nrt=allocates)(function)
    # If neither the install nor the user's cache can be written, each process compiles.
    with suppress(RuntimeError):
        compiled._cache = SourceCache(function)
        compiled.compile = compiled._cache.compiling()(compiled.compile)
    return compiled


def jit_allocating(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit`, for a function that makes arrays or lists, or whose inner functions do."""
    return jit(function, allocates=True)


def _refuse(*arguments: Any, **keywords: Any) -> NoReturn:
    raise SurfaceError(
        "NUMBA_DISABLE_JIT is set, but pyvista-sdcpse uses vector instructions that exist only "
        "in compiled code. Unset it, or set it to 0, before Python starts."
    )


def inner(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function that only compiled code calls; it is cached as part of its caller."""
    return _njit(no_cpython_wrapper=True, **options)(function)


# For a small function of many arrays, which take longer to pass than it does to run.
inlined = partial(inner, forceinline=True)


class _CompileNotice(event.Listener):
    """Explains the pause of the first call."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith(f"{_PACKAGE}."):
            self.said = True
            print(
                "pyvista-sdcpse: compiling, which takes some seconds. Each step does so only once "
                "on a machine; `pyvista-sdcpse warm-up` does them all.",
                file=sys.stderr,
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
