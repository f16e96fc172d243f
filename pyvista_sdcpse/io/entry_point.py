"""What `pyvista.read` calls for the formats that PyVista lacks."""

from importlib.metadata import entry_points
from typing import Any

import pyvista as pv
from pyvista.core.utilities.reader_registry import LocalFileRequiredError, has_scheme

from .reading import read


def read_for_pyvista(path: str, /, **keywords: Any) -> pv.DataSet:
    """Read `path`, unless another installed package claims its extension.

    An entry point cannot be conditional, and PyVista calls whichever it finds first, so giving
    way has to happen here.
    """
    extension = path.rpartition(".")[2].lower()
    for entry in entry_points(group="pyvista.readers"):
        if entry.name.lower().lstrip(".") == extension and entry.module != __name__:
            theirs = entry.load()
            return theirs(path).read() if isinstance(theirs, type) else theirs(path, **keywords)
    if has_scheme(path):
        raise LocalFileRequiredError
    return read(path, **keywords)
