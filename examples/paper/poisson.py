"""Poisson's equation on the circle and on the sphere, by PETSc's GMRES."""

import numpy as np
from setups import circle, sphere, y40
from studies import converge, present_studies

CIRCLE_SIZES = [256, 512, 1024, 2048, 4096]
# The error at order 4 wavers with the Fibonacci lattice, so a slope needs many clouds.
SPHERE_SIZES = [round(4000 * 2 ** (k / 2)) for k in range(11)]


def circle_error(surface, spacing):
    """The solution is sin 2θ, and is given at (1, 0)."""
    exact = 2 * surface.points.prod(axis=1)
    return surface.solve_poisson(-4 * exact, dirichlet=([0], 0.0), backend="petsc") - exact


def sphere_error(surface, spacing):
    """The solution is Y₄₀, and is given along the great circle x = 0."""
    exact, fixed = y40(surface.points), np.abs(surface.points[:, 0]) < spacing / 2
    found = surface.solve_poisson(-20 * exact, dirichlet=(fixed, exact[fixed]), backend="petsc")
    return found - exact


if __name__ == "__main__":
    cases = {
        "Circle, order 2": converge(circle, circle_error, CIRCLE_SIZES, 2),
        "Sphere, order 2": converge(sphere, sphere_error, SPHERE_SIZES, 2),
        "Sphere, order 4": converge(sphere, sphere_error, SPHERE_SIZES, 4),
    }
    present_studies(cases, "poisson.png")
