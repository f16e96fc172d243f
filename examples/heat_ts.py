"""Heat on a scan, with a PETSc `TS` built by hand.

    python heat_ts.py [SCAN]

Without a file, it simulates an airborne scan of hills. Open `heat_ts.pvd` in ParaView.
"""

import sys

import numpy as np
import pyvista as pv
from petsc4py import PETSc

import pyvista_sdcpse as sd
from pyvista_sdcpse import petsc
from pyvista_sdcpse.picture import save_picture

if len(sys.argv) > 1:
    cloud = sd.read(sys.argv[1])
else:
    rng = np.random.default_rng(0)
    x, y = np.mgrid[-1:1:70j, -1:1:90j].reshape(2, -1) + rng.normal(0, 0.004, (2, 6300))
    z = 0.2 * np.sin(4 * x) * np.cos(3 * y) + rng.normal(0, 0.0002, 6300)
    cloud = pv.PolyData(np.column_stack([x, y, z]))

# Three hot spots. Nothing flows through the boundary, and unusable points stay cold.
usable, area = ~cloud.sdcpse.report().unusable, cloud.sdcpse.integrate(np.ones(cloud.n_points))
spots = np.random.default_rng(3).choice(cloud.points[usable], 3)
squared = np.sum((cloud.points[:, None] - spots) ** 2, axis=2).min(axis=1)
start = np.where(usable, np.exp(-squared / (0.004 * area)), 0.0)

mat = cloud.sdcpse.laplace_beltrami().to_petsc()
ts = PETSc.TS().create(PETSc.COMM_SELF)
ts.setRHSFunction(lambda ts, t, u, rate: mat.mult(u, rate), mat.createVecLeft())
# An implicit method shifts its Jacobian in place, so that is a copy which is filled anew.
ts.setRHSJacobian(lambda ts, t, u, jacobian, _: mat.copy(jacobian), mat.copy())
ts.setType("bdf")
ts.setTolerances(rtol=1e-4, atol=1e-4)
ts.setTimeStep(1e-6 * area)
ts.setMaxTime(0.005 * area)
ts.setMaxSteps(10_000)
ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
ts.setMonitor(petsc.TimeSeries("heat_ts.pvd", cloud, name="heat", every=5))
ts.setFromOptions()

state = petsc.to_vec(start)
ts.solve(state)
if ts.getConvergedReason() != PETSc.TS.ConvergedReason.CONVERGED_TIME:
    sys.exit(f"The TS stopped at t = {ts.getTime():.3g}.")

heat = petsc.to_array(state)
kept = cloud.sdcpse.integrate(heat) / cloud.sdcpse.integrate(start)
print(f"{ts.getStepNumber()} steps kept {kept:.2%} of the heat.")
normals = cloud.sdcpse.normals()
save_picture("heat_ts.png", cloud.points, heat, normals=normals, label="heat", cmap="inferno")
