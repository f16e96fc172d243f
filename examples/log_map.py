"""A chessboard, placed on a bumpy ball by the logarithmic map."""

import matplotlib.pyplot as plt
import numpy as np
import pyvista as pv

from pyvista_sdcpse.picture import draw_cloud

directions = np.array(pv.Icosphere(nsub=7).points, float)
bumps = np.prod(np.sin(4 * directions), axis=1)
cloud = pv.PolyData(directions * (1 + 0.12 * bumps)[:, None])

coordinates = cloud.sdcpse.log_map(cloud.find_closest_point((0.1, -1.0, 0.3)))
squares = np.floor(coordinates / 0.15).sum(axis=1) % 2
texture = np.where(np.abs(coordinates).max(axis=1) < 0.6, squares, 0.3)

figure, axes = plt.subplots(figsize=(4.5, 4.5), layout="constrained")
draw_cloud(axes, cloud.points, texture, label=None, cmap="Blues", view=(0, -1, 0.3), size=500)
figure.savefig("log_map.png", dpi=90)
