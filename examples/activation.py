"""The activation map of a ventricle, with slanted fibres and a scar."""

import matplotlib.pyplot as plt
import numpy as np
import pyvista as pv

from pyvista_sdcpse.picture import draw_cloud

points = np.array(pv.Icosphere(nsub=6).points, float) * (25, 25, 45)  # in millimetres
wall = pv.PolyData(points[points[:, 2] < 20])

normals = wall.sdcpse.normals()
around = np.cross((0, 0, 1), normals)
fibres = around + 0.8 * np.cross(normals, around)
fibres /= np.maximum(np.linalg.norm(fibres, axis=1, keepdims=True), 1e-12)
speed = 0.2 * np.eye(3) + 0.4 * fibres[:, :, None] * fibres[:, None]  # in mm/ms
speed[np.linalg.norm(wall.points - (8, -23, 0), axis=1) < 7] = 0

sites = [wall.find_closest_point(place) for place in ((-8, -18, -26), (-16, -18, 14))]
time = wall.sdcpse.arrival_time(sites, speed=speed, start=[0, 40])

figure, axes = plt.subplots(figsize=(5, 4.5), layout="constrained")
bands = np.where(np.isfinite(time), np.floor(time / 10) * 10, np.nan)
draw_cloud(
    axes,
    wall.points,
    bands,
    label="activation time in ms",
    limits=(0, 150),
    cmap="magma",
    view=(0, -1, 0),
    size=500,
)
figure.savefig("activation.png", dpi=90)
