"""Write LAS and LAZ, with the header of the file that the cloud came from."""

import copy
import io
from pathlib import Path
from typing import Any

import laspy
import numpy as np
import pyvista as pv
from laspy.point.dims import OLD_LASPY_NAMES
from laspy.vlrs.known import ExtraBytesStruct
from laspy.vlrs.vlrlist import VLRList

from ..errors import SurfaceError, warn
from ..rounding import SINGLE_ROUNDING
from .columns import NORMALS, find_triple
from .flat_columns import COLOUR_NAMES, NORMAL_NAMES, flat_columns, warn_left_out, wide_colours
from .las import COLOUR_BITS_FIELD, EXTENDED_RECORDS_FIELD, HEADER_FIELD
from .polydata import unused_name
from .table import library_errors

# A point within this share of a step of the input's grid has not been moved.
_ON_GRID = 1e-3

_Columns = dict[str, np.ndarray]


def write_las(cloud: pv.PolyData, file: Path) -> None:
    """Write arrays into the standard dimensions of their names, and the rest as extra ones."""
    columns = flat_columns(cloud, file, _spell)
    points = np.column_stack([columns.pop(axis) for axis in "xyz"])
    if has_source := HEADER_FIELD in cloud.field_data:
        header = _source_header(cloud)
    else:
        has_colours = set(COLOUR_NAMES[:3]) <= set(columns)
        header = laspy.LasHeader(version="1.4", point_format=7 if has_colours else 6)
        header.global_encoding.wkt = True  # Required with these formats.
    steps = _quantize(points, header, has_source, file)
    wide = wide_colours(columns) if "red" in header.point_format.standard_dimension_names else None
    # Many programs put 8-bit colours in LAS, and their files should come back as they were.
    if wide is not None and not (
        COLOUR_BITS_FIELD in cloud.field_data and columns["red"].dtype == "u1"
    ):
        columns |= zip(COLOUR_NAMES, wide, strict=False)
    stored = _assign_dimensions(columns, header, file)
    las = laspy.LasData(header, laspy.PackedPointRecord.zeros(len(points), header.point_format))
    las.X, las.Y, las.Z = steps.T
    las.return_number = las.number_of_returns = np.ones(len(points), np.uint8)
    extras = set(header.point_format.extra_dimension_names)
    for name, values in stored.items():
        # The raw array takes extra dimensions without scaling them again.
        (las.points.array if name in extras else las.points)[name] = values
    # The compressor would hide a full disk behind an error of its own.
    content = io.BytesIO()
    is_laz, backend = file.suffix.lower() == ".laz", laspy.LazBackend.Lazrs
    with laspy.LasWriter(
        content, header, is_laz, backend, closefd=False, encoding_errors="ignore"
    ) as writer:
        writer.write_points(las.points)
        if header.evlrs:
            writer.write_evlrs(header.evlrs)
    file.write_bytes(content.getbuffer())


def _spell(name: str) -> str:
    # laspy hands its records on as a buffer, whose field names may hold no colon.
    return name.replace(":", "_").encode()[: ExtraBytesStruct.name.size].decode(errors="ignore")


def _source_header(cloud: pv.PolyData) -> Any:
    def stream(field: str) -> io.BytesIO:
        return io.BytesIO(np.asarray(cloud.field_data[field], np.uint8).tobytes())

    try:
        with library_errors():
            header = laspy.LasHeader.read_from(stream(HEADER_FIELD))
            header.evlrs = VLRList()
            if EXTENDED_RECORDS_FIELD in cloud.field_data:
                records = stream(EXTENDED_RECORDS_FIELD)
                while records.tell() < len(records.getbuffer()):
                    header.evlrs += VLRList.read_from(records, 1, extended=True)
    except SurfaceError as error:
        raise SurfaceError(f"Cannot use the field data {HEADER_FIELD!r}: {error}") from error
    # A COPC index and waveform packets describe places in the old file.
    header.vlrs[:] = [record for record in header.vlrs if record.user_id != "copc"]
    if header.global_encoding.waveform_data_packets_internal:  # Older laspy toggles the bit.
        header.global_encoding.waveform_data_packets_internal = False
    header.start_of_waveform_data_packet_record = 0
    if header.version.minor == 0:  # laspy reads LAS 1.0 but does not write it.
        header.version = laspy.header.Version(1, 1)
    return header


def _quantize(points: np.ndarray, header: Any, keep_grid: bool, file: Path) -> np.ndarray:
    """Count steps on the input's grid, or if the points have left it, on the finest that fits."""
    if len(points) == 0:
        return np.empty((0, 3), np.int32)
    most = np.iinfo(np.int32).max
    if keep_grid:
        with np.errstate(all="ignore"):
            exact = (points - header.offsets) / header.scales
            steps = np.round(exact)
            slack = _ON_GRID + np.spacing(np.abs(points)) / np.abs(header.scales)
            if (np.abs(exact - steps) <= slack).all() and np.abs(steps).max() <= most:
                return steps.astype(np.int32)
    low, high = points.min(axis=0) / 2, points.max(axis=0) / 2
    radius = (high - low).max() or np.abs(high).max() or 1.0
    # The margin leaves room to round the offsets.
    scale = 10.0 ** max(np.ceil(np.log10(radius) - np.log10(0.99 * most)), -300)
    header.scales = np.full(3, scale)
    header.offsets = (low + high) - np.fmod(low + high, 1e6 * scale)
    steps = np.round((points - header.offsets) / scale)
    width = np.ptp(np.quantile(points / 2, [0.25, 0.75], axis=0), axis=0).max()
    if scale / 4 > SINGLE_ROUNDING * width > 0:  # that of the middle half of the points
        warn(
            f"{file.name}: {file.suffix} cannot hold coordinates over so wide a range, so rounded "
            f"them to {scale:g}. Remove the farthest points, or use .vtp, .ply or .csv."
        )
    return steps.astype(np.int32)


def _assign_dimensions(columns: _Columns, header: Any, file: Path) -> _Columns:
    """Give the header an extra dimension for each column that needs one; return what to store."""
    point_format = header.point_format
    standard = {d.name: d for d in point_format.standard_dimensions}
    former = {d.name: d for d in point_format.extra_dimensions}
    descriptions = {entry.format_name(): copy.copy(entry) for entry in _descriptions(header)}
    columns = _as_in_source(columns, former)
    header.remove_extra_dims(list(former))
    reserved = {*standard, *point_format.dtype().names, *OLD_LASPY_NAMES}
    most = np.iinfo(np.uint16).max // ExtraBytesStruct.size()  # All share one record.
    stored, extras, unchanged = _Columns(), list[Any](), set[str]()
    for name, values in columns.items():
        dimension = standard.get(name) or former.get(name)
        if name in standard and (raw := _as_stored(values, dimension)) is not None:
            stored[name] = raw
        elif len(extras) == most:
            warn_left_out(file, name, f"over {most} extra dimensions")
        elif name in former and (raw := _as_stored(values, dimension)) is not None:
            old, stored[name] = former[name], raw
            extras.append(
                laspy.ExtraBytesParams(name, old.dtype, old.description, old.offsets, old.scales)
            )
            unchanged.add(name)
        else:
            if name in reserved:
                taken, name = name, unused_name(name, {*reserved, *columns, *stored})
                warn(
                    f"{file.name}: LAS's own {taken!r} cannot hold the array of that name, so "
                    f"wrote it as {name!r}."
                )
            stored[name] = values
            extras.append(laspy.ExtraBytesParams(name, np.dtype((values.dtype, values.shape[1:]))))
    header.add_extra_dims(extras)
    entries = _descriptions(header)
    for k, entry in enumerate(entries):
        # laspy forgets the value that means "no data", and gets the range wrong.
        if entry.format_name() in unchanged:
            entries[k] = descriptions.get(entry.format_name(), entry)
        if entries[k].data_type:
            entries[k].options &= ~(entry.MIN_BIT_MASK | entry.MAX_BIT_MASK)
    return stored


def _descriptions(header: Any) -> list[Any]:
    records = header.vlrs.get("ExtraBytesVlr")
    return records[0].extra_bytes_structs if records else []


def _as_in_source(columns: _Columns, former: dict[str, Any]) -> _Columns:
    """Give normals the names that the input had for them, and join its vectors again."""
    names = list(former)
    if (triple := find_triple(names, NORMALS)) and not any(names[k] in columns for k in triple):
        theirs = dict(zip(NORMAL_NAMES, (names[k] for k in triple), strict=True))
        columns = {theirs.get(name, name): values for name, values in columns.items()}
    for name, dimension in former.items():
        parts = [f"{name}_{k}" for k in range(dimension.num_elements)]
        if len(parts) > 1 and name not in columns and set(parts) <= columns.keys():
            joined = np.column_stack([columns[p] for p in parts])
            if _as_stored(joined, dimension) is not None:
                columns = {n: v for n, v in columns.items() if n not in parts} | {name: joined}
    return columns


def _as_stored(values: np.ndarray, dimension: Any) -> np.ndarray | None:
    """Return the values as a dimension stores them, or None if it cannot."""
    if (1 if values.ndim == 1 else values.shape[1]) != dimension.num_elements:
        return None
    is_bits = dimension.dtype is None
    dtype = np.dtype(np.uint8) if is_bits else dimension.dtype.base
    with np.errstate(all="ignore"):
        if dimension.scales is None:
            raw = values.astype(dtype)
            back = raw.astype(values.dtype)
            fits = np.array_equal(raw, values, equal_nan=True)
        else:
            exact = (values - dimension.offsets) / dimension.scales
            raw = (exact if dtype.kind == "f" else np.round(exact)).astype(dtype)
            back, fits = raw * dimension.scales + dimension.offsets, True
    fits = fits and np.array_equal(back, values, equal_nan=True)
    return raw if fits and not (is_bits and (raw > dimension.max).any()) else None
