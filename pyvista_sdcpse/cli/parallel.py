"""The commands under `mpiexec`. Rank 0 reads, prints and draws; all ranks compute and write."""

from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from ..io.partitioned import cut_piece, piece_paths, write_piece
from ..mpi.crew import Crew
from ..surface import Surface


class SharedSurface:
    """What the commands ask of a `Surface`, in the input's order, worked out by all ranks."""

    def __init__(self, crew: Crew, cloud: pv.PolyData, options: dict[str, Any]) -> None:
        # Making a surface only checks and keeps its input.
        whole = cloud.sdcpse.surface(**options)
        self._crew, self.points, self._faces = crew, whole.points, whole._faces
        self.smoothing: str = crew.order(_distribute, options, cloud=cloud)

    def normals(self) -> np.ndarray:
        """As `Surface.normals`."""
        return self._crew.order(_by_point, "normals")

    def areas(self) -> np.ndarray:
        """As `Surface.areas`."""
        return self._crew.order(_by_point, "areas")

    def curvature(self, kind: str) -> np.ndarray:
        """As `Surface.curvature`."""
        return self._crew.order(_by_point, "curvature", kind)

    def diffuse(self, field: np.ndarray, t: float, **options: Any) -> np.ndarray:
        """As `Surface.diffuse`."""
        return self._crew.order(_diffuse, t, options, field=field)

    def write_pieces(self, cloud: pv.PolyData, index: Path) -> None:
        """Let each rank write the file of its own points."""
        with piece_paths(cloud, index, self._crew.comm.size) as paths:
            self._crew.order(_write_pieces, paths, cloud=cloud)


AnySurface = Surface | SharedSurface


def _distribute(crew: Crew, options: dict[str, Any], cloud: pv.PolyData | None = None) -> str:
    crew.share = (pv.PolyData() if cloud is None else cloud).sdcpse.distribute(crew.comm, **options)
    return crew.share._smoothing


def _by_point(crew: Crew, method: str, *args: Any) -> np.ndarray | None:
    return crew.share.gather(getattr(crew.share, method)(*args))


def _diffuse(
    crew: Crew, t: float, options: dict[str, Any], field: np.ndarray | None = None
) -> np.ndarray | None:
    return crew.share.gather(crew.share.diffuse(crew.share.field(field), t, **options))


def _write_pieces(crew: Crew, paths: list[Path], cloud: pv.PolyData | None = None) -> None:
    owners = crew.share.gather(np.full(len(crew.share.points), crew.comm.rank))
    crew.deal(
        None if cloud is None else lambda rank: cut_piece(cloud, owners == rank),
        lambda piece, rank: write_piece(piece, paths[rank]),
    )
