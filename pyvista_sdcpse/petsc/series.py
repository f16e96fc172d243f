"""A `TS` monitor that writes a time series for ParaView."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..atomic import atomic_index, listed_files
from ..errors import SurfaceError
from ..vtk_files import save_dataset
from .arrays import to_array
from .library import allgather, raise_everywhere


class TimeSeries:
    """A monitor for `ts.setMonitor` that writes a `.pvd` file, which ParaView opens.

    The frames go into a folder beside it, `heat_frames` for `heat.pvd`. The index is rewritten
    after each frame, so a run that is under way or was cut short can be opened too. A frame
    that would replace a file which the old index did not list goes into `heat_frames_2` instead.

    Parameters
    ----------
    path : str or os.PathLike
        Ends in `.pvd`.
    points : pyvista.DataSet or array_like
        This rank's points, in the order of its entries. With `gather`, the whole cloud on rank 0.
    name : str
        Of the point array. A state with s entries for each point gives s components.
    every : int
        Write each `every`-th step. The first and the last are always written.
    gather : callable, optional
        Takes a parallel `Vec` and returns the whole field on rank 0, which then writes alone.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        points: Any,
        *,
        name: str = "u",
        every: int = 1,
        gather: Callable[[Any], Any] | None = None,
    ) -> None:
        self._path = Path(path)
        if self._path.suffix != ".pvd":
            raise SurfaceError(f"A time series is a .pvd file; got {path}.")
        if every < 1:
            raise SurfaceError(f"every must be at least 1; got {every}.")
        self._points, self._name, self._every, self._gather = points, name, every, gather
        self._times: list[float] = []
        self._frames: list[list[str]] = []
        self._replaceable: set[Path] = set()

    def __call__(self, ts: Any, step: int, time: float, state: Any) -> None:
        """Write one frame. PETSc calls this."""
        running = ts.getConvergedReason() == 0
        if (step % self._every and running) or self._times[-1:] == [time]:
            return
        comm = state.getComm()
        values = self._gather(state) if self._gather else to_array(state)
        parts = 1 if self._gather else comm.getSize()
        paths: list[Path] = []
        # Rank 0 holds the scratch folder, so the parts and the index arrive together or not at all.
        with ExitStack() as pending:
            _together(comm, 1, lambda: paths.extend(self._begin_frame(time, parts, pending)))
            paths = allgather(comm, paths)[0]
            _together(comm, parts, lambda: self._write_part(values, paths[comm.getRank()]))
            _together(comm, 1, pending.close)
        self._times.append(time)

    def _begin_frame(self, time: float, parts: int, pending: ExitStack) -> list[Path]:
        """Write the index that closing `pending` puts in place, and say where the parts go."""
        number = len(self._times)
        if number == 0:
            self._replaceable = listed_files(self._path)
        names = [f"{number:06d}_{part}.vtp" for part in range(parts)]
        scratch, files = pending.enter_context(
            atomic_index(self._path, f"{self._path.stem}_frames", names, self._replaceable)
        )
        self._frames[number:] = [files]
        _write_index(scratch, [*self._times, time], self._frames)
        return [scratch.parent / file for file in files]

    def _write_part(self, values: np.ndarray, path: Path) -> None:
        frame = _geometry(self._points)
        count = frame.n_points
        if values.size % count if count else values.size:
            raise SurfaceError(f"a state of {values.size} values does not fit {count} points")
        if count:
            frame.point_data[self._name] = (
                values.reshape(count, -1) if values.size > count else values
            )
        save_dataset(frame, path)


def _write_index(path: Path, times: list[float], frames: list[list[str]]) -> None:
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for time, files in zip(times, frames, strict=True):
        for part, file in enumerate(files):
            ElementTree.SubElement(
                collection, "DataSet", timestep=repr(time), part=str(part), file=file
            )
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _together(comm: Any, writers: int, write: Callable[[], None]) -> None:
    """Write on the first ranks, and let all ranks know of a failure."""
    problem = None
    try:
        if comm.getRank() < writers:
            write()
    except (OSError, ValueError) as error:
        problem = f"Cannot write the time series: {error}."
    raise_everywhere(comm, problem)


def _geometry(source: Any) -> Any:
    """A new `PolyData` with the points of `source`, and its faces if it is one itself."""
    import pyvista as pv

    if isinstance(source, pv.PolyData):
        frame = source.copy(deep=False)
        frame.clear_data()
        return frame
    points = np.asarray(getattr(source, "points", source), dtype=float)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise SurfaceError(f"points must have shape (n, 3) or (n, 2), not {points.shape}")
    return pv.PolyData(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))
