"""What `pyvista.read` calls for the formats that PyVista lacks."""

from collections.abc import Callable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import pyvista as pv
from pyvista.core.utilities.reader_registry import LocalFileRequiredError, has_scheme

from .reading import extension_of, read_as


def read_for_pyvista(path: str, extension: str = "", /, **keywords: Any) -> pv.DataSet:
    """Read `path`, unless another installed package claims its extension.

    An entry point cannot be conditional, and PyVista calls whichever it finds first, so giving
    way has to happen here.
    """
    extension = extension or extension_of(Path(path))
    for entry in entry_points(group="pyvista.readers"):
        if f".{entry.name.lower().lstrip('.')}" == extension and entry.module != __name__:
            theirs = entry.load()
            return theirs(path).read() if isinstance(theirs, type) else theirs(path, **keywords)
    if has_scheme(path):
        raise LocalFileRequiredError
    return read_as(Path(path), extension, **keywords)


def __getattr__(name: str) -> Callable[..., pv.DataSet]:
    """PyVista does not pass on `force_ext`, so each extension has its own `read_xyz` or so."""
    if not name.startswith("read_"):
        raise AttributeError(name)
    extension = name.removeprefix("read").replace("_", ".")
    return lambda path, /, **keywords: read_for_pyvista(path, extension, **keywords)
