"""Write through VTK, which neither escapes names nor raises when it fails."""

import html
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from mmap import PAGESIZE
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

import pyvista as pv

from .atomic import check_room
from .errors import warn

_XML = {".vtp": pv.XMLPolyDataWriter, ".vtu": pv.XMLUnstructuredGridWriter}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# The legacy reader takes 255 bytes of a name, in which most characters are written as %XX.
_LEGACY_NAME_BYTES = 240
# The HDF writer pads each component of an array to whole chunks, and has arrays of its own.
_HDF_CHUNK_BYTES, _HDF_OWN_COMPONENTS = 200_000, 16
_MOST_BYTES_A_NUMBER = {".iv": 16, ".vtkhdf": 8}


class VtkError(RuntimeError):
    """The first error that VTK reported."""


def save_dataset(dataset: pv.DataSet, file: Path, *, piece_of: Path | None = None) -> None:
    """Save a dataset, which is not changed, so that its names and texts read back as they are."""
    extension = file.suffix.lower()
    # Saving may add normals and metadata to the dataset.
    dataset = (dataset.cast_to_unstructured_grid() if extension == ".vtu" else dataset).copy()
    for arrays in (dataset.GetPointData(), dataset.GetCellData(), dataset.GetFieldData()):
        _adapt_arrays(arrays, extension, piece_of or file)
    # These two writers can crash the process on a full disk, and cannot write to memory.
    if extension in _MOST_BYTES_A_NUMBER:
        check_room(file, _most_bytes(dataset, extension))
        file.unlink()
    try:
        with vtk_errors_raised():
            if extension in _XML:
                file.write_bytes(_as_xml(dataset, file))
            else:
                dataset.save(file)
    except (VtkError, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise OSError(f"Cannot write {file.name}: {error}. Check that the disk has room.") from None


def save_index(
    file: Path, kind: str, children: Iterable[ElementTree.Element], **attributes: str
) -> None:
    """Write an XML file that lists other files."""
    root = ElementTree.Element("VTKFile", type=kind, version="1.0")
    ElementTree.SubElement(root, kind, attributes).extend(children)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)


def _as_xml(dataset: pv.DataSet, file: Path) -> bytes:
    """Write to memory, because the XML writers crash the process when a file cannot grow."""
    dataset._store_metadata()  # As `save` does, so that booleans read back as booleans.
    writer: Any = _XML[file.suffix.lower()](file, dataset).writer
    writer.WriteToOutputStringOn()
    writer.Write()
    content = writer.GetOutputString()
    return content.encode() if isinstance(content, str) else content


def _most_bytes(mesh: pv.DataSet, extension: str) -> int:
    """An upper bound on the size of an `.iv` or `.vtkhdf` file of `PolyData`."""
    cells = mesh.GetVerts(), mesh.GetLines(), mesh.GetPolys(), mesh.GetStrips()
    corners = sum(each.GetNumberOfConnectivityIds() for each in cells)
    # Inventor has a colour for each point.
    numbers = 4 * mesh.n_points + mesh.n_cells + corners
    if extension == ".iv":
        return _MOST_BYTES_A_NUMBER[extension] * numbers + PAGESIZE  # for the markup
    groups = mesh.GetPointData(), mesh.GetCellData(), mesh.GetFieldData()
    arrays = [each.GetAbstractArray(k) for each in groups for k in range(each.GetNumberOfArrays())]
    numbers += sum(array.GetNumberOfValues() for array in arrays)
    components = _HDF_OWN_COMPONENTS + sum(array.GetNumberOfComponents() for array in arrays)
    return _MOST_BYTES_A_NUMBER[extension] * numbers + _HDF_CHUNK_BYTES * components


def _adapt_arrays(arrays: Any, extension: str, file: Path) -> None:
    every = [arrays.GetAbstractArray(k) for k in range(arrays.GetNumberOfArrays())]
    for array in every:
        name = array.GetName() or ""
        if extension == ".vtkhdf" and array.IsA("vtkStringArray"):
            warn(f"{file.name}: .vtkhdf cannot hold the text {name!r}. Use .vtp to keep it.")
            arrays.RemoveArray(name)
        elif (allowed := _allowed_name(name, extension)) != name:
            while arrays.HasArray(allowed):
                allowed += "_"
            warn(f"{file.name}: {file.suffix} cannot hold the name {name!r}, so wrote {allowed!r}.")
            array.SetName(allowed)
    if extension in _XML:
        for array in every:
            array.SetName(_escape(array.GetName() or ""))
            for k in range(array.GetNumberOfComponents()):
                if component := array.GetComponentName(k):
                    array.SetComponentName(k, _escape(_NOT_IN_XML.sub("_", component)))


def _allowed_name(name: str, extension: str) -> str:
    if extension == ".vtkhdf":
        return re.sub(r"[/.]", "_", name)
    if extension == ".vtk":
        # The writer takes a name for a format string, and braces abort the process.
        name = re.sub(r"[{}]|(?<=^NULL_ARRAY)$", "_", name)
        while len(quote(name, safe="")) > _LEGACY_NAME_BYTES:
            name = name[:-1]
    return _NOT_IN_XML.sub("_", name) if extension in _XML else name


def _escape(name: str) -> str:
    """Escape an XML attribute, in which a parser would turn tabs and line breaks into blanks."""
    return re.sub(r"[\t\n\r]", lambda blank: f"&#{ord(blank[0])};", html.escape(name))


@contextmanager
def vtk_errors_raised() -> Iterator[None]:
    """Keep VTK quiet within the block, and raise `VtkError` after it if anything failed."""
    with (
        pv.vtk_verbosity("off"),
        ExitStack() as muted,
        warnings.catch_warnings(record=True) as caught,
        pv.VtkErrorCatcher(send_to_logging=False) as catcher,
    ):
        # PyVista repeats VTK's errors on the root logger.
        logging.root.addFilter(is_foreign := lambda record: record.module != "observers")
        muted.callback(logging.root.removeFilter, is_foreign)
        warnings.simplefilter("always")
        yield
    failures = [event.alert for event in catcher.error_events]
    # The legacy reader reports data that ends early as a mere warning.
    failures += [event.alert for event in catcher.warning_events if "rror" in event.alert]
    failures += [
        str(w.message).split("\t")[-1] for w in caught if "raised an error" in str(w.message)
    ]
    if failures:
        raise VtkError(re.sub(r"\s+", " ", failures[0]).strip('". ')[:200])
    for warning in caught:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
