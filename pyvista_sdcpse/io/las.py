"""LAS and LAZ, through laspy."""

import struct
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from .columns import Selection
from .polydata import table_to_polydata
from .table import CHUNK_ROWS, Table, check_promise, library_errors

# A record's header: two spare bytes, its owner, its kind, its length and a description.
_RECORD, _EXTENDED_RECORD = struct.Struct("<2x16sHH32s"), struct.Struct("<2x16sHQ32s")
_WAVEFORM_PACKETS = (b"LASF_Spec", 65535)

# The field data that lets a LAS file be written as its input was. The first two are raw bytes.
HEADER_FIELD, EXTENDED_RECORDS_FIELD = "las_header", "las_extended_records"
COLOUR_BITS_FIELD = "las_colour_bits"


def read_las(file: Path, columns: Selection) -> pv.PolyData:
    """Read scaled coordinates and every other dimension, with the header as field data."""
    import laspy

    content = np.memmap(file, mode="r").data
    # laspy follows these two counts without looking at the file's size.
    if len(content) < 104 or content[:4] != b"LASF":
        raise SurfaceError("it does not start with a LAS header. Check its extension.")
    start, n_records = struct.unpack_from("<II", content, 96)
    check_promise(start, len(content), "bytes")
    check_promise(n_records, start // _RECORD.size, "metadata records")
    # The parallel decoder allocates whatever the chunk table asks for.
    backend = laspy.LazBackend.Lazrs
    with library_errors(), laspy.open(file, read_evlrs=False, laz_backend=backend) as reader:
        header = reader.header
        if not header.are_points_compressed:
            room = (len(content) - start) // header.point_format.size
            check_promise(header.point_count, room, "points")
        elif (index := int.from_bytes(content[start : start + 8], "little", signed=True)) > start:
            # lazrs allocates for the count of chunks.
            check_promise(index, len(content), "bytes")
            n_chunks = int.from_bytes(content[index + 4 : index + 8], "little")
            check_promise(n_chunks, len(content), "chunks")
        names = ["x", "y", "z", *list(header.point_format.dimension_names)[3:]]
        chunks = [[np.array(part[n]) for n in names] for part in reader.chunk_iterator(CHUNK_ROWS)]
    check_promise(header.point_count, sum(len(chunk[0]) for chunk in chunks), "points")
    table = Table(names, [np.concatenate(parts) for parts in zip(*chunks, strict=True)])
    cloud = table_to_polydata(table, columns, file)
    cloud.field_data[HEADER_FIELD] = np.array(content[:start])
    if records := _extended_records(
        content[header.start_of_first_evlr :], header.number_of_evlrs, file
    ):
        cloud.field_data[EXTENDED_RECORDS_FIELD] = np.frombuffer(records, np.uint8).copy()
    if "RGB" in cloud.point_data and cloud.point_data["RGB"].dtype == np.uint8:
        cloud.field_data[COLOUR_BITS_FIELD] = [8]
    return cloud


def _extended_records(rest: memoryview, count: int, file: Path) -> bytes:
    """Read the records behind the points, but for those that describe places in this file."""
    kept, size = [], _EXTENDED_RECORD.size
    for _ in range(count):
        owner, kind, length, note = _EXTENDED_RECORD.unpack(bytes(rest[:size]).ljust(size))
        if size + length > len(rest):
            warn(f"{file}: the records after its points, such as a coordinate system, are cut.")
            break
        owner, data, rest = owner.partition(b"\0")[0], rest[size:][:length], rest[size + length :]
        if owner != b"copc" and (owner, kind) != _WAVEFORM_PACKETS:
            note = note.decode("ascii", "ignore").encode()  # laspy can write no other.
            kept.append(_EXTENDED_RECORD.pack(owner, kind, length, note) + data)
    return b"".join(kept)
