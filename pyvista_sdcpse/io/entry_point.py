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


def _reader(extension: str) -> Callable[..., pv.DataSet]:
    return lambda path, /, **keywords: read_for_pyvista(path, extension, **keywords)


# PyVista does not pass on `force_ext`, so each extension has an entry point of its own.
read_asc = _reader(".asc")
read_csv = _reader(".csv")
read_e57 = _reader(".e57")
read_gii = _reader(".gii")
read_gii_gz = _reader(".gii.gz")
read_las = _reader(".las")
read_laz = _reader(".laz")
read_npy = _reader(".npy")
read_off = _reader(".off")
read_pcd = _reader(".pcd")
read_pwn = _reader(".pwn")
read_tsv = _reader(".tsv")
read_txt = _reader(".txt")
read_xyz = _reader(".xyz")
read_xyzn = _reader(".xyzn")
read_xyzrgb = _reader(".xyzrgb")
