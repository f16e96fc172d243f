"""A Poisson problem on a hemisphere, with Dirichlet values and a PETSc `KSP` built by hand."""

import sys

import numpy as np
import pyvista as pv
from petsc4py import PETSc

from pyvista_sdcpse import petsc
from pyvista_sdcpse.picture import save_picture

# Random points on the upper hemisphere, and a ring on the equator.
inner = np.random.default_rng(0).normal(size=(10_000, 3))
inner[:, 2] = np.abs(inner[:, 2])
angle = np.linspace(0, 2 * np.pi, 300, endpoint=False)
points = np.vstack([inner, np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])])
cloud = pv.PolyData(points / np.linalg.norm(points, axis=1, keepdims=True))

# Two spherical harmonics, of degrees 4 and 1.
x, y, z = cloud.points.T
wave = 3 * z * (x**3 - 3 * x * y**2)
exact, rhs = wave + x / 2, -20 * wave - x

mat = cloud.sdcpse.laplace_beltrami().to_petsc()
boundary = np.flatnonzero(cloud.sdcpse.boundary()).astype(PETSc.IntType)
load, solution = petsc.to_vec(rhs), mat.createVecRight()
# The boundary's rows become u = exact, scaled like the other rows.
mat.zeroRowsColumns(boundary, mat.getDiagonal().sum() / cloud.n_points, petsc.to_vec(exact), load)

ksp = PETSc.KSP().create(PETSc.COMM_SELF)
ksp.setOperators(mat)
ksp.setType("gmres")  # the matrix is not symmetric, which rules out CG
ksp.getPC().setType("gamg")
ksp.setTolerances(rtol=1e-10)
ksp.setFromOptions()
ksp.solve(load, solution)
if ksp.getConvergedReason() < 0:
    sys.exit(f"The KSP diverged, for reason {ksp.getConvergedReason()}.")

u = petsc.to_array(solution)
print(f"{ksp.getIterationNumber()} iterations; largest error {np.abs(u - exact).max():.1e}.")
save_picture("poisson_ksp.png", cloud.points, u, view=(0.3, -1, 0.9), label="u")
