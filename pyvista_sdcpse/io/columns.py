"""Decide which columns of a table are coordinates, normals and colours, by names and values."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ..errors import SurfaceError, warn
from .table import CHUNK_ROWS, Table

_UNIT = r"(?:[nuµμmck]?m|ft|in|px|met(?:er|re)s?|microns?|pixels?)"
_POSITION = r"(?:p|pos|positions?|points?|coords?|coordinates?|vertex|location|centroid|cent[er]+)"
_NORMAL = r"(?:n|nor|norm|normals?)"
_COLOUR = r"(?:diffuse|colou?rs?)"

# Three patterns each, matched against whole simplified names. Earlier entries win.
COORDINATES = [
    ("x", "y", "z"),
    tuple(f"{_POSITION}?{axis}{_POSITION}?{_UNIT}?" for axis in "xyz"),
    tuple(f"{_POSITION}{axis}" for axis in "012"),
    ("x|e|east|easting", "y|n|north|northing", "z|h|height|elev|elevation|alt|altitude"),
]
NORMALS = [
    ("nx", "ny", "nz"),
    tuple(f"{_NORMAL}{axis}|{axis}{_NORMAL}" for axis in "xyz"),
    tuple(f"normals?{axis}" for axis in "012"),
]
_COLOURS = [
    ("red", "green", "blue"),
    tuple(f"{_COLOUR}?(?:{channel}|{channel[0]})" for channel in ("red", "green", "blue")),
    tuple(f"rgb{channel}" for channel in "012"),
]
_INDEX = r"|i|id|idx|index|no|nr|row|point|pointid|unnamed0"
# One of these among otherwise unknown names means that file order is no safe guess.
_LONE_AXIS = r"[xyz]|lat|latitude|lon|long|lng|longitude|easting|northing|theta|phi|azimuth"

Selection = str | Sequence[str | int] | None
NO_COLUMNS = "this format has no columns to choose from. Leave out `columns`."

# Admits unnamed normals that were printed with two decimals; looser would admit other vectors.
_UNIT_LENGTH_TOLERANCE = 0.02
# The median |cosine| between a normal and the steps to nearby points. Chance gives 0.5 or more.
_PERPENDICULAR_COSINE = 0.2
# A column with this many times fewer distinct values than the last three may number frames.
_FRAME_RATIO = 4
_FEWEST_ROWS_FOR_A_TREND = 8  # Fewer may rise by chance.


def simplify(name: str) -> str:
    """Reduce a name to its lower-case letters and digits, less a unit in brackets."""
    return re.sub(r"\(\D*?\)|\[\D*?\]|[\W_]", "", name.lower())


def find_triple(names: Sequence[str], spellings: Sequence[tuple[str, ...]]) -> list[int] | None:
    """Find the three columns that match one of `spellings`, each of them once only."""
    simple = [simplify(name) for name in names]
    for patterns in spellings:
        found = [[k for k, name in enumerate(simple) if re.fullmatch(p, name)] for p in patterns]
        if all(len(matches) == 1 for matches in found):
            return [matches[0] for matches in found]
    return None


def assign_roles(table: Table, selection: Selection, file: Path) -> tuple[list[int], ...]:
    """Find coordinates, normals and colours: by the selection, the names, or else the values."""
    numeric = [
        position
        for position, column in enumerate(table.columns)
        if position in table.flaws or (column.dtype.kind in "biuf" and column.ndim == 1)
    ]
    names = [name if position in numeric else "" for position, name in enumerate(table.names)]
    normals = find_triple(names, NORMALS) or []
    colours = find_triple(names, _COLOURS) or []
    if selection is not None:
        chosen = _selected(table, selection)
        coordinates, normals = chosen[:3], chosen[3:] or normals
        normals = [] if set(normals) & set(coordinates) else normals
        colours = [] if set(colours) & set(chosen) else colours
    elif any(names):
        candidates = [position for position in numeric if position not in normals + colours]
        coordinates = find_triple(names, COORDINATES) or _by_elimination(table, candidates, file)
    else:
        coordinates = _leading(table, numeric, file)
    if not any(names):
        spare = [p for p in numeric if p not in coordinates + normals and p not in table.flaws]
        points = table.stack(coordinates)
        normals = normals or next(
            (run for run in _runs(spare) if _are_normals(table.stack(run), points)), []
        )
        runs = _runs([position for position in spare if position not in normals])
        runs = [run for run in runs if _are_colours(table.stack(run))]
        if table.intensity_first and len(runs) == 2 and runs[0][1] == runs[1][0]:
            del runs[0]
        colours = runs[0] if runs else []
    return coordinates, normals, [] if set(colours) & set(table.flaws) else colours


def _selected(table: Table, selection: str | Sequence[str | int]) -> list[int]:
    wanted = selection.split(",") if isinstance(selection, str) else selection
    if not np.iterable(wanted):
        wanted = [wanted]
    chosen = [_position(table, str(key).strip()) for key in wanted]
    if len(chosen) not in (2, 3, 6) or len(set(chosen)) < len(chosen):
        raise SurfaceError(
            "`columns` takes different columns for x, y and z, and optionally three more for the "
            f"normals; got {selection!r}. {_listing(table)}"
        )
    return chosen


def _position(table: Table, key: str) -> int:
    labels = table.labels
    if re.fullmatch(r"-?\d+", key) and -len(labels) <= int(key) < len(labels):
        return int(key) % len(labels)
    for spelling in (str, str.lower, simplify):
        matches = [k for k, label in enumerate(labels) if spelling(label) == spelling(key)]
        if len(matches) == 1:
            return matches[0]
    raise SurfaceError(f"{key!r} is not the name or position of one column. {_listing(table)}")


def _by_elimination(table: Table, candidates: list[int], file: Path) -> list[int]:
    """Take unfamiliar names for the coordinates, if only three columns can be."""
    simple = [simplify(name) for name in table.names]
    if any(re.fullmatch(_LONE_AXIS, name) for name in simple):
        raise _ambiguous(table)
    left = [p for p in candidates if not (re.fullmatch(_INDEX, simple[p]) and _is_id(table, p))]
    if len(left) == 3:
        return left
    varying = [p for p in left if (table.columns[p] != table.columns[p][:1]).any()]
    if len(varying) != 3:
        raise _ambiguous(table)
    warn(
        f"{file}: took {', '.join(table.labels[p] for p in varying)} for x, y and z, as the only "
        "columns that vary and are no index. Set `columns=` (--columns) to choose."
    )
    return varying


def _leading(table: Table, numeric: list[int], file: Path) -> list[int]:
    """Take the first three unnamed columns, after a running index if there is one."""
    if len(numeric) > 3 and _is_id(table, numeric[0]):
        steps = np.diff(table.stack(numeric[:1])[:, 0])
        numeric = numeric[1:] if len(steps) and (steps == 1).all() else numeric
    if len(numeric) < 3:
        raise _ambiguous(table)
    if len(numeric) > 3 and len(table.columns[0]) > 1:
        whole = [_is_whole(table.stack([position])) for position in numeric[:4]]
        # Whole numbers ahead of three fractional columns may be a label as well as x.
        if whole == [True, False, False, False]:
            raise _ambiguous(table)
        if len(numeric) <= 5:
            _check_for_time(table, numeric, file)
    return numeric[:3]


def _check_for_time(table: Table, numeric: list[int], file: Path) -> None:
    """Tell x, y, z and values from a time or a track's number ahead of the coordinates."""
    values = table.stack(numeric).T
    if all(map(_is_whole, values[:-3])) and not any(map(_is_whole, values[-3:])):
        raise _ambiguous(table)
    if values.shape[1] < _FEWEST_ROWS_FOR_A_TREND or not np.isfinite(values[0]).all():
        return
    sample = values[:, :: values.shape[1] // CHUNK_ROWS + 1]
    distinct = [len(np.unique(column)) for column in sample]
    with np.errstate(over="ignore"):
        steps = np.diff(values[0])
    ticks = steps.min() > 0.99 * steps.max() > 0
    if ticks or _FRAME_RATIO * min(distinct[:-3]) <= min(distinct[-3:]):
        raise _ambiguous(table)
    if steps.min() > 0 or (steps.min() == 0 and _is_whole(values[0])):
        warn(
            f"{file}: took columns {', '.join(map(str, numeric[:3]))} for x, y and z, but the "
            f"first only rises, as a time would. {_listing(table)} Set `columns=` (--columns)."
        )


def _is_whole(values: np.ndarray) -> bool:
    return bool(np.array_equal(values, np.round(values), equal_nan=True))


def _is_id(table: Table, position: int) -> bool:
    values = table.stack([position])
    return _is_whole(values) and len(np.unique(values)) == len(values)


def _runs(positions: list[int]) -> list[list[int]]:
    return [[p, p + 1, p + 2] for p in positions if {p + 1, p + 2} <= set(positions)]


def _are_normals(vectors: np.ndarray, points: np.ndarray) -> bool:
    lengths = np.hypot.reduce(vectors, axis=1)
    given = (lengths > 0) & np.isfinite(points).all(axis=1)
    if given.sum() < 2 or np.mean(np.abs(lengths[given] - 1) < _UNIT_LENGTH_TOLERANCE) < 0.99:
        return False
    if (vectors < 0).any():
        return True
    # Pure red has unit length too, but it does not stand on the surface.
    points, first = np.unique(points[given], axis=0, return_index=True)
    if len(points) < 2 or points.shape[1] < 3:
        return False
    sample = slice(None, None, len(points) // 1000 + 1)
    distances, nearest = KDTree(points).query(points[sample], k=[2, 3, 4][: len(points) - 1])
    steps = (points[nearest] - points[sample, None]) / distances[..., None]
    cosines = np.abs(np.einsum("nkd,nd->nk", steps, vectors[given][first][sample]))
    return bool(np.median(cosines.max(axis=1)) < _PERPENDICULAR_COSINE)


def _are_colours(values: np.ndarray) -> bool:
    return values.size > 0 and _is_whole(values) and values.min() >= 0 and 1 < values.max() <= 255


def _listing(table: Table) -> str:
    entries = [
        f"{position}: {name}" if name else f"{position} (starts with {column[0]})"
        for position, (name, column) in enumerate(zip(table.names, table.columns, strict=True))
        if name or len(column)
    ]
    return f"The columns are {', '.join(entries[:40])}{', ...' if entries[40:] else ''}."


def _ambiguous(table: Table) -> SurfaceError:
    return SurfaceError(
        f"cannot tell which three columns are x, y and z. {_listing(table)} "
        "Choose with `columns=` (--columns), by name or position."
    )
