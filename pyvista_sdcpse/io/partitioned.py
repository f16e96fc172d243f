"""VTK's parallel and composite formats: a file for each piece, and an index that lists them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyvista as pv
from pyvista import _vtk

from ..atomic import XML_INDEX, atomic_index, listed_files
from ..vtk_files import save_dataset, save_index
from .polydata import add_array

PARALLEL, COMPOSITE = (".pvtu", ".pvtp"), (".vtm", ".vtmb")  # of the index
_TEXT_INDEXES = (".case", ".series")
_CELL_KINDS = "Verts", "Lines", "Polys", "Strips"  # in the order of the cell arrays


def with_pieces(path: Path) -> set[Path]:
    """The real paths of a file and, if it is an index, of its pieces and theirs."""
    found, waiting = set[Path](), {path}
    while waiting:
        file = waiting.pop()
        found.add(file.resolve())
        if XML_INDEX.fullmatch(file.suffix) or file.suffix.lower() in _TEXT_INDEXES:
            waiting |= listed_files(file) - found
    return found


def write_composite(clouds: dict[str, pv.PolyData], index: Path) -> None:
    """Write named clouds as the blocks of a composite file."""
    names = [f"{index.stem}_{number}.vtp" for number in range(len(clouds))]
    with atomic_index(index, index.stem, names) as (scratch, files):
        blocks = []
        for number, (name, file) in enumerate(zip(clouds, files, strict=True)):
            save_dataset(clouds[name], scratch.parent / file, piece_of=index)
            blocks.append(ElementTree.Element("DataSet", index=str(number), name=name, file=file))
        save_index(scratch, "vtkMultiBlockDataSet", blocks)


@contextmanager
def piece_paths(cloud: pv.PolyData, index: Path, count: int) -> Iterator[list[Path]]:
    """Yield where to write a cloud's pieces. They and their index replace the old ones together."""
    extension = f".{index.suffix[2:].lower()}"
    names = [f"{index.stem}_{number}{extension}" for number in range(count)]
    with atomic_index(index, index.stem, names) as (scratch, sources):
        paths = [scratch.parent / source for source in sources]
        # A piece of one point tells how VTK's writer names the arrays and their types.
        save_dataset(cut_piece(cloud, np.arange(cloud.n_points) == 0), paths[0])
        sample = ElementTree.parse(paths[0]).getroot()
        pieces = [ElementTree.Element("Piece", Source=source) for source in sources]
        save_index(
            scratch, f"P{sample.get('type')}", [*_declarations(sample), *pieces], GhostLevel="0"
        )
        yield paths


def cut_piece(cloud: pv.PolyData, owned: np.ndarray) -> pv.PolyData:
    """The points in a mask and the cells that start at them, with those cells' other points.

    `vtkGhostType` marks these others, and `vtkOriginalPointIds` has each point's place.
    """
    used, chosen, cells = owned.copy(), [], {}
    for kind in _CELL_KINDS:
        given = getattr(cloud, f"Get{kind}")()
        corners = pv.convert_array(given.GetConnectivityArray())
        offsets = pv.convert_array(given.GetOffsetsArray())
        sizes = np.diff(offsets)
        chosen.append(kept := sizes > 0)
        kept[kept] = owned[corners[offsets[:-1][kept]]]
        cells[kind] = np.r_[0, np.cumsum(sizes[kept])], corners[np.repeat(kept, sizes)]
        used[cells[kind][1]] = True
    piece, places = pv.PolyData(), np.cumsum(used) - 1
    piece.SetPoints(pv.vtk_points(cloud.points[used]))
    for kind, (offsets, corners) in cells.items():
        own = pv.CellArray.from_arrays(offsets, places[corners], deep=True)
        getattr(piece, f"Set{kind}")(own)
    _copy_some(cloud.GetPointData(), piece.GetPointData(), used)
    _copy_some(cloud.GetCellData(), piece.GetCellData(), np.concatenate(chosen))
    piece.GetFieldData().ShallowCopy(cloud.GetFieldData())
    add_array(piece, "vtkOriginalPointIds", np.flatnonzero(used))
    add_array(piece, "vtkGhostType", (~owned[used]).astype(np.uint8))
    return piece


def _copy_some(source: Any, target: Any, mask: np.ndarray) -> None:
    ids = _vtk.vtkIdList()
    for place in np.flatnonzero(mask).tolist():
        ids.InsertNextId(place)
    target.CopyAllocate(source, ids.GetNumberOfIds())
    target.CopyData(source, ids, 0)


def _declarations(sample: ElementTree.Element) -> Iterator[ElementTree.Element]:
    """The arrays of a piece's XML, as a parallel index lists them."""
    for name in "PointData", "CellData", "Points":
        (arrays,) = sample.findall(f"*/Piece/{name}")
        listed = ElementTree.Element(f"P{name}", arrays.attrib)
        for array in arrays:
            kept = {k: v for k, v in array.items() if not k.startswith(("format", "Range"))}
            ElementTree.SubElement(listed, f"P{array.tag}", kept)
        yield listed
