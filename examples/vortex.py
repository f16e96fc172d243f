"""Vortices on a frog's liver merge as the flow decays."""

import matplotlib.pyplot as plt
import numpy as np
from pyvista import examples

import pyvista_sdcpse as sd
from pyvista_sdcpse.picture import draw_cloud

tissues = examples.load_frog_tissues()
liver = 1.0 * (tissues.active_scalars == 10)
tissues.clear_data()
tissues["liver"] = liver
coarse = tissues.extract_subset(tissues.extent, rate=(3, 3, 2))
mesh = coarse.gaussian_smooth(radius_factor=3, std_dev=2).contour([0.5]).extract_largest()
surface = sd.Surface(mesh.points, faces=mesh.regular_faces)

stream = surface.smooth(np.random.default_rng(0).normal(size=mesh.n_points), fwhm=22.0)
start = np.cross(surface.normals(), surface.gradient() @ stream)
start /= np.sqrt(np.mean(np.sum(start**2, axis=1)))
times = [0, 40, 160]
states = surface.navier_stokes(start, times, viscosity=0.05)

figure, panels = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for axes, time, state in zip(panels, times, states, strict=True):
    style = {"faces": mesh.regular_faces, "label": None, "size": 400}
    draw_cloud(axes, surface.points, surface.curl() @ state, **style)
    axes.set_title(f"Vorticity at t = {time}")
figure.savefig("vortex.png", dpi=80)
