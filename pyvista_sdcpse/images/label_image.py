"""An array, a dataset or a file as checked labels, with the size and the place of the voxels."""

import os
from pathlib import Path

import numpy as np
import pyvista as pv

from ..errors import SurfaceError, warn
from ..options import real_array
from .formats import Volume, read_image


def label_image(image: object, spacing: object) -> Volume:
    """The image as a `Volume` of whole numbers, all of whose steps are known."""
    sizes = real_array(1 if spacing is None else spacing, "spacing")
    if sizes.shape not in ((), (3,)) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise SurfaceError(f"spacing must be three positive lengths (x, y, z), not {spacing!r}.")
    if isinstance(image, str | os.PathLike):
        voxels, steps, origin = read_image(Path(image).expanduser())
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
