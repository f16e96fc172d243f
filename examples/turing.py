"""Turing spots grow from noise on a torus, by Schnakenberg's reaction. Writes an animation."""

import numpy as np
import pyvista as pv
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

import pyvista_sdcpse  # noqa: F401
from pyvista_sdcpse.picture import draw_cloud

# A golden-angle spiral, which slows down on the torus's outside to keep the density even.
index, table = np.arange(3000), np.linspace(0, 2 * np.pi, 200)
across = np.interp(2 * np.pi * index / len(index), table + 0.45 * np.sin(table), table)
around = np.pi * (3 - np.sqrt(5)) * index
radius = 1 + 0.45 * np.cos(across)
cloud = pv.PolyData(
    np.column_stack([radius * np.cos(around), radius * np.sin(around), 0.45 * np.sin(across)])
)
a, b = 0.1, 0.9


def reaction(t, fields):
    activator, substrate = fields.T
    conversion = activator**2 * substrate
    return np.column_stack([a - activator + conversion, b - conversion])


start = np.random.default_rng(0).normal([a + b, b / (a + b) ** 2], 0.05, (cloud.n_points, 2))
times = np.linspace(0, 33, 12)
states = cloud.sdcpse.evolve(
    start, times, diffusivity=[0.003, 0.06], reaction=reaction, tolerance=1e-4
)

figure = Figure(figsize=(4.8, 3.6), dpi=100, layout="constrained")
axes = figure.add_subplot()
style = {"normals": cloud.sdcpse.normals(), "view": (1, 0, 1), "label": None, "size": 480}


def draw(frame):
    axes.clear()
    draw_cloud(axes, cloud.points, states[frame, :, 0], limits=(0.3, 2.8), **style)
    axes.set_title(f"t = {times[frame]:.0f}")


FuncAnimation(figure, draw, len(times)).save("turing.gif", PillowWriter(fps=4))
