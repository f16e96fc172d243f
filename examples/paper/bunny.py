"""Mean curvature of the Stanford bunny (Stanford Computer Graphics Laboratory).

Give the path of a triangle mesh; without one, PyVista downloads the bunny.
"""

import sys

import numpy as np
import pyvista as pv
from matplotlib.figure import Figure
from pyvista import examples
from scipy.stats import spearmanr
from setups import BARE, DEFAULTS, PROPORTIONAL, published
from tables import print_table

import pyvista_sdcpse as sd
from pyvista_sdcpse.picture import draw_cloud

PAPER_SIZE = 2960


def both_sizes(path=None):
    """The mesh decimated to about the paper's size, and in full."""
    mesh = pv.read(path) if path else examples.download_bunny()
    if not isinstance(mesh, pv.PolyData) or not mesh.faces.size:
        sys.exit(f"{path} has no faces, which give the paper's kernel its normals. Give a mesh.")
    mesh = mesh.triangulate().clean()
    return mesh.decimate(1 - min(PAPER_SIZE / mesh.n_points, 1)), mesh


def mean_curvatures(mesh):
    """From the faces' normals, as the paper's kernel needs, and from the bare points."""
    points, spacing = mesh.points.astype(float), np.sqrt(mesh.area / mesh.n_points)
    runs = {
        PROPORTIONAL: {"normals": mesh.point_normals, **published(spacing, 2.9, 2)},
        DEFAULTS: {"normals": mesh.point_normals},
        BARE: {},
    }
    return {label: sd.Surface(points, **options).curvature() for label, options in runs.items()}


def agreement(mean, mesh):
    """The rank correlation with VTK's mean curvature, which comes from the faces."""
    return spearmanr(mean, mesh.curvature("mean"), nan_policy="omit").statistic


if __name__ == "__main__":
    figure, rows = Figure(figsize=(13, 7), layout="constrained"), []
    for plots, mesh in zip(figure.subplots(2, 3), both_sizes(*sys.argv[1:2]), strict=True):
        style = {"view": (0, 0, 1), "up": (0, 1, 0), "limits": np.array([-35, 35]) / mesh.length}
        for axes, (label, mean) in zip(plots, mean_curvatures(mesh).items(), strict=True):
            draw_cloud(axes, mesh.points, mean, normals=mesh.point_normals, size=500, **style)
            axes.set_title(f"{mesh.n_points:,} points, {label}")
            rows.append(
                {
                    "Points": f"{mesh.n_points:,}",
                    "Parameters": label,
                    "Median": f"{np.nanmedian(mean):.1f}",
                    "NaN": np.isnan(mean).sum(),
                    "Rank correlation with VTK": f"{agreement(mean, mesh):.2f}",
                }
            )
    print_table(rows)
    figure.savefig("bunny.png", dpi=70)
