"""A wave of excitation on an ellipsoid runs three times as fast along its fibres as across them."""

import matplotlib.pyplot as plt
import numpy as np
import pyvista as pv

from pyvista_sdcpse.picture import draw_cloud

cloud = pv.PolyData(np.array(pv.Icosphere(nsub=5).points, float) * [1, 1, 1.3])
normals = cloud.sdcpse.normals()

# Helical fibres. They fade out at the poles, where they would have no direction.
around = np.cross([0, 0, 1], normals)
fibres = around + 0.7 * np.cross(normals, around)
fibres /= np.sqrt(np.sum(fibres**2, axis=1, keepdims=True) + 0.05)
diffusivity = 0.002 * (np.eye(3) + 8 * fibres[:, :, None] * fibres[:, None])

stimulus = np.linalg.norm(cloud.points - [0, -1, 0], axis=1) < 0.2
times = [0, 5, 10]
states = cloud.sdcpse.evolve(
    1.0 * stimulus,
    times,
    diffusivity=diffusivity,
    reaction=lambda t, u: 2 * u * (1 - u) * (u - 0.05),
    tolerance=1e-4,
)

figure, panels = plt.subplots(1, 3, figsize=(9, 3.8), layout="constrained")
for axes, time, state in zip(panels, times, states, strict=True):
    style = {"view": (0, -1, 0.1), "limits": (0, 1), "cmap": "inferno", "label": None, "size": 400}
    draw_cloud(axes, cloud.points, state, normals=normals, **style)
    axes.set_title(f"t = {time}")
figure.savefig("fibres.png", dpi=80)
