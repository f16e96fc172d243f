"""The `cells` command: a label image in; surfaces, a table and a picture out."""

import warnings
from argparse import Namespace

import numpy as np
import pyvista as pv

from ..atomic import atomic_path
from ..compiled.components import components
from ..compiled.threads import map_threads, progress
from ..errors import SurfaceError, warn
from ..images.surfaces import SMOOTH, from_labels
from ..io.partitioned import COMPOSITE, write_composite
from ..io.writing import write
from ..picture import save_picture
from ..surface import Surface
from .outputs import vertical


def run_cells(arguments: Namespace) -> None:
    """Mesh and measure each label, and write what was asked for."""
    with progress(True):
        cells = from_labels(arguments.file, spacing=arguments.spacing, labels=arguments.labels)
        if not any(block.n_points for block in cells):
            raise SurfaceError(f"{arguments.file}: no label has a surface. Check the segmentation.")
        with warnings.catch_warnings(record=True) as caught:
            rows = map_threads(lambda b: _measure(b, arguments.smoothing), list(cells), "Measuring")
    if caught:
        warn(f"{caught[0].message} (This is the first of {len(caught)} warnings on single cells.)")
    cut, resolved = (sum(row[mark] for row in rows) for mark in ("cut", "resolved"))
    print(f"Labels: {len(rows)}. Cut by the edge: {cut}. Not resolved: {len(rows) - resolved}.")
    if arguments.table:
        lines = (rows[0], *(row.values() for row in rows))
        with atomic_path(arguments.table) as scratch:
            scratch.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    is_composite = arguments.output.suffix.lower() in COMPOSITE
    if arguments.png or not is_composite:
        mesh = pv.PolyData().append_polydata(*cells)
        mesh.field_data.clear()  # each cell has its own label and marks
        mesh.field_data[SMOOTH] = [1]
    if is_composite:
        write_composite(dict(zip(cells.keys(), cells, strict=True)), arguments.output)
    else:
        write(mesh, arguments.output)
    if arguments.png:
        name = f"{arguments.type}_curvature"
        style = {"faces": mesh.regular_faces, "view": arguments.view, "up": vertical(arguments)}
        save_picture(arguments.png, mesh.points, mesh[name], label=name.replace("_", " "), **style)
    print("Wrote", *filter(None, (arguments.output, arguments.table, arguments.png)))


def _measure(block: pv.PolyData, smoothing: float | None) -> dict[str, float]:
    """Add the point arrays to a block, and return its row. What it cannot have is NaN."""
    measures = "area volume sphericity mean_curvature curvature_spread bending_energy genus"
    row = {"label": block.field_data["label"][0]} | dict.fromkeys(measures.split(), np.nan)
    row |= {mark: block.field_data[mark][0] for mark in ("cut", "resolved")}
    if not block.n_points:
        return row
    points, faces, arrays = np.asarray(block.points), block.regular_faces, block.point_data
    surface = Surface(points, faces=faces, normals=arrays.active_normals, smoothing=smoothing)
    for kind in "mean", "gaussian", "maximum", "minimum":
        arrays[f"{kind}_curvature"] = surface.curvature(kind)
    arrays["label"] = np.full(len(points), row["label"])
    a, b, c = (points - points[0])[faces.T]
    normals = np.cross(b - a, c - a)
    areas = np.bincount(faces.ravel(), np.repeat(np.linalg.norm(normals, axis=1) / 6, 3))
    row["area"] = areas.sum()
    if not row["cut"]:
        row["volume"] = (a * normals).sum() / 6
        row["sphericity"] = np.cbrt(36 * np.pi * row["volume"] ** 2) / row["area"]
        pieces = components(faces[:, :2].ravel(), faces[:, 1:].ravel(), len(points)).max() + 1
        row["genus"] = pieces - (len(points) - len(faces) // 2) // 2
    # Each speck would add as much bending energy as the whole cell has.
    areas[arrays["resolved_piece"] < row["resolved"]] = 0
    curvature = np.asarray(arrays["mean_curvature"])
    row["mean_curvature"] = mean = np.average(curvature, weights=areas)
    row["curvature_spread"] = np.average((curvature - mean) ** 2, weights=areas) ** 0.5
    row["bending_energy"] = areas @ curvature**2
    return row
