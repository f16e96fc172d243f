"""One surface for each label."""

import os

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike
from scipy import ndimage
from threadpoolctl import threadpool_limits

from ..compiled.threads import map_threads
from ..errors import SurfaceError, warn
from ..surface import Surface
from .formats import label_image
from .meshing import mesh_mask

# The field array that tells the accessor not to smooth a surface again.
SMOOTH = "sdcpse_smooth"


def from_labels(
    image: pv.ImageData | ArrayLike | str | os.PathLike[str],
    *,
    spacing: ArrayLike | None = None,
    labels: ArrayLike | None = None,
) -> pv.MultiBlock:
    """The smooth surface of each label in a segmented image.

    Parameters
    ----------
    image : pyvista.ImageData, (z, y, x) array, or path
        Whole numbers, where 0 is the background. A file may be TIFF (ImageJ or OME), MRC, NIfTI,
        NRRD or MetaImage.
    spacing : (3,) array, optional
        A voxel's size along x, y and z, in that order. By default the image's own; 1 for an array.
    labels : int or sequence of int, optional
        The labels to mesh. By default all but 0.

    Returns
    -------
    pyvista.MultiBlock
        A `PolyData` for each label, in ascending order and named by the label, wound outward. Its
        field array `cut` is 1 if the image's edge leaves it open, and `resolved` is 0 if it is too
        thin to have a shape. The point array `resolved_piece` says that for each of its pieces.
    """
    voxels, steps, origin = label_image(image, spacing)
    # Only where the value changes: sorting all the voxels would take far longer.
    values = np.union1d(voxels[0], voxels[1:][voxels[1:] != voxels[:-1]])
    numbers = np.empty(voxels.shape, np.min_scalar_type(len(values)))
    for plane, given in zip(numbers, voxels, strict=True):
        plane[:] = np.searchsorted(values, given) + 1
    boxes = dict(zip(map(int, values), enumerate(ndimage.find_objects(numbers), 1), strict=True))
    boxes.pop(0, None)
    wanted = list(boxes) if labels is None else sorted(set(np.array(labels, object).flat))
    if missing := [label for label in wanted if label not in boxes]:
        raise SurfaceError(f"The image has no label {missing[0]!r}. Its first are {[*boxes][:9]}.")
    if not boxes:
        warn("The image is 0 everywhere, so there are no surfaces. Check the segmentation.")

    def surface(label: int) -> pv.PolyData:
        number, box = boxes[label]
        box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in box)
        corner = origin + steps @ [side.start for side in box[::-1]]
        block = _mesh_in_space((numbers[box] == number).T, steps, corner)
        block.field_data["label"] = [int(label)]
        return block

    with threadpool_limits(1, "blas"):  # its own threads would fight ours, at six times the cost
        blocks = map_threads(surface, wanted, "Fitting surfaces")
    return pv.MultiBlock(dict(zip(map(str, map(int, wanted)), blocks, strict=True)))


def _mesh_in_space(mask: np.ndarray, steps: np.ndarray, corner: np.ndarray) -> pv.PolyData:
    sizes = np.linalg.norm(steps, axis=0)
    sizes = np.round(sizes / sizes.min(), 5)  # some formats hold them in single precision
    # Turn the mask by its own content, so that the way in which a file holds it changes nothing.
    profiles = [mask.sum(axis=others).tolist() for others in ((1, 2), (0, 2), (0, 1))]
    flips = np.array([profile[::-1] < profile for profile in profiles])
    order = sorted(range(3), key=lambda k: (sizes[k], min(profiles[k], profiles[k][::-1])))
    turned = np.flip(mask, tuple(np.flatnonzero(flips))).transpose(order)
    points, triangles, resolved = mesh_mask(turned, sizes[order])
    corner = corner + steps @ (flips * np.subtract(mask.shape, 1))
    steps = np.where(flips, -steps, steps)[:, order]
    triangles = triangles[:, ::-1] if np.linalg.det(steps) < 0 else triangles
    block = pv.PolyData.from_regular_faces(corner + points @ steps.T, triangles, deep=True)
    if ndimage.label(~np.pad(mask, 1))[1] > 1:  # without normals, a cavity is taken for a solid
        normals = Surface(block.points, faces=triangles, smoothing=None).normals()
        wound = block.compute_normals(consistent_normals=False).point_data.active_normals
        block.point_data.active_normals = normals * np.sign(np.vecdot(normals, wound))[:, None]
    block.point_data.set_array(resolved.astype(np.uint8), "resolved_piece")
    is_cut = mask.sum() > mask[1:-1, 1:-1, 1:-1].sum()
    block.field_data.update({"cut": [int(is_cut)], "resolved": [int(resolved.any())], SMOOTH: [1]})
    return block
