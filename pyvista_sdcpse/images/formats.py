"""A 3D image of labels with its place in space, from an array, a dataset or a file.

VTK's readers drop the place, or make up damaged voxels.
"""

import os
import re
import zlib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from ..io.table import library_errors, load_extra, naming
from ..options import check_room, real_array

# Voxels by (z, y, x); as columns, the steps along x, y and z, 0 where unknown; the first centre.
Volume = tuple[np.ndarray, np.ndarray, np.ndarray]

_MICRONS = {"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}
_META_TYPES = {"CHAR": "b", "SHORT": "h", "INT": "i", "LONG_LONG": "q", "FLOAT": "f", "DOUBLE": "d"}


def label_image(image: object, spacing: object) -> Volume:
    """The image as a `Volume` of whole numbers, all of whose steps are known."""
    sizes = real_array(1 if spacing is None else spacing, "spacing")
    if sizes.shape not in ((), (3,)) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise SurfaceError(f"spacing must be three positive lengths (x, y, z), not {spacing!r}.")
    if isinstance(image, str | os.PathLike):
        voxels, steps, origin = _read_image(Path(image).expanduser())
    elif isinstance(image, pv.ImageData):
        voxels, steps, origin = _of_dataset(image)
    else:
        voxels, steps, origin = np.asarray(image), np.eye(3), np.zeros(3)
    voxels = voxels.squeeze()
    if voxels.ndim != 3 or not voxels.size or voxels.dtype.kind not in "biuf":
        raise SurfaceError(
            f"Labels must be integers in a 3D stack, not {voxels.dtype} of shape {voxels.shape}. "
            "Give one time and channel, as a (z, y, x) array, an ImageData or a path."
        )
    if _is_grey(voxels):
        raise SurfaceError("The image has grey levels or probabilities. Threshold it first.")
    lengths = np.linalg.norm(steps, axis=0)
    known = np.isfinite(lengths) & (lengths > 0)
    steps, lengths = np.where(known, steps, np.eye(3)), np.where(known, lengths, 1)
    if not abs(np.linalg.det(steps / lengths)) > 1e-3:
        raise SurfaceError("The image's axes do not span space. Mend its direction matrix.")
    if spacing is None and (axes := ", ".join(np.array([*"xyz"])[~known])):
        warn(f"{image} has no spacing along {axes}, so 1 is taken. Give spacing= for x, y and z.")
    return voxels, steps if spacing is None else steps / lengths * sizes, origin


def _of_dataset(image: pv.ImageData) -> Volume:
    if image.active_scalars is None or image.active_scalars.ndim > 1:
        raise SurfaceError("Choose an array with one label a voxel, by set_active_scalars().")
    on_cells = image.active_scalars_info.association == pv.FieldAssociation.CELL
    shape = np.maximum(np.array(image.dimensions[::-1]) - on_cells, 1)
    steps, corner = np.hsplit(image.index_to_physical_matrix[:3], [3])
    origin = corner[:, 0] + steps @ (np.array(image.extent[::2]) + on_cells / 2)
    return np.asarray(image.active_scalars).reshape(shape), steps, origin


def _is_grey(voxels: np.ndarray) -> bool:
    """Whether there are fractions, or many values that often last for a single voxel."""
    if voxels.dtype.kind == "f" and not (np.isfinite(voxels) & (voxels == voxels.round())).all():
        return True
    rows = np.moveaxis(voxels, np.argmax(voxels.shape), 0)  # a cell may well be one slice thick
    steps = (rows[1:] != rows[:-1]) & (rows[1:] != 0) & (rows[:-1] != 0)
    fleeting = np.count_nonzero(steps[1:] & steps[:-1])
    return bool(fleeting > max(steps.sum() / 4, 200)) and len(np.unique(rows[1:][steps])) > 12


def _read_image(file: Path) -> Volume:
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
