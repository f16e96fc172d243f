"""Distance from one point of a bumpy ball, along the surface."""

import matplotlib.pyplot as plt
import numpy as np
import pyvista as pv

from pyvista_sdcpse.picture import draw_cloud

directions = np.array(pv.Icosphere(nsub=6).points, float)
bumps = np.prod(np.sin(5 * directions), axis=1)
cloud = pv.PolyData(directions * (1 + 0.25 * bumps)[:, None])

source = cloud.find_closest_point((0.5, -1.0, 0.8))
distance = cloud.sdcpse.geodesic_distance(source)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
draw_cloud(left, cloud.points, distance, label="distance", view=(0, -1, 0.3), size=500)
draw_cloud(
    right, cloud.points, np.cos(2 * np.pi * distance / 0.2), label=None, view=(0, -1, 0.3), size=500
)
right.set_title("a ring every 0.2")
figure.savefig("geodesics.png", dpi=80)
