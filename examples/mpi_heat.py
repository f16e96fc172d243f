"""Heat flow on a torus over MPI ranks, none of which starts with the whole cloud.

mpiexec -n 2 python examples/mpi_heat.py
"""

import matplotlib.pyplot as plt
import numpy as np
import pyvista as pv
from mpi4py import MPI

from pyvista_sdcpse import petsc

world = MPI.COMM_WORLD

# Each rank makes its own piece, as it might read its own file. Pieces need not be compact.
count = 12_000
index = np.arange(world.rank, count, world.size)
u, v = 2 * np.pi * index / count, np.pi * (np.sqrt(5) - 1) * index
radius = 1 + 0.4 * np.cos(v)
piece = pv.PolyData(np.column_stack([radius * np.cos(u), radius * np.sin(u), 0.4 * np.sin(v)]))
piece["hot"] = 1.0 * (np.sin(3 * u + v) > 0.8)

share = piece.sdcpse.distribute(pieces=True)
stepper = petsc.create_ts(share.laplace_beltrami(), t=0.01, method="rk", tolerance=1e-5)
heat = share.gather(petsc.solve_ts(stepper, share.scatter("hot")))

points = share.gather(share.scatter(piece.points))
owners = share.gather(petsc.to_vec(np.full(len(share.points), world.rank), stepper.getSolution()))
if world.rank == 0:
    figure, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
    top = points[:, 2] > 0
    for axis, title, values, colors in zip(
        axes, ("Owning rank", "Heat at t = 0.01"), (owners, heat), ("Set2", "inferno"), strict=True
    ):
        axis.scatter(*points[top, :2].T, c=values[top], s=14, cmap=colors)
        axis.set(title=title, aspect="equal")
        axis.set_axis_off()
    figure.savefig("mpi_heat.png", dpi=80)
