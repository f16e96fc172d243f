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


class World:
    """All ranks. Rank 0 broadcasts the heavy steps of a program. Each keeps its `share`."""

    share: Any = None

    def __init__(self) -> None:
        self.ranks = ranks_in(None)

    def run(self, program: Callable[["World"], None]) -> None:
        """Run a program on rank 0, which tells the warnings and errors. The others serve it."""
        if self.ranks.rank:
            with warnings.catch_warnings(action="ignore", category=SurfaceWarning):
                while call := self.ranks.comm.bcast(None):
                    with suppress(SurfaceError):
                        self._call(call[0], *call[1])
            return
        try:
            program(self)
        finally:
            self.ranks.comm.bcast(None)

    def broadcast(self, step: Callable[..., Any], *args: Any, **private: Any) -> Any:
        """Call `step(world, *args)` on all ranks. Only rank 0 gets the `private` keywords."""
        self.ranks.comm.bcast((step, args))
        return self._call(step, *args, **private)

    def _call(self, step: Callable[..., Any], *args: Any, **private: Any) -> Any:
        """Only a `SurfaceError` is sure to reach every rank. After any other, some would wait."""
        try:
            return step(self, *args, **private)
        except SurfaceError:
            raise
        except KeyboardInterrupt:
            self.ranks.comm.Abort(130)
        except BaseException:
            traceback.print_exc()
            sys.stderr.flush()
            self.ranks.comm.Abort(1)


class SharedSurface:
    """What the commands ask of a `Surface`, in the input's order, worked out by all ranks."""

    def __init__(self, world: World, cloud: pv.PolyData, options: dict[str, Any]) -> None:
        # Making a surface only checks and keeps its input.
        whole = cloud.sdcpse.surface(**options)
        self._world, self.points, self._faces = world, whole.points, whole._faces
        self.smoothing: str = world.broadcast(_distribute, options, cloud=cloud)

    def __getattr__(self, method: str) -> Callable[..., Any]:
        """A method of `Surface` that takes no field, and returns an array by point."""
        return partial(self._world.broadcast, _by_point, method)

    def diffuse(self, field: np.ndarray, t: float, **options: Any) -> np.ndarray:
        """As `Surface.diffuse`."""
        return self._world.broadcast(_diffuse, t, options, field=field)

    def write_pieces(self, cloud: pv.PolyData, index: Path) -> None:
        """Let each rank write the file of its own points."""
        with piece_paths(cloud, index, self._world.ranks.size) as paths:
            self._world.broadcast(_write_pieces, paths, cloud=cloud)


AnySurface = Surface | SharedSurface


def _distribute(world: World, options: dict[str, Any], cloud: pv.PolyData | None = None) -> str:
    cloud = pv.PolyData() if cloud is None else cloud
    world.share = cloud.sdcpse.distribute(world.ranks.comm, **options)
    part = world.share._neighborhood
    return part.findings.smoothing if part.findings else describe_smoothing(part.surface.cloud)


def _by_point(world: World, method: str, *args: Any) -> np.ndarray | None:
    return world.share.gather(getattr(world.share, method)(*args))


def _diffuse(
    world: World, t: float, options: dict[str, Any], field: np.ndarray | None = None
) -> np.ndarray | None:
    return world.share.gather(world.share.diffuse(world.share.field(field), t, **options))


def _write_pieces(world: World, paths: list[Path], cloud: pv.PolyData | None = None) -> None:
    """Rank 0 cuts and sends one piece at a time, and keeps the last."""
    ranks = world.ranks
    owners = world.share.gather(np.full(len(world.share.points), ranks.rank))
    if cloud is None:
        piece = ranks.comm.recv(source=0)
    else:
        for rank in range(1, ranks.size):
            ranks.comm.send(cut_piece(cloud, owners == rank), rank)
        piece = cut_piece(cloud, owners == 0)
    with ranks.on_files("write a piece"):
        save_dataset(piece, paths[ranks.rank])
