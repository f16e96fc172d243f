"""Mean and Gaussian curvature of a beaded trefoil knot, from bare points."""

import matplotlib.pyplot as plt
import numpy as np
import pyvista as pv

from pyvista_sdcpse.picture import draw_cloud

# A tube of varying radius about the knot, in the frame of its tangent and the z axis.
index = np.arange(60_000)
s, around = 2 * np.pi * index / len(index), np.pi * (np.sqrt(5) - 1) * index
knot = np.column_stack(
    [np.sin(s) + 2 * np.sin(2 * s), np.cos(s) - 2 * np.cos(2 * s), -np.sin(3 * s)]
)
tangent = np.roll(knot, -1, axis=0) - np.roll(knot, 1, axis=0)
side = np.cross(tangent, [0, 0, 1])
top = np.cross(side, tangent)
side, top = (axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in (side, top))
ring = np.cos(around)[:, None] * side + np.sin(around)[:, None] * top
cloud = pv.PolyData(knot + (0.42 + 0.08 * np.cos(24 * s))[:, None] * ring)

figure, panels = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
for axes, kind in zip(panels, ("mean", "gaussian"), strict=True):
    curvature = cloud.sdcpse.curvature(kind)
    draw_cloud(axes, cloud.points, curvature, label=f"{kind} curvature", view=(0, -0.3, 1))
figure.savefig("curvature.png", dpi=90)
