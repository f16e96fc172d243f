"""The `pyvista-sdcpse` command: files in; files and pictures out."""

import sys
import warnings
from collections.abc import Sequence

from ..errors import SurfaceError, SurfaceWarning
from .arguments import PROGRAM, as_flags, parse_arguments
from .commands import run

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    said: set[str] = set()

    def say_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say("warning", str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", SurfaceWarning)
        warnings.showwarning = say_once  # type: ignore[assignment]
        try:
            run(arguments)
        except KeyboardInterrupt:
            _say("error", "interrupted.")
            return 130
        except Exception as error:
            if arguments.traceback:
                raise
            _say("error", _describe(error))
            return 1
    return 0


def _describe(error: Exception) -> str:
    if isinstance(error, SurfaceError | OSError | ImportError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Thin out the cloud, or lower --order."
    return f"{type(error).__name__}: {error} (--traceback shows where)"


def _say(kind: str, message: str) -> None:
    # Messages quote files, whose control characters must not reach the terminal.
    printable = "".join(c if c.isprintable() else " " for c in as_flags(message))
    print(f"{PROGRAM}: {kind}: {' '.join(printable.split())}", file=sys.stderr)
