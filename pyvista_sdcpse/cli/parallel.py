"""The commands under `mpiexec`. Rank 0 reads, prints and draws; all ranks compute and write."""

import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, SurfaceWarning
from ..io.partitioned import cut_piece, piece_paths
from ..mpi.ranks import ranks_in
from ..report import describe_smoothing
from ..surface import Surface
from ..vtk_files import save_dataset


def _on_all_ranks(step: Callable[..., Any]) -> Callable[..., Any]:
    """A method that the other ranks follow rank 0 into. They do not get its keywords."""

    def call(self: "SharedSurface", *args: Any, **private: Any) -> Any:
        if self._ranks.rank == 0:
            self._ranks.comm.bcast((step.__name__, args))
        try:
            return step(self, *args, **private)
        except SurfaceError:  # Only this is sure to reach all ranks. Else some would wait.
            raise
        except KeyboardInterrupt:
            self._ranks.comm.Abort(130)
        except BaseException:
            traceback.print_exc()
            sys.stderr.flush()
            self._ranks.comm.Abort(1)

    return call


class SharedSurface:
    """What the commands ask of a `Surface`, in the input's order, worked out by all ranks."""

    def __init__(self) -> None:
        self._ranks = ranks_in(None)

    def run(self, program: Callable[["SharedSurface"], None]) -> None:
        """Run a program on rank 0, which tells the warnings and errors. The others serve it."""
        if self._ranks.rank:
            with warnings.catch_warnings(action="ignore", category=SurfaceWarning):
                while call := self._ranks.comm.bcast(None):
                    with suppress(SurfaceError):
                        getattr(self, call[0])(*call[1])
            return
        try:
            program(self)
        finally:
            self._ranks.comm.bcast(None)

    @_on_all_ranks
    def distribute(self, options: dict[str, Any], *, cloud: pv.PolyData | None = None) -> str:
        """Share out rank 0's cloud. Return what was done about noise."""
        accessor = (pv.PolyData() if cloud is None else cloud).sdcpse
        self._share = accessor.distribute(self._ranks.comm, **options)
        self.points, self._faces = self._share._input.points, self._share._input.faces
        part = self._share._neighborhood
        return part.findings.smoothing if part.findings else describe_smoothing(part.surface.cloud)

    def __getattr__(self, method: str) -> Callable[..., Any]:
        """A method of `Surface` that takes no field, and returns an array by point."""
        return partial(self._by_point, method)

    @_on_all_ranks
    def _by_point(self, method: str, *args: Any) -> np.ndarray | None:
        return self._share.gather(getattr(self._share, method)(*args))

    def diffuse(self, field: np.ndarray, t: float, **options: Any) -> np.ndarray:
        """As `Surface.diffuse`."""
        return self._diffuse(t, options, field=field)

    @_on_all_ranks
    def _diffuse(self, t: float, options: dict[str, Any], *, field: Any = None) -> Any:
        return self._share.gather(self._share.diffuse(self._share.field(field), t, **options))

    def write_pieces(self, cloud: pv.PolyData, index: Path) -> None:
        """Let each rank write the file of its own points. Rank 0 cuts and sends them in turn."""
        with piece_paths(cloud, index, self._ranks.size) as paths:
            self._write_pieces(paths, cloud=cloud)

    @_on_all_ranks
    def _write_pieces(self, paths: list[Path], *, cloud: pv.PolyData | None = None) -> None:
        ranks = self._ranks
        owners = self._share.gather(np.full(len(self._share.points), ranks.rank))
        if cloud is not None:
            for rank in range(1, ranks.size):
                ranks.comm.send(cut_piece(cloud, owners == rank), rank)
        piece = ranks.comm.recv(source=0) if cloud is None else cut_piece(cloud, owners == 0)
        with ranks.on_files("write a piece"):
            save_dataset(piece, paths[ranks.rank])


AnySurface = Surface | SharedSurface
