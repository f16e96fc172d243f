"""The `cells` command: a label image in; surfaces, a table and a picture out."""

import warnings
from argparse import Namespace

import pyvista as pv

from ..atomic import atomic_path
from ..compiled.threads import map_threads, progress
from ..errors import SurfaceError, warn
from ..images.surfaces import SMOOTH, from_labels
from ..images.table import measure
from ..io.partitioned import COMPOSITE, write_composite
from ..io.writing import write
from ..picture import save_picture
from .outputs import vertical


def run_cells(arguments: Namespace) -> None:
    """Mesh and measure each label, and write what was asked for."""
    with progress(True):
        cells = from_labels(arguments.file, spacing=arguments.spacing, labels=arguments.labels)
        if not any(block.n_points for block in cells):
            raise SurfaceError(f"{arguments.file}: no label has a surface. Check the segmentation.")
        with warnings.catch_warnings(record=True) as caught:
            rows = map_threads(lambda b: measure(b, arguments.smoothing), list(cells), "Measuring")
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
