"""Triangles for random points of a wavy sheet with two holes."""

import matplotlib.pyplot as plt
import numpy as np

import pyvista_sdcpse as sd

x, y = np.random.default_rng(0).uniform((-1.5, -1), (1.5, 1), (1800, 2)).T
kept = (np.hypot(x + 0.65, y) > 0.42) & (np.hypot(x - 0.7, y - 0.1) > 0.32)
points = np.column_stack([x, y, 0.25 * np.sin(2 * x) * np.cos(2 * y)])[kept]

surface = sd.Surface(points)
triangles, boundary = surface.triangles(), surface.boundary()

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.3), layout="constrained")
x, y, z = points.T
left.scatter(x, y, 6, z)
right.tripcolor(x, y, triangles, z, edgecolors="white", linewidth=0.3)
right.scatter(x[boundary], y[boundary], 8, "crimson")
left.set(title=f"{len(points):,} bare points, coloured by height", aspect=1)
right.set(title=f"{len(triangles):,} triangles, and the boundary", aspect=1)
for axes in left, right:
    axes.set(xlim=(-1.55, 1.55), ylim=(-1.05, 1.05))
    axes.set_axis_off()
figure.savefig("triangles.png", dpi=80)
