"""Linear systems and time steps, on SciPy or PETSc."""
