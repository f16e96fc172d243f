"""A cell's curvatures, and its row in the table."""

import numpy as np
import pyvista as pv

from ..compiled.components import components
from ..surface import Surface


def measure(block: pv.PolyData, smoothing: float | None) -> dict[str, float]:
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
