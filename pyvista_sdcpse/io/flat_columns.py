"""Point arrays as named columns, and CSV and PLY files that hold them without losing a digit."""

import re
from collections.abc import Callable, Iterable
from itertools import count
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import warn
from .columns import simplify
from .ply import TYPES
from .table import CHUNK_ROWS, LARGEST_EXACT_INTEGER, as_declared
from .text_cells import escape

NORMAL_NAMES = ("nx", "ny", "nz")
COLOUR_NAMES = ("red", "green", "blue", "alpha")
_PLY_NAMES = {np.dtype(code): name for name, code in TYPES.items()}
# In steps of 8 bits. It admits fractions that were printed with three decimals.
_COLOUR_ROUNDING = 0.15


def flat_columns(
    cloud: pv.PolyData, file: Path, spell: Callable[[str], str] = str, text: bool = False
) -> dict[str, np.ndarray]:
    """Split points and point arrays into columns, under the names that readers look for.

    `spell` turns a name into one that the format allows. A warning lists the names that change.
    """
    columns = dict(zip("xyz", np.asarray(cloud.points, dtype=np.float64).T, strict=True))
    others: list[tuple[str, np.ndarray]] = []
    for name in cloud.point_data:
        parts = _components(cloud, name)
        if parts.dtype.kind == "O" and not text:
            warn_left_out(file, name, "text")
        elif name == cloud.point_data.active_normals_name:
            columns |= zip(NORMAL_NAMES, parts, strict=True)
        elif name in ("RGB", "RGBA") and len(parts) == len(name) and "red" not in columns:
            columns |= zip(COLOUR_NAMES, parts, strict=False)
        elif len(parts) > 1:
            others += [(f"{name}_{k}", part) for k, part in enumerate(parts)]
        else:
            others.append((name, parts[0]))
    # Readers ignore case and units, so "X (px)" would be a second x.
    reserved, wanted, renamed = set(columns), {name for name, _ in others}, []
    for name, values in others:
        chosen, numbers = spell(name), count(2)
        while chosen in columns or simplify(chosen) in reserved or chosen in wanted - {name}:
            chosen = f"{spell(name)}_{(k := next(numbers))}"
            # Numbers go in front if the format cuts names short.
            chosen = chosen if spell(chosen) == chosen else spell(f"{k}_{name}")
        columns[chosen] = values
        if chosen != name:
            renamed.append(f"{name!r} as {chosen!r}")
    if renamed:
        warn(
            f"{file.name}: {file.suffix} cannot hold some names, so wrote {', '.join(renamed)}. "
            "Use .vtp to keep them."
        )
    return columns


def warn_left_out(file: Path, name: str, what: str) -> None:
    """Say that the format cannot hold an array."""
    warn(
        f"{file.name}: {file.suffix} cannot hold {what}, so left out the array {name!r}. "
        "Use .vtp or .csv to keep it."
    )


def _components(cloud: pv.PolyData, name: str) -> np.ndarray:
    array = cloud.GetPointData().GetAbstractArray(name)
    if array.IsA("vtkStringArray"):
        # VTK returns bytes for what is not UTF-8.
        texts = map(array.GetValue, range(array.GetNumberOfValues()))
        decoded = [t if isinstance(t, str) else t.decode("cp1252", "replace") for t in texts]
        values = np.array(decoded, dtype=object)
    else:
        values = np.asarray(pv.convert_array(array))
    return values.reshape(cloud.n_points, array.GetNumberOfComponents()).T


def wide_colours(columns: dict[str, np.ndarray]) -> np.ndarray | None:
    """The (3, n) colours on a scale of 16 bits, if there are any and they fit a usual range."""
    colours = np.array([columns[name] for name in COLOUR_NAMES[:3] if name in columns])
    if len(colours) < 3 or not ((colours >= 0) & (colours < 2**16)).all():
        return None
    top = colours.max(initial=0)
    if colours.dtype.kind == "f" and top <= 1:
        return np.round(colours.astype(float) * 65535).astype(np.uint16)
    if colours.dtype == bool or (colours % 1).any():
        return None
    # The LAS specification asks for 8-bit colours to be multiplied by 256.
    return colours.astype(np.uint16) << (8 if top < 256 else 0)


def write_csv(cloud: pv.PolyData, file: Path) -> None:
    """Write a header and one row a point. Text is quoted, so that "007" stays text."""
    columns = flat_columns(cloud, file, text=True)
    arrays = [v if name in ("x", "y", "z") else _plain(v) for name, v in columns.items()]
    header = [_quote(name) if _needs_quotes(name) else escape(name) for name in columns]
    with file.open("w", newline="", encoding="utf-8") as stream:
        stream.write(",".join(header) + "\n")
        for start in range(0, cloud.n_points, CHUNK_ROWS):
            cells = [_cells(values[start : start + CHUNK_ROWS]) for values in arrays]
            stream.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _plain(values: np.ndarray) -> np.ndarray:
    """Have the label 17, which was read as a float, written as 17 and not as 17.0."""
    is_exact = values.dtype.kind == "f" and (np.abs(values) < LARGEST_EXACT_INTEGER).all()
    return as_declared(values, np.dtype(np.int64)) if is_exact else values


def _cells(values: np.ndarray) -> Iterable[str]:
    return map(_quote if values.dtype.kind == "O" else str, values.tolist())


def _needs_quotes(name: str) -> bool:
    return name != name.strip() or not name.isprintable() or bool(set(name) & set('",;|'))


def _quote(text: str) -> str:
    return '"' + escape(text).replace('"', '""') + '"'


def write_ply(cloud: pv.PolyData, file: Path) -> None:
    """Write binary PLY with double coordinates, every numeric point array, and the faces."""
    columns = flat_columns(cloud, file, _spell_for_ply)
    _reduce_colours(columns, file)
    for name, values in list(columns.items()):
        if values.dtype not in _PLY_NAMES:
            with np.errstate(invalid="ignore"):
                columns[name] = values.astype(np.float64)
                if (columns[name].astype(values.dtype) != values).any():
                    warn_left_out(file, name, "whole numbers of over 15 digits")
                    del columns[name]
    polygons = (cloud.triangulate() if cloud.n_strips else cloud).GetPolys()
    offsets = pv.convert_array(polygons.GetOffsetsArray())
    sizes = np.diff(offsets)
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {cloud.n_points}"]
    header += [f"property {_PLY_NAMES[values.dtype]} {name}" for name, values in columns.items()]
    # Some programs read only one-byte lengths.
    length_type = "uchar" if sizes.max(initial=0) < 256 else "int"
    if len(sizes):
        header += [f"element face {len(sizes)}", f"property list {length_type} int vertex_indices"]
    layout = [(name, values.dtype.newbyteorder("<")) for name, values in columns.items()]
    corners = pv.convert_array(polygons.GetConnectivityArray()).astype("<i4").view(np.uint8)
    lengths = sizes.astype("<" + TYPES[length_type])
    with file.open("wb") as stream:
        stream.write("\n".join([*header, "end_header\n"]).encode())
        stream.write(np.rec.fromarrays(list(columns.values()), dtype=layout).tobytes())
        before = np.repeat(4 * offsets[:-1].astype(np.int64), lengths.itemsize)
        stream.write(np.insert(corners, before, lengths.view(np.uint8)).tobytes())


def _spell_for_ply(name: str) -> str:
    return "".join(c if c.isprintable() else "_" for c in re.sub(r"\s", "_", name))


def _reduce_colours(columns: dict[str, np.ndarray], file: Path) -> None:
    """Scale colours to 8 bits, which is all that viewers read from PLY."""
    if (wide := wide_colours(columns)) is None:
        return
    small = (wide >> 8).astype(np.uint8)
    columns |= zip(COLOUR_NAMES, small, strict=False)
    # Programs widen 8 bits by a factor of 256 or of 257.
    if (wide % 256).any() and np.abs(wide / 257 - small).max() > _COLOUR_ROUNDING:
        warn(
            f"{file.name}: {file.suffix} cannot hold colours of over 8 bits, so rounded 'RGB'. "
            "Use .vtp, .las or .csv to keep them."
        )
