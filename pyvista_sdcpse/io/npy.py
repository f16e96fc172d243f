"""NumPy's .npy: a table, records with named fields, or an image of points."""

from pathlib import Path
from tokenize import TokenError

import numpy as np
import pyvista as pv

from ..errors import SurfaceError
from .columns import Selection
from .polydata import table_to_polydata
from .table import Table

# A table with this many columns and only three rows is taken for (3, n), not for three points.
_WIDEST_TABLE = 16


def read_npy(file: Path, columns: Selection) -> pv.PolyData:
    """Read an array, without running pickled code."""
    try:
        # Mapping checks the shape against the file's size and allocates nothing.
        with np.errstate(over="ignore"):
            array = np.asarray(np.lib.format.open_memmap(file, mode="r"))
    except (ValueError, OverflowError, SyntaxError, TypeError, TokenError) as error:
        raise SurfaceError(f"it is truncated, or no NumPy array of numbers ({error}).") from error
    if array.dtype.names:
        names = list(array.dtype.names)
        table = Table(names, [array.reshape(-1)[name] for name in names])
    elif array.ndim in (2, 3) and array.size:
        rows = array.reshape(-1, array.shape[-1])
        rows = rows.T if len(rows) == 3 and rows.shape[1] > _WIDEST_TABLE else rows
        table = Table([""] * rows.shape[1], list(rows.T))
    else:
        raise SurfaceError(f"its array has shape {array.shape}, where (n, 3) or wider is needed.")
    for column in table.columns:
        if column.dtype.kind not in ("biufUS" if array.dtype.names else "biuf"):
            raise SurfaceError(f"it holds {column.dtype} values, where real numbers are needed.")
    return table_to_polydata(table, columns, file)
