"""E57 scans, through pye57's binding of libE57Format.

pye57's own `read_scan` drops normals and cannot read 16-bit colours.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from scipy.spatial.transform import Rotation

from ..errors import SurfaceError, warn
from .columns import Selection
from .polydata import table_to_polydata
from .table import CHUNK_ROWS, Table, as_declared, check_promise, library_errors, load_extra

_CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_NORMAL = ("nor:normalX", "nor:normalY", "nor:normalZ")
_COLOURS = {"colorRed": "red", "colorGreen": "green", "colorBlue": "blue"}

_Fields = dict[str, np.ndarray]


def read_e57(file: Path, columns: Selection) -> pv.PolyData:
    """Join all scans, each moved by its pose, without the points that are marked invalid."""
    pye57 = load_extra("pye57", "e57")
    with library_errors(), pye57.E57(str(file)) as image:
        headers = [image.get_header(number) for number in range(image.scan_count)]
        scans = [
            _place(_read_fields(pye57.libe57, image.image_file, header), header.node, number)
            for number, header in enumerate(headers)
            if header.point_count
        ]
    if not scans:
        return pv.PolyData()
    names = [name for name in scans[0] if all(name in scan for scan in scans)]
    if lost := {name for scan in scans for name in scan} - set(names):
        warn(f"{file}: left out fields that only some scans have: {', '.join(sorted(lost))}.")
    if len(scans) == 1:
        names.remove("scan")
    joined = [np.concatenate([scan[name] for scan in scans]) for name in names]
    return table_to_polydata(Table([_COLOURS.get(n, n) for n in names], joined), columns, file)


def _read_fields(libe57: Any, image_file: Any, header: Any) -> _Fields:
    prototype = libe57.StructureNode(header.points.prototype())
    kinds = {name: type(prototype[name]) for name in header.point_fields}
    numeric = (libe57.FloatNode, libe57.ScaledIntegerNode, libe57.IntegerNode)
    size = min(header.point_count, CHUNK_ROWS)
    buffers = {name: np.empty(size) for name, kind in kinds.items() if kind in numeric}
    targets = libe57.VectorSourceDestBuffer()
    for name, buffer in buffers.items():
        targets.append(libe57.SourceDestBuffer(image_file, name, buffer, size, True, True))
    chunks, reader = [], header.points.reader(targets)
    try:
        while count := reader.read():
            chunks.append({name: buffer[:count].copy() for name, buffer in buffers.items()})
    finally:
        reader.close()
    fields = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in buffers}
    for name, values in fields.items():
        check_promise(header.point_count, len(values), "points")
        if kinds[name] is libe57.IntegerNode:
            fields[name] = as_declared(values, np.dtype(np.int64))
    return fields


def _place(fields: _Fields, scan: Any, number: int) -> _Fields:
    """Turn a scan's own coordinates and normals into the file's common ones."""
    if set(_CARTESIAN) <= fields.keys():
        points = np.column_stack([fields.pop(name) for name in _CARTESIAN])
        invalid = fields.pop("cartesianInvalidState", np.zeros(len(points)))
    elif set(_SPHERICAL) <= fields.keys():
        from pye57.utils import convert_spherical_to_cartesian

        points = convert_spherical_to_cartesian(
            np.column_stack([fields.pop(n) for n in _SPHERICAL])
        )
        invalid = fields.pop("sphericalInvalidState", np.zeros(len(points)))
    else:
        raise SurfaceError(f"scan {number} has neither Cartesian nor spherical coordinates.")
    rotation, translation = _pose(scan)
    placed = dict(zip("xyz", (points @ rotation.T + translation).T, strict=True))
    if set(_NORMAL) <= fields.keys():
        normals = np.column_stack([fields.pop(name) for name in _NORMAL]) @ rotation.T
        placed |= zip(("nx", "ny", "nz"), normals.T, strict=True)
    placed |= fields | {"scan": np.full(len(points), number, np.int32)}
    return {name: values[invalid == 0] for name, values in placed.items()}


def _pose(scan: Any) -> tuple[np.ndarray, np.ndarray]:
    def part(name: str, components: str, default: list[float]) -> list[float]:
        if not (scan.isDefined("pose") and scan["pose"].isDefined(name)):
            return default
        return [scan["pose"][name][component].value() for component in components]

    quaternion = part("rotation", "xyzw", [0, 0, 0, 1])
    # Some programs write four zeros for no rotation.
    rotation = Rotation.from_quat(quaternion).as_matrix() if any(quaternion) else np.eye(3)
    return rotation, np.array(part("translation", "xyz", [0, 0, 0]))
