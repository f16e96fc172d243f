"""A `TS` monitor that writes a time series for ParaView."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyvista as pv

from ..atomic import atomic_index, listed_files
from ..errors import SurfaceError
from ..rounding import ROUNDING
from ..vtk_files import save_dataset, save_index
from .arrays import to_array
from .library import ranks_of


class TimeSeries:
    """A monitor for `ts.setMonitor` that writes a `.pvd` file, which ParaView opens.

    The frames go into a folder beside it, `heat_frames` for `heat.pvd`. The index is rewritten
    after each frame, so a run that is under way or was cut short can be opened too. A frame
    that would replace a file which the old index did not list goes into `heat_frames_2` instead.

    A run that starts later than the series in `path` continues it, and keeps its earlier frames.

    Parameters
    ----------
    path : str or os.PathLike
        Ends in `.pvd`.
    points : pyvista.DataSet or array_like
        This rank's points, in the order of its entries. With `gather`, the whole cloud on rank 0.
    name : str or list of str
        Of the point array. A state with s entries for each point gives s components, or with s
        names, s arrays.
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
        name: str | Sequence[str] = "u",
        every: int = 1,
        gather: Callable[[Any], Any] | None = None,
    ) -> None:
        self._path = Path(path)
        if self._path.suffix != ".pvd":
            raise SurfaceError(f"A time series is a .pvd file; got {path}.")
        if every < 1:
            raise SurfaceError(f"every must be at least 1; got {every}.")
        self._names = [name] if isinstance(name, str) else list(name)
        if not 0 < len(set(self._names)) == len(self._names):
            raise SurfaceError(f"Give one name, or a different one for each species; got {name}.")
        self._points, self._every, self._gather = points, every, gather
        self._time: float | None = None  # of the last frame
        self._entries: list[dict[str, str]] = []  # of the index
        self._replaceable: set[Path] = set()

    def __call__(self, ts: Any, step: int, time: float, state: Any) -> None:
        """Write one frame. PETSc calls this."""
        between = step % self._every and ts.getConvergedReason() == 0
        if (between and self._time is not None) or self._time == time:
            return
        ranks, what = ranks_of(state.getComm()), "write the time series"
        values = self._gather(state) if self._gather else to_array(state)
        parts = 1 if self._gather else ranks.size
        # Rank 0 holds the scratch folder, so the parts and the index arrive together or not at all.
        with ExitStack() as pending:
            with ranks.on_files(what):
                begun = None if ranks.rank else self._begin_frame(time, parts, pending)
            entries, paths = ranks.each(begun)[0]
            with ranks.on_files(what):
                if ranks.rank < parts:
                    self._write_part(values, paths[ranks.rank])
            with ranks.on_files(what):
                pending.close()
        self._time = time
        self._entries += entries

    def _begin_frame(
        self, time: float, parts: int, pending: ExitStack
    ) -> tuple[list[dict[str, str]], list[Path]]:
        """Write the index that closing `pending` puts in place. Return what is new in it."""
        if self._time is None:
            self._entries, beside = _entries_before(self._path, time), self._path.resolve().parent
            kept = {(beside / entry["file"]).resolve() for entry in self._entries}
            self._replaceable = listed_files(self._path) - kept
        number = len({entry["timestep"] for entry in self._entries})
        names = [f"{number:06d}_{part}.vtp" for part in range(parts)]
        scratch, files = pending.enter_context(
            atomic_index(self._path, f"{self._path.stem}_frames", names, self._replaceable)
        )
        entries = [
            {"timestep": repr(float(time)), "part": str(part), "file": file}
            for part, file in enumerate(files)
        ]
        listed = (ElementTree.Element("DataSet", entry) for entry in self._entries + entries)
        save_index(scratch, "Collection", listed)
        return entries, [scratch.parent / file for file in files]

    def _write_part(self, values: np.ndarray, path: Path) -> None:
        frame, names = _geometry(self._points), self._names
        count = frame.n_points
        if values.size % count if count else values.size:
            raise SurfaceError(f"a state of {values.size} values does not fit {count} points")
        if count:
            species = values.reshape(count, -1)
            if len(names) not in (1, species.shape[1]):
                raise SurfaceError(f"there are {len(names)} names for {species.shape[1]} species")
            for name, part in zip(names, np.hsplit(species, len(names)), strict=True):
                frame.point_data[name] = part if part.shape[1] > 1 else part.ravel()
        save_dataset(frame, path)


def _entries_before(path: Path, time: float) -> list[dict[str, str]]:
    """Those of an existing index that a run which starts at this time keeps."""
    try:
        entries = [each.attrib for each in ElementTree.parse(path).iterfind(".//DataSet[@file]")]
    except (FileNotFoundError, ElementTree.ParseError):
        return []
    times = [float(entry.setdefault("timestep", "0")) for entry in entries]
    end = time - ROUNDING * abs(time - min(times, default=time))
    return [entry for entry, then in zip(entries, times, strict=True) if then < end]


def _geometry(source: Any) -> Any:
    """A new `PolyData` with the points of `source`, and its faces if it is one itself."""
    if isinstance(source, pv.PolyData):
        frame = source.copy(deep=False)
        frame.clear_data()
        return frame
    points = np.asarray(getattr(source, "points", source), dtype=float)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise SurfaceError(f"points must have shape (n, 3) or (n, 2), not {points.shape}")
    return pv.PolyData(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))
