"""A program that runs on rank 0, and calls on all ranks for the heavy steps."""

import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import SurfaceError, SurfaceWarning
from .ranks import communicator, together


class Crew:
    """Rank 0 gives orders, and the other ranks `serve`. Each keeps its `share` between them."""

    share: Any = None

    def __init__(self) -> None:
        self.comm = communicator(None)

    @property
    def leads(self) -> bool:
        """Whether this is rank 0."""
        return bool(self.comm.rank == 0)

    def order(self, step: Callable[..., Any], *args: Any, **private: Any) -> Any:
        """Call `step(crew, *args)` on all ranks. Only rank 0 gets the `private` keywords."""
        self.comm.bcast((step, args))
        with self._or_abort():
            return step(self, *args, **private)

    def dismiss(self) -> None:
        """Let the other ranks end."""
        self.comm.bcast(None)

    def serve(self) -> None:
        """Follow orders until dismissed. Rank 0 tells the warnings and errors."""
        with warnings.catch_warnings(action="ignore", category=SurfaceWarning):
            while order := self.comm.bcast(None):
                with suppress(SurfaceError), self._or_abort():
                    order[0](self, *order[1])

    def deal(self, make: Callable[[int], Any] | None, use: Callable[[Any, int], None]) -> None:
        """Rank 0 makes something for each rank in turn, and each uses its own."""
        comm, own = self.comm, None
        for rank in reversed(range(comm.size)):
            with self._together():
                own = make(rank) if make else own
            if rank and self.leads:
                comm.send(own, rank)
            elif rank and rank == comm.rank:
                own = comm.recv(source=0)
        with self._together():
            use(own, comm.rank)

    @contextmanager
    def _together(self) -> Iterator[None]:
        with together(self.comm):
            try:
                yield
            except OSError as error:
                raise SurfaceError(str(error)) from error

    @contextmanager
    def _or_abort(self) -> Iterator[None]:
        """Only a `SurfaceError` is sure to reach every rank. After any other, some would wait."""
        try:
            yield
        except SurfaceError:
            raise
        except KeyboardInterrupt:
            self.comm.Abort(130)
        except BaseException:
            traceback.print_exc()
            sys.stderr.flush()
            self.comm.Abort(1)
