"""Point arrays as named columns, for the formats that hold nothing else."""

from collections.abc import Callable
from itertools import count
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import warn
from .column_names import simplify

NORMAL_NAMES = ("nx", "ny", "nz")
COLOUR_NAMES = ("red", "green", "blue", "alpha")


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
