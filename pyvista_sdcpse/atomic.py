"""Files that are written whole or not at all, and that replace no file but their own pieces."""

import errno
import os
import re
import shutil
import tempfile
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from mmap import PAGESIZE
from pathlib import Path
from xml.etree import ElementTree

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
XML_INDEX = re.compile(r"\.(vtmb?|vt(pc|pd|hb)|pvd|pvt[ikprsu])", re.I)
# Any other file that names its pieces does so near its start.
_HEADER_BYTES = 2**20


@contextmanager
def atomic_path(
    path: str | os.PathLike[str], replaceable: Container[Path] | None = None
) -> Iterator[Path]:
    """Yield a scratch path of the same name, which replaces `path` if the block succeeds.

    Whatever else is written into its folder counts as a piece, and moves with it. A piece may
    replace only a file in `replaceable`, by default those that the old file lists.
    """
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".sdcpse-") as folder:
            scratch = Path(folder) / Path(path).name
            yield scratch
            _move_into_place(scratch, target, replaceable)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OSError(
            error.errno,
            f"Cannot write {path}: {os.strerror(error.errno)}. "
            "Nothing was replaced. Make room, or write to another disk.",
        ) from error


@contextmanager
def atomic_index(
    path: Path, folder: str, names: Sequence[str], replaceable: Container[Path] | None = None
) -> Iterator[tuple[Path, list[str]]]:
    """Yield a scratch path for an index, and the paths of its pieces relative to it.

    They are in `folder`, or in `folder_2` and so on if they would replace other files there.
    """
    beside = Path(os.path.realpath(path)).parent
    listed = listed_files(path) if replaceable is None else replaceable

    def is_free(place: Path) -> bool:
        # A link may lead to another disk, to which no file moves in one step.
        if place.is_symlink() or place.is_file():
            return False
        return all(_may_write(place / name, listed) for name in names)

    candidates = (folder if number == 1 else f"{folder}_{number}" for number in count(1))
    chosen = next(name for name in candidates if is_free(beside / name))
    with atomic_path(path, listed) as scratch:
        (scratch.parent / chosen).mkdir()
        yield scratch, [f"{chosen}/{name}" for name in names]


def listed_files(path: Path) -> set[Path]:
    """The real paths of the files that this one names as its pieces, if it can be read."""
    index = Path(os.path.realpath(path))
    try:
        if XML_INDEX.fullmatch(path.suffix):
            elements = ElementTree.parse(index).iter()
            names = {element.get(key, "") for element in elements for key in ("file", "Source")}
        else:
            with index.open(encoding="utf-8", errors="replace") as stream:
                text = stream.read(_HEADER_BYTES)
            names = {*re.findall(r'"([^"\n]*)"', text), *re.split(r'[\s"<>:]+', text)}
    except (OSError, ElementTree.ParseError):
        return set()
    files = (index.parent / name for name in names)
    return {file.resolve() for file in files if os.path.isfile(file)}


def check_room(file: Path, size: int = PAGESIZE) -> None:
    """Raise `OSError` unless the file can grow by so many bytes. It keeps its content."""
    block = os.urandom(PAGESIZE)  # A disk that compresses would store zeros for free.
    with file.open("ab") as stream:
        end = stream.tell()
        for _ in range(0, size, PAGESIZE):
            stream.write(block)
        stream.truncate(end)
        os.fsync(stream.fileno())


def _may_write(file: Path, replaceable: Container[Path]) -> bool:
    return not os.path.lexists(file) or Path(os.path.realpath(file)) in replaceable


def _move_into_place(scratch: Path, target: Path, replaceable: Container[Path] | None) -> None:
    if not scratch.is_file():
        raise OSError(f"Cannot write {target}: its writer made no file. Use another format.")
    pieces = {
        file: target.parent / file.relative_to(scratch.parent)
        for file in sorted(scratch.parent.rglob("*"))
        if file.is_file() and file != scratch
    }
    if replaceable is None:
        replaceable = listed_files(target) if pieces else ()
    for place in pieces.values():
        if not _may_write(place, replaceable):
            raise FileExistsError(
                f"Cannot write {target}: it would replace {place}, which it does not list. "
                "Choose another name, or move that file."
            )
    # The pieces must be in place before the file that names them.
    moves = pieces | {scratch: target}
    for file, place in moves.items():
        # Some writers say nothing when the disk fills. A file that can still grow was not cut.
        check_room(file)
        if place.is_file():
            shutil.copymode(place, file)
    for file, place in moves.items():
        place.parent.mkdir(parents=True, exist_ok=True)
        file.replace(place)
