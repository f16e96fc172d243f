"""Six vibration modes of a lobed ring, from bare points."""

import matplotlib.pyplot as plt
import numpy as np
import pyvista as pv

from pyvista_sdcpse.picture import draw_cloud

index = np.arange(8000)
u, v = 2 * np.pi * index / len(index), np.pi * (np.sqrt(5) - 1) * index
tube = 0.38 + 0.12 * np.cos(3 * u)
ring = 1 + tube * np.cos(v)
cloud = pv.PolyData(np.column_stack([ring * np.cos(u), ring * np.sin(u), tube * np.sin(v)]))

values, modes = cloud.sdcpse.eigenmodes(41)

figure, panels = plt.subplots(2, 3, figsize=(9, 5), layout="constrained")
for axes, k in zip(panels.flat, (1, 3, 6, 12, 24, 40), strict=True):
    draw_cloud(axes, cloud.points, modes[:, k], label=None, view=(0, -1, 1.3), size=400)
    axes.set_title(f"mode {k}: λ = {values[k]:.2f}")
figure.savefig("eigenmodes.png", dpi=80)
