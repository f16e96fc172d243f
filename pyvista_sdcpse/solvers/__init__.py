"""Linear systems, eigenproblems and time steps, on SciPy or PETSc, on one process or many.

An equation is written against a `Domain`. It solves with a `LinearSolver`, and keeps that with
the surface by `domain.cache.get(key, build)`.
"""
