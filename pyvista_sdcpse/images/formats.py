"""Read a 3D image with its place in space. VTK's readers drop it, or make up damaged voxels."""

import re
import zlib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..errors import SurfaceError, warn
from ..io.extras import load_extra
from ..io.table import library_errors, naming
from ..options import check_room

# Voxels by (z, y, x); as columns, the steps along x, y and z, 0 where unknown; the first centre.
Volume = tuple[np.ndarray, np.ndarray, np.ndarray]

_MICRONS = {"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}
_META_TYPES = {"CHAR": "b", "SHORT": "h", "INT": "i", "LONG_LONG": "q", "FLOAT": "f", "DOUBLE": "d"}


def read_image(file: Path) -> Volume:
    """Read a file by its extension."""
    if not (read := _READERS.get(Path(file.name.lower().removesuffix(".gz")).suffix)):
        raise SurfaceError(f"{file}: give one of {', '.join(_READERS)}, or a pyvista.ImageData.")
    with naming(file), library_errors():
        return read(file)


def _check_memory(shape: tuple[int, ...], itemsize: int) -> None:
    needed = np.prod(shape, dtype=float) * (itemsize + 4)  # with each voxel's label number
    check_room(needed, "the image that its header describes", "That is more than memory: crop it")


def _read_tiff(file: Path) -> Volume:
    with load_extra("tifffile", "images").TiffFile(file) as tiff:
        series, imagej = tiff.series[0], tiff.imagej_metadata or {}
        _check_memory(series.shape, series.dtype.itemsize)
        tiff.filehandle.seek(tiff.pages.next_page_offset)
        if tiff.filehandle.read(4) != bytes(4):  # tifffile would return the pages before it
            raise EOFError("a page is missing.")
        if series.ndim == 3 and series.axes[0] not in "ZQI":
            warn(f"{file}: took its axes {series.axes} for ZYX. Check that it holds slices.")
        sizes, units = [0.0] * 3, ["µm"] * 3
        if tiff.is_ome:
            pixels = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")[0]
            sizes = [float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "XYZ"]
            units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
        elif "unit" in imagej or "spacing" in imagej:
            sizes = [*(1 / each for each in series.keyframe.resolution), imagej.get("spacing", 0)]
            units = [imagej.get(f"{axis}unit", imagej.get("unit", "")) for axis in "xyz"]
        scales = np.array([_MICRONS.get(unit, 1) for unit in units])
        return series.asarray(), np.diag(sizes * scales / scales[0]), np.zeros(3)


def _read_mrc(file: Path) -> Volume:
    mrcfile = load_extra("mrcfile", "images")
    with mrcfile.open(file, header_only=True) as mrc:
        header, sizes = mrc.header, np.array(mrc.voxel_size.item())
    _check_memory((header.nx, header.ny, header.nz), 4)
    steps = np.diag(sizes)[:, np.array([header.mapc, header.mapr, header.maps]) - 1]
    origin, start = np.array(header.origin.item()), [header.nxstart, header.nystart, header.nzstart]
    return mrcfile.read(file), steps, origin if origin.any() else steps @ start


def _read_nifti(file: Path) -> Volume:
    image = load_extra("nibabel", "images").load(file)
    header, affine, sizes = image.header, image.affine, image.header["pixdim"][1:4]
    _check_memory(image.shape, image.get_data_dtype().itemsize)
    if not (header["sform_code"] or header["qform_code"]):
        affine = np.diag([*sizes, 1]) * (header["xyzt_units"] > 0 or (sizes != 1).any())
    return np.asarray(image.dataobj).T, affine[:3, :3], affine[:3, 3]


def _read_nrrd(file: Path) -> Volume:
    nrrd = load_extra("nrrd", "images")
    _check_memory((header := nrrd.read_header(str(file)))["sizes"], 4)
    steps = header.get("space directions", np.diag(header.get("spacings", np.zeros(3))))
    return nrrd.read(str(file))[0].T, steps.T, header.get("space origin", np.zeros(3))


def _read_meta_image(file: Path) -> Volume:
    with file.open("rb") as stream:
        header, source, _ = re.split(rb"ElementDataFile *= *([^\r\n]*)", stream.read(2**16))

    def field(names: str, default: str = "") -> str:
        found = re.search(rf"(?m)^\s*(?:{names})\s*=(.*)", header.decode("latin-1"))
        return found[1].strip().upper() if found else default

    kind, shape = field("ElementType")[4:], tuple(map(int, field("DimSize").split()[::-1]))
    dtype = np.dtype(_META_TYPES.get(kind) or _META_TYPES[kind[1:]].upper())
    dtype = dtype.newbyteorder(">" if field(r"\w+ByteOrderMSB") == "TRUE" else "<")
    _check_memory(shape, dtype.itemsize)
    data = (file if source == b"LOCAL" else file.parent / source.decode()).read_bytes()
    data = data[data.index(b"\n", len(header)) + 1 :] if source == b"LOCAL" else data
    data = zlib.decompress(data) if field("CompressedData") == "TRUE" else data
    axes = np.array(field("TransformMatrix|Orientation", "1 0 0 0 1 0 0 0 1").split(), float)
    sizes = np.array(field("ElementSpacing", field("ElementSize", "0")).split(), float)
    origin = np.array(field("Offset|Position|Origin", "0 0 0").split(), float)
    return np.frombuffer(data, dtype).reshape(shape), axes.reshape(3, 3).T * sizes, origin


_READERS = {
    **dict.fromkeys([".tif", ".tiff"], _read_tiff),
    **dict.fromkeys([".mrc", ".map", ".rec"], _read_mrc),
    ".nii": _read_nifti,
    **dict.fromkeys([".nrrd", ".nhdr"], _read_nrrd),
    **dict.fromkeys([".mha", ".mhd"], _read_meta_image),
}
