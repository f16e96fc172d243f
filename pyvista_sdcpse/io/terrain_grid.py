"""ESRI's ASCII grid of heights. The libraries that read it bring all of GDAL."""

import re

import numpy as np
import pyvista as pv

from ..errors import SurfaceError
from .polydata import make_polydata
from .table import check_promise, parse_rows
from .text_records import split_lines

_KEYWORD = r"ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata(?:_value)?"
_ENTRY = re.compile(rf"\s*({_KEYWORD})[ \t]+([-+.\d]\S*|nan)", re.I)
_USUAL_NO_DATA = -9999


def parse_terrain_grid(text: str) -> pv.PolyData | None:
    """A point at the centre of each cell with data, row by row from the north-west; or no grid."""
    words, start = {}, 0
    while entry := _ENTRY.match(text, start):
        words[entry[1].lower()], start = entry[2], entry.end()
    if {"ncols", "nrows"}.isdisjoint(words):
        return None
    header = {key: parse_rows([word], 1, key).item() for key, word in words.items()}
    try:
        n_rows, n_columns = header["nrows"], header["ncols"]
        dx, dy = (header[key] if key in header else header["cellsize"] for key in ("dx", "dy"))
        west = header["xllcenter"] if "xllcenter" in header else header["xllcorner"] + dx / 2
        south = header["yllcenter"] if "yllcenter" in header else header["yllcorner"] + dy / 2
    except KeyError as missing:
        raise SurfaceError(f"its grid's header lacks {missing}. Add that line.") from None
    if not all(size > 0 for size in (n_rows, n_columns, dx, dy)) or n_rows % 1 or n_columns % 1:
        raise SurfaceError("ncols and nrows must be whole, and they and cellsize above 0.")
    # A row of the grid may run over any number of lines.
    lines = [line.replace("−", "-") for line in split_lines(text[start:]) if line.strip()]
    rows = [parse_rows([line], len(line.split()), "a row of heights")[0] for line in lines]
    heights, cells = np.concatenate([[], *rows]), int(n_rows) * int(n_columns)
    check_promise(cells, len(heights), "heights")
    if len(heights) > cells:
        raise SurfaceError(
            f"it holds {len(heights):,} heights for {cells:,} cells. Correct ncols and nrows."
        )
    no_data = header.get("nodata_value", header.get("nodata", _USUAL_NO_DATA))
    with np.errstate(over="ignore"):
        # The header may print a single-precision mark with more digits than the rows do.
        is_marked = heights.astype(np.float32) == np.float32(no_data)
    kept = np.flatnonzero(~is_marked & ~np.isnan(heights))
    row, column = np.divmod(kept, int(n_columns))
    return make_polydata(np.c_[west + dx * column, south + dy * (n_rows - 1 - row), heights[kept]])
