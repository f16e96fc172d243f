"""What all readers share: columns of values, and the errors of a file or a missing library."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from ..errors import SurfaceError

# From here on float64 skips whole numbers, which would corrupt ids and time stamps.
LARGEST_EXACT_INTEGER = 2**53
# Rows handled at a time. A compressed file's size does not bound its count, so memory grows only as
# points really arrive. Larger chunks are no faster.
CHUNK_ROWS = 100_000


class MissingExtraError(SurfaceError, ImportError):
    """The library for a format cannot be imported."""


def load_extra(module: str, extra: str) -> ModuleType:
    """Import a module, or give the command that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this format needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f'Install it with: pip install "pyvista-sdcpse[{extra}]"'
        ) from error


@dataclass(frozen=True)
class Table:
    """Columns of equal length. A name is "" where the file gives none."""

    names: list[str]
    columns: list[np.ndarray]
    # For each column that mixes numbers and words, where the first word is.
    flaws: dict[int, str] = field(default_factory=dict)
    # Columns such as 007 or 2E2 as written. They are numbers only if they get a role.
    verbatim: dict[int, np.ndarray] = field(default_factory=dict)
    # Whether the format puts an unnamed intensity ahead of the colours.
    intensity_first: bool = False

    @property
    def labels(self) -> list[str]:
        """The names, with `column_3` and so on for the missing ones."""
        return [name or f"column_{position}" for position, name in enumerate(self.names)]

    def stack(self, positions: Sequence[int]) -> np.ndarray:
        """Put numeric columns side by side, as float64."""
        for position in positions:
            column = self.columns[position]
            if position in self.flaws:
                raise SurfaceError(f"{self.flaws[position]} is not a number. Correct or remove it.")
            if column.dtype.kind not in "biuf" or column.ndim != 1:
                raise SurfaceError(f"column {self.labels[position]!r} is not one number a point.")
        # Signalling NaNs in binary files would raise a floating-point warning on the way.
        with np.errstate(invalid="ignore", over="ignore"):
            return np.column_stack([self.columns[p].astype(np.float64) for p in positions])


def check_promise(promised: int, present: int, what: str) -> None:
    """Refuse a header that counts more than the file holds, before anything is allocated."""
    if promised > present:
        raise SurfaceError(
            f"the header promises {promised:,} {what}, but the file holds at most "
            f"{max(present, 0):,}. It is truncated or damaged; copy or export it again."
        )


@contextmanager
def naming(file: Path) -> Iterator[None]:
    """Put the name of a file, which must exist, on the errors in reading it."""
    if not file.exists():
        raise FileNotFoundError(f"{file}: there is no such file.")
    try:
        yield
    except SurfaceError as error:
        raise type(error)(f"{file}: {' '.join(str(error).split())}") from error.__cause__


@contextmanager
def library_errors() -> Iterator[None]:
    """Blame the file for whatever a library raises on it: they raise many unrelated types."""
    try:
        yield
    except (SurfaceError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise SurfaceError(f"it is truncated, damaged or in another format ({cause}).") from error


def parse_rows(lines: list[str], width: int, what: str) -> np.ndarray:
    """Parse lines of exactly `width` numbers, separated by blanks."""
    if not lines:
        return np.empty((0, width))
    try:
        rows = np.loadtxt(lines, comments=None, ndmin=2)
        if rows.shape == (len(lines), width):
            return rows
    except ValueError:
        pass
    return np.array([_parse_row(line, width, f"{what} {k}") for k, line in enumerate(lines, 1)])


def parse_declared(lines: list[str], dtypes: Sequence[np.dtype], what: str) -> list[np.ndarray]:
    """Parse lines into columns of declared types, with every digit of 64-bit integers."""
    columns = []
    for k, values in enumerate(parse_rows(lines, len(dtypes), what).T):
        column = as_declared(values, dtypes[k])
        if dtypes[k].kind in "iu" and (np.abs(values) >= LARGEST_EXACT_INTEGER).any():
            with suppress(ValueError, OverflowError):
                column = np.array([int(line.split()[k]) for line in lines], dtypes[k])
        columns.append(column)
    return columns


def _parse_row(line: str, width: int, where: str) -> list[float]:
    try:
        # Microsoft's C library prints NaN as -nan(ind) or 1.#QNAN.
        row = [
            np.nan if "nan" in cell.lower() else float(cell.replace(",", "."))
            for cell in line.split()
        ]
    except ValueError:
        row = []
    if len(row) != width:
        raise SurfaceError(f"{where} should be {width} numbers, but is {line.strip()[:60]!r}.")
    return row


def as_declared(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Give numbers parsed from text their declared integer type, if that loses nothing."""
    if dtype.kind == "f":
        return values
    with np.errstate(invalid="ignore"):
        integers = values.astype(dtype)
    return integers if np.array_equal(integers, values) else values
