"""LAS and LAZ, through laspy."""

import struct
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError
from .columns import Selection
from .polydata import table_to_polydata
from .table import Table, check_promise

# Points decoded at a time. A LAZ file's size does not bound its count, so memory grows only as
# points really arrive. Larger chunks are no faster.
_CHUNK = 500_000
_VLR_BYTES = 54


def read_las(file: Path, columns: Selection) -> pv.PolyData:
    """Read scaled coordinates and every other dimension."""
    import laspy

    _check_preamble(file)
    try:
        # The parallel decoder allocates whatever the chunk table asks for.
        with laspy.open(file, read_evlrs=False, laz_backend=laspy.LazBackend.Lazrs) as reader:
            header = reader.header
            if header.are_points_compressed:
                _check_chunk_table(file, header.offset_to_point_data)
            else:
                room = file.stat().st_size - header.offset_to_point_data
                check_promise(header.point_count, room // header.point_format.size, "points")
            names = ["x", "y", "z", *list(header.point_format.dimension_names)[3:]]
            chunks = [
                [np.array(chunk[n]) for n in names] for chunk in reader.chunk_iterator(_CHUNK)
            ]
    except (SurfaceError, MemoryError):
        raise
    except Exception as error:  # laspy and lazrs raise many unrelated types.
        raise SurfaceError(f"it is truncated or damaged ({error}).") from error
    check_promise(header.point_count, sum(len(chunk[0]) for chunk in chunks), "points")
    table = Table(names, [np.concatenate(parts) for parts in zip(*chunks, strict=True)])
    return table_to_polydata(table, columns, file)


def _check_preamble(file: Path) -> None:
    """Check the two counts that laspy follows without looking at the file's size."""
    with file.open("rb") as stream:
        start = stream.read(104)
    if len(start) < 104 or not start.startswith(b"LASF"):
        raise SurfaceError("it does not start with a LAS header. Check its extension.")
    header_bytes, records = struct.unpack_from("<II", start, 96)
    check_promise(header_bytes, file.stat().st_size, "bytes")
    check_promise(records, header_bytes // _VLR_BYTES, "metadata records")


def _check_chunk_table(file: Path, start: int) -> None:
    """Check the count of chunks, which lazrs allocates for."""
    size = file.stat().st_size
    with file.open("rb") as stream:
        stream.seek(start)
        table = int.from_bytes(stream.read(8), "little", signed=True)
        if table > start:
            check_promise(table, size, "bytes")
            stream.seek(table + 4)
            check_promise(int.from_bytes(stream.read(4), "little"), size, "chunks")
