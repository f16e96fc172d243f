"""Run under mpiexec by test_petsc_parallel.py, with a folder to write to."""

import sys

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import linalg, sparse
from test_petsc_helpers import ring, wave

import pyvista_sdcpse as sd
from pyvista_sdcpse import petsc

whole = sparse.block_diag([ring(70), ring(30, 1)], "csr")
mine = np.array_split(np.arange(100), PETSc.COMM_WORLD.size)[PETSc.COMM_WORLD.rank]
rows, field = whole[mine], wave(100)
mat = PETSc.Mat().createAIJ(
    [(len(mine), 100)] * 2, csr=(rows.indptr, rows.indices, rows.data), comm=PETSc.COMM_WORLD
)

solution = petsc.solve_ksp(petsc.create_ksp(mat), petsc.to_vec(field[mine], mat))
exact = np.linalg.pinv(whole.toarray(), 1e-12) @ field
np.testing.assert_allclose(petsc.to_array(solution), exact[mine], atol=1e-7)

for method in ("arkimex", "rk"):
    ts = petsc.create_ts(mat, 0.02, method=method, tolerance=1e-6)
    ts.setMonitor(petsc.TimeSeries(f"{sys.argv[1]}/heat.pvd", np.c_[mine, mine], every=1000))
    exact = linalg.expm(0.02 * whole.toarray()) @ field
    np.testing.assert_allclose(petsc.solve_ts(ts, field[mine]), exact[mine], atol=1e-4)

with pytest.raises(sd.SurfaceError, match="NaN"):
    petsc.solve_ts(ts, np.where(mine == 0, np.nan, 1.0))

if PETSc.COMM_WORLD.rank == 0:
    alone = petsc.solve_ksp(petsc.create_ksp(whole - sparse.eye_array(100)), np.ones(100))
    np.testing.assert_allclose(alone, -1, rtol=1e-7)
