"""A program that runs on rank 0, and calls on all ranks for the heavy steps."""

import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import SurfaceError, SurfaceWarning
from .ranks import ranks_in


class World:
    """All ranks. The root broadcasts calls, and the others `serve`. Each keeps its `share`."""

    share: Any = None

    def __init__(self) -> None:
        self.ranks = ranks_in(None)

    @property
    def is_root(self) -> bool:
        """Whether this is rank 0."""
        return bool(self.ranks.rank == 0)

    def broadcast(self, step: Callable[..., Any], *args: Any, **private: Any) -> Any:
        """Call `step(world, *args)` on all ranks. Only rank 0 gets the `private` keywords."""
        self.ranks.comm.bcast((step, args))
        with self._or_abort():
            return step(self, *args, **private)

    def finalize(self) -> None:
        """Let the other ranks end."""
        self.ranks.comm.bcast(None)

    def serve(self) -> None:
        """Make the root's calls until `finalize`. The root tells the warnings and errors."""
        with warnings.catch_warnings(action="ignore", category=SurfaceWarning):
            while call := self.ranks.comm.bcast(None):
                with suppress(SurfaceError), self._or_abort():
                    call[0](self, *call[1])

    @contextmanager
    def _or_abort(self) -> Iterator[None]:
        """Only a `SurfaceError` is sure to reach every rank. After any other, some would wait."""
        try:
            yield
        except SurfaceError:
            raise
        except KeyboardInterrupt:
            self.ranks.comm.Abort(130)
        except BaseException:
            traceback.print_exc()
            sys.stderr.flush()
            self.ranks.comm.Abort(1)
