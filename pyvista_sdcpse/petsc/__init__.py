"""Operators as PETSc matrices, and configured solvers for them.

Importing this package does not import petsc4py, and so does not start MPI.
"""

from .arrays import to_array, to_mat, to_vec
from .ksp import create_ksp, solve_ksp
from .series import TimeSeries
from .states import load, save
from .ts import create_ts, solve_ts

__all__ = [
    "TimeSeries",
    "create_ksp",
    "create_ts",
    "load",
    "save",
    "solve_ksp",
    "solve_ts",
    "to_array",
    "to_mat",
    "to_vec",
]
