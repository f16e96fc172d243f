"""The VTK formats and everything else that PyVista reads, as `PolyData`.

A file is checked first: VTK's readers crash on a truncated one, or make up numbers.
"""

import base64
import mmap
import re
import tempfile
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyvista as pv
from pyvista import _vtk

from ..errors import SurfaceError, warn
from ..mesh.faces import IDS, check_corners, corners_of, outside_of
from ..vtk_files import VtkError, vtk_errors_raised
from .columns import NORMALS, find_triple, simplify
from .partitioned import with_pieces
from .polydata import Faces, add_normals, make_polydata
from .table import check_promise, library_errors, naming

_XML = (".vtp", ".vtu", ".vts", ".vtr", ".vti")
_APPENDED = re.compile(rb"""<AppendedData\s+encoding\s*=\s*["'](raw|base64)["']\s*>\s*_""")
_OFFSET = re.compile(rb"""\soffset\s*=\s*["']\s*(\d{1,30})""")
_LEGACY_COUNT = re.compile(
    rb"\n(?:POINTS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS|CELLS) +(\d{1,30})(?: +(\d{1,30}))?"
)
_XML_COUNT = re.compile(rb'NumberOf(?:Points|Cells|Verts|Lines|Strips|Polys)="\s*(\d{1,30})()')
# zlib shrinks data by at most 1032 to 1, and a point or a cell is at least 4 bytes before that.
# LZMA can do better, but not on points that differ.
_MOST_ITEMS_A_COMPRESSED_BYTE = 258


def read_through_pyvista(file: Path) -> pv.PolyData:
    """Read any dataset, and join the blocks of a composite one."""
    if file.suffix.lower() in (".pkl", ".pickle"):
        raise SurfaceError("pickles can run code, so they are not read. Save the mesh as .vtp.")
    _check_sizes(file)
    with library_errors():
        _check_pieces(file)
        _check_ascii_ending(file)
        with vtk_errors_raised():
            blocks = _blocks(_read(file))
    stacks = (b for b in blocks if isinstance(b, pv.ImageData) and b.dimensionality == 3)
    if any(np.asarray(stack.active_scalars).dtype.kind in "biu" for stack in stacks):
        warn(f"{file}: each voxel is a point. For labels, use from_labels, or the command cells.")
    pieces = [as_polydata(block) for block in blocks if block.n_points]
    if not pieces:
        return pv.PolyData()
    cloud = pieces[0].append_polydata(*pieces[1:]) if pieces[1:] else pieces[0]
    if lost := {name for piece in pieces for name in piece.point_data} - set(cloud.point_data):
        warn(f"{file}: left out arrays that only some blocks have: {', '.join(sorted(lost))}.")
    _activate_normals(cloud)
    return cloud


def _read(file: Path) -> object:
    if file.suffix.lower() == ".pvtp":
        # PyVista has no reader for it, and may run on another build of VTK than `vtkmodules`.
        reader = import_module(_vtk.vtkXMLPolyDataReader.__module__).vtkXMLPPolyDataReader()
        reader.SetFileName(str(file.resolve()))
        reader.Update()
        return pv.wrap(reader.GetOutput())
    try:
        return pv.read(file)
    except OSError as error:
        if "automatically read" not in str(error):
            raise
        raise SurfaceError(
            f"the extension {file.suffix!r} is unknown. Use PLY, OBJ, STL, OFF, GIFTI, XYZ, "
            "CSV, PCD, LAS, E57, NPY or a format that PyVista reads; for labels, from_labels."
        ) from error


def _blocks(data: object) -> list[pv.DataSet]:
    if isinstance(data, pv.MultiBlock | pv.PartitionedDataSet):
        return [leaf for block in data for leaf in _blocks(block)]
    return [data] if isinstance(data, pv.DataSet) else []


def as_polydata(block: pv.DataSet) -> pv.PolyData:
    """All the points in their own order, with their arrays and the outer faces."""
    if isinstance(block, pv.PolyData):
        lists = [block.GetVerts(), block.GetLines(), block.GetPolys(), block.GetStrips()]
    else:
        lists = [block.GetCells()] if isinstance(block, pv.UnstructuredGrid) else []
    for cells in filter(None, lists):
        check_corners(corners_of(cells), block.n_points, "Mend the cells.")
    if isinstance(block, pv.PolyData) and block.n_cells:
        block.points = np.array(block.points, dtype=np.float64)
        return block
    cloud = _with_outer_faces(block) if block.n_cells else make_polydata(block.points)
    cloud.GetPointData().DeepCopy(block.GetPointData())
    cloud.GetFieldData().DeepCopy(block.GetFieldData())
    return cloud


def _with_outer_faces(grid: pv.DataSet) -> pv.PolyData:
    try:
        skin = outside_of(grid)
    except SurfaceError as error:
        warn(f"Kept the points, but left out the faces. {error}")
        return make_polydata(grid.points)
    polygons = skin.GetPolys()
    if not polygons.GetNumberOfCells():
        return make_polydata(grid.points)
    sizes = np.diff(pv.convert_array(polygons.GetOffsetsArray()))
    corners = skin.point_data[IDS][corners_of(polygons)]
    cloud = make_polydata(grid.points, Faces(sizes, corners))
    if len(sizes) == skin.n_cells:
        for name in grid.cell_data:
            cloud.GetCellData().AddArray(skin.GetCellData().GetAbstractArray(name))
    return cloud


def _activate_normals(cloud: pv.PolyData) -> None:
    arrays = cloud.GetPointData()
    if arrays.GetNormals() is not None:
        return
    widths = {n: a.GetNumberOfComponents() for n in cloud.point_data if (a := arrays.GetArray(n))}
    scalars = [name for name, width in widths.items() if width == 1]
    for name, width in widths.items():
        if width == 3 and simplify(name) in ("normal", "normals"):
            cloud.point_data.active_normals_name = name
            return
    if triple := find_triple(scalars, NORMALS):
        normals = np.column_stack([cloud.point_data[scalars[k]] for k in triple]).astype(float)
        add_normals(cloud, normals)


def _check_sizes(file: Path) -> None:
    """Check the counts of points, cells and bytes, which VTK trusts."""
    extension = file.suffix.lower()
    if extension not in (".vtk", *_XML) or not file.is_file() or not file.stat().st_size:
        return
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        counts = (_LEGACY_COUNT if extension == ".vtk" else _XML_COUNT).findall(data)
        is_compressed = b"compressor=" in data[:1000]
        ratio = _MOST_ITEMS_A_COMPRESSED_BYTE if is_compressed else 1
        promised = max((int(count or 0) for pair in counts for count in pair), default=0)
        check_promise(promised, ratio * len(data), "points or cells")
        if extension in _XML and (tag := _APPENDED.search(data)):
            _check_appended(data, tag.end(), tag[1] == b"raw", is_compressed)


def _check_pieces(file: Path) -> None:
    """Check the files that an index brings in. Of a time series, only the first frame is read."""
    index = file.resolve()
    match file.suffix.lower():
        case ".pvd":
            names = [entry.path for entry in pv.PVDReader(index).active_datasets]
        case ".series":
            names = [pv.SeriesReader(index).active_dataset.name]
        case _:
            names = [index.name]
    pieces = {piece for name in names for piece in with_pieces(index.parent / name)}
    for piece in sorted(pieces - {index}):
        with naming(piece):
            _check_sizes(piece)


def _check_appended(data: mmap.mmap, start: int, is_raw: bool, is_compressed: bool) -> None:
    """Each array starts with its size, and must end before the next one or the file does."""
    markup = data[:start]
    order = ">" if re.search(rb"byte_order\s*=\s*.BigEndian", markup) else "<"
    word = np.dtype(order + ("u8" if re.search(rb"header_type\s*=\s*.UInt64", markup) else "u4"))
    closing = data.rfind(b"</AppendedData>", start)
    end = len(data) if closing < 0 else closing
    end -= 3 * (data[end - 3 : end] == b"\n  ")  # VTK indents the closing tag.
    places = sorted({min(start + int(offset), end) for offset in _OFFSET.findall(markup)})
    for place, following in pairwise([*places, end]):
        array = data[place:following] if is_raw else _from_base64(data[place:following])
        words = np.frombuffer(array, word, len(array) // word.itemsize)
        # Compressed data has the count of its blocks, two other numbers, and each block's size.
        count = 3 + sum(words[:1].tolist()) if is_compressed else 1
        check_promise(count * word.itemsize, len(array), "bytes in an array")
        size = count * word.itemsize + sum(words[3 if is_compressed else 0 : count].tolist())
        check_promise(size, len(array), "bytes in an array")


def _from_base64(text: bytes) -> bytes:
    """Decode runs that are padded one by one, as far as they have whole groups of four."""
    runs = re.findall(rb"[A-Za-z0-9+/]+=*", b"".join(text.split()))
    return b"".join(base64.b64decode(run[: len(run) // 4 * 4]) for run in runs)


def _check_ascii_ending(file: Path) -> None:
    """VTK's legacy reader makes up numbers at the end of a file, but stops at a word."""
    if file.suffix.lower() != ".vtk":
        return
    with file.open("rb") as stream:
        if not re.search(rb"(?im)^\s*ascii\s*$", stream.read(1000)):
            return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy.vtk"
        copy.write_bytes(file.read_bytes() + b"\nend_of_file\n")
        try:
            with vtk_errors_raised():
                pv.read(copy)
        except VtkError as error:
            # After complete data the word is merely an unknown keyword.
            if "reading ascii" in str(error).lower():
                raise
