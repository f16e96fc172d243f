"""NumPy's .npy: a table, records with named fields, or grids of points."""

from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .columns import Selection
from .polydata import table_to_polydata
from .table import Table, library_errors

# An axis up to this long may hold coordinates and values. A longer one counts points.
_MOST_CHANNELS = 16
# An array this many times as wide as it is tall has its points along the rows.
_LYING_RATIO = 4


def read_npy(file: Path, columns: Selection) -> pv.PolyData:
    """Read an array, without running pickled code."""
    # Mapping checks the shape against the file's size and allocates nothing.
    with library_errors(), np.errstate(over="ignore"):
        array = np.asarray(np.lib.format.open_memmap(file, mode="r"))
    if array.dtype.names:
        names = list(array.dtype.names)
        fields = [array.reshape(-1)[name] for name in names]
        table = Table(names, [f.astype(str) if f.dtype.kind in "Mm" else f for f in fields])
    elif array.ndim in (2, 3) and array.size:
        channels = np.moveaxis(array, _channel_axis(array.shape, columns, file), 0)
        table = Table([""] * len(channels), list(channels.reshape(len(channels), -1)))
    else:
        raise SurfaceError(f"its array has shape {array.shape}, where (n, 3) or wider is needed.")
    for column in table.columns:
        if column.dtype.kind not in ("biufUS" if array.dtype.names else "biuf"):
            raise SurfaceError(f"it holds {column.dtype} values, where real numbers are needed.")
    return table_to_polydata(table, columns, file)


def _channel_axis(shape: tuple[int, ...], columns: Selection, file: Path) -> int:
    """Find the axis along which x, y and z lie."""
    *others, last = (axes := [axis for axis, length in enumerate(shape) if length > 1]) or [-1]
    if not others or shape[last] <= min(3, *(shape[axis] for axis in others)):
        return last
    short = [axis for axis in others if shape[axis] <= _MOST_CHANNELS]
    if shape[last] > _MOST_CHANNELS and len(short) == 1:
        length = shape[short[0]]
        if length in (3, 6) or (len(axes) == 2 and _LYING_RATIO * length <= shape[last]):
            return short[0]
    if columns is not None or shape[last] == 3:
        return last
    if shape[last] <= min(shape[axis] for axis in others):
        if len(axes) == 2 or shape[last] <= _MOST_CHANNELS:
            return last
    elif len(axes) == 2 and shape[last] <= _MOST_CHANNELS:
        warn(
            f"{file}: took its array of shape {shape} for {shape[others[0]]} points. If each "
            "column is a point, transpose it; if not, set `columns=` (--columns)."
        )
        return last
    raise SurfaceError(
        f"cannot tell which axis of its array of shape {shape} holds x, y and z. Transpose or "
        "reshape it to one row a point, or set `columns=` (--columns) to choose along the last."
    )
