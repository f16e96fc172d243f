"""A wind on a torus, split into its gradient, rotational and harmonic parts."""

import matplotlib.pyplot as plt
import numpy as np
import pyvista as pv

index = np.arange(8000)
u, v = 2 * np.pi * index / len(index), np.pi * (np.sqrt(5) - 1) * index
ring = 1 + 0.5 * np.cos(v)
cloud = pv.PolyData(np.column_stack([ring * np.cos(u), ring * np.sin(u), 0.5 * np.sin(v)]))
x, y, z = cloud.points.T
cloud["wind"] = np.column_stack([np.sin(3 * x) - 0.6 * y, np.sin(2.5 * x) + 0.6 * x, 0 * z])

parts = cloud.sdcpse.helmholtz("wind")

# Seen from above: the upper half, coloured by speed, with an arrow at some of its points.
top = np.flatnonzero(z > 0)
some = top[np.unique(np.round(cloud.points[top, :2] / 0.17), axis=0, return_index=True)[1]]
figure, panels = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
for axes, (name, field) in zip(
    panels, ({"wind": sum(parts)} | parts._asdict()).items(), strict=True
):
    speed = np.linalg.norm(field, axis=1)
    axes.scatter(x[top], y[top], 14, speed[top], cmap="YlGnBu", vmin=0, vmax=3)
    axes.quiver(x[some], y[some], *field[some, :2].T, pivot="middle", scale=16, width=0.005)
    axes.set(title=name, aspect="equal")
    axes.set_axis_off()
figure.savefig("helmholtz.png", dpi=80)
