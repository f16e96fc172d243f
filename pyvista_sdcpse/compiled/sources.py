"""A digest of the source files from which a compiled function can take code and constants."""

import hashlib
import re
from functools import cache
from pathlib import Path

# The package imports itself only relatively. Parsing the files would slow every import.
_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _module_file(stem: Path) -> Path | None:
    files = stem.with_name(f"{stem.name}.py"), stem / "__init__.py"
    return next(filter(Path.is_file, files), None)


@cache
def _read(file: Path) -> tuple[bytes, set[Path]]:
    """A file's digest and the package's files that it imports, as they were when first seen."""
    source, imported = file.read_bytes(), set()
    for dots, module, names in _IMPORT.findall(source.decode()):
        stem = file.parents[len(dots) - 1].joinpath(*module.split("."))
        for name in re.findall(r"\w+", names) if stem.is_dir() else [""]:
            imported.add(_module_file(stem / name) or _module_file(stem))
    return hashlib.sha256(source).digest(), set(filter(None, imported))


def reachable_files(file: Path) -> set[Path]:
    """A file, and all that it imports from the package, directly or not."""
    found, waiting = {file}, [file]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting += new
    return found


@cache
def source_digest(file: Path) -> str:
    """Changes with any of `reachable_files`. A frozen program has no files, and so no digest."""
    if not file.is_file():
        return ""
    digests = sorted(_read(reached)[0] for reached in reachable_files(file))
    return hashlib.sha256(b"".join(digests)).hexdigest()
