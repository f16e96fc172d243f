"""An Aliev-Panfilov wave runs three times as fast along an ellipsoid's fibres as across them."""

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
diffusivity = 0.001 * (np.eye(3) + 8 * fibres[:, :, None] * fibres[:, None])


def aliev_panfilov(t, state):
    potential, recovery = state.T
    excitation = 8 * potential * (potential - 0.15) * (1 - potential) - potential * recovery
    pace = 0.002 + 0.2 * recovery / (potential + 0.3)
    return np.column_stack([excitation, -pace * (recovery + 8 * potential * (potential - 1.15))])


stimulus = np.linalg.norm(cloud.points - [0, -1, 0], axis=1) < 0.2
times = [5, 15, 35]
states = cloud.sdcpse.evolve(
    np.column_stack([stimulus, 0 * stimulus]),
    times,
    diffusivity=[diffusivity, 0],  # the recovery does not diffuse
    reaction=aliev_panfilov,
    tolerance=1e-3,
)
assert states[..., 0].min() > -0.05

figure, panels = plt.subplots(1, 3, figsize=(9, 3.8), layout="constrained")
for axes, time, state in zip(panels, times, states, strict=True):
    style = {"view": (0, -1, 0.1), "limits": (0, 1), "cmap": "inferno", "label": None, "size": 400}
    draw_cloud(axes, cloud.points, state[:, 0], normals=normals, **style)
    axes.set_title(f"t = {time}")
figure.savefig("fibres.png", dpi=80)
