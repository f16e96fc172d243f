"""A dumbbell under mean-curvature flow: its neck pinches off, and a dye gathers there."""

import matplotlib.pyplot as plt
import numpy as np
import pyvista as pv

import pyvista_sdcpse as sd
from pyvista_sdcpse.picture import draw_cloud

# A profile turned about the x axis, with a point for each equal share of the area.
s = np.cos(np.linspace(np.pi, 0, 2000))
x, radius = 2 * s, (0.35 + 1.2 * s**2) * np.sqrt(1 - s**2)
area = np.cumsum(radius * np.hypot(np.gradient(x), np.gradient(radius)))
index = np.arange(1500)
x, radius = (np.interp((index + 0.5) / len(index), area / area[-1], along) for along in (x, radius))
angle = np.pi * (np.sqrt(5) - 1) * index
start = pv.PolyData(np.column_stack([x, radius * np.cos(angle), radius * np.sin(angle)]))
start["dye"] = np.ones(start.n_points)

try:
    end = start.sdcpse.flow("mean_curvature", 0.1, fields="dye", tolerance=1e-3)
except sd.FlowError as error:
    print(error)
    end = error.state

figure, panels = plt.subplots(1, 2, figsize=(10, 2.6), layout="constrained")
for axes, cloud, time in zip(panels, (start, end), (0, end.field_data["time"][0]), strict=True):
    label = "dye" if time else None
    draw_cloud(
        axes, cloud.points, cloud["dye"], label=label, limits=(1, 4), view=(0, -1, 0.2), size=500
    )
    axes.set_title(f"t = {time:.3f}, {cloud.n_points:,} points")
figure.savefig("moving_surface.png", dpi=80)
