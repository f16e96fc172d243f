"""LAS and LAZ, through laspy."""

import struct
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .columns import Selection
from .polydata import table_to_polydata
from .table import CHUNK_ROWS, Table, check_promise, library_errors

_VLR_BYTES = 54
# An extended record's header: two spare bytes, its owner, its kind, its length and a description.
_EXTENDED_RECORD = struct.Struct("<2x16sHQ32s")
_WAVEFORM_PACKETS = (b"LASF_Spec", 65535)

# The field data that lets a LAS file be written as its input was. The first two are raw bytes.
HEADER_FIELD, EXTENDED_RECORDS_FIELD = "las_header", "las_extended_records"
COLOUR_BITS_FIELD = "las_colour_bits"


def read_las(file: Path, columns: Selection) -> pv.PolyData:
    """Read scaled coordinates and every other dimension, with the header as field data."""
    import laspy

    _check_preamble(file)
    # The parallel decoder allocates whatever the chunk table asks for.
    backend = laspy.LazBackend.Lazrs
    with library_errors(), laspy.open(file, read_evlrs=False, laz_backend=backend) as reader:
        header = reader.header
        if header.are_points_compressed:
            _check_chunk_table(file, header.offset_to_point_data)
        else:
            room = file.stat().st_size - header.offset_to_point_data
            check_promise(header.point_count, room // header.point_format.size, "points")
        names = ["x", "y", "z", *list(header.point_format.dimension_names)[3:]]
        chunks = [[np.array(part[n]) for n in names] for part in reader.chunk_iterator(CHUNK_ROWS)]
    check_promise(header.point_count, sum(len(chunk[0]) for chunk in chunks), "points")
    table = Table(names, [np.concatenate(parts) for parts in zip(*chunks, strict=True)])
    cloud = table_to_polydata(table, columns, file)
    with file.open("rb") as stream:
        cloud.field_data[HEADER_FIELD] = np.fromfile(stream, np.uint8, header.offset_to_point_data)
    if records := _extended_records(file, header.start_of_first_evlr, header.number_of_evlrs):
        cloud.field_data[EXTENDED_RECORDS_FIELD] = np.frombuffer(records, np.uint8).copy()
    if "RGB" in cloud.point_data and cloud.point_data["RGB"].dtype == np.uint8:
        cloud.field_data[COLOUR_BITS_FIELD] = [8]
    return cloud


def _extended_records(file: Path, start: int, count: int) -> bytes:
    """Read the records behind the points, but for those that describe places in this file."""
    kept, size = [], file.stat().st_size
    with file.open("rb") as stream:
        for _ in range(count):
            stream.seek(min(start, size))
            head = stream.read(_EXTENDED_RECORD.size)
            owner, kind, length, note = _EXTENDED_RECORD.unpack(head.ljust(_EXTENDED_RECORD.size))
            start += _EXTENDED_RECORD.size + length
            if start > size:
                warn(f"{file}: the records after its points, such as a coordinate system, are cut.")
                break
            owner = owner.partition(b"\0")[0]
            if owner != b"copc" and (owner, kind) != _WAVEFORM_PACKETS:
                note = note.decode("ascii", "ignore").encode()  # laspy can write no other.
                kept.append(_EXTENDED_RECORD.pack(owner, kind, length, note) + stream.read(length))
    return b"".join(kept)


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
