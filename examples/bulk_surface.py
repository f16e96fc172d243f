"""A species on a cell's membrane, coupled to a finite-element field inside, in one PETSc solve.

Inside the unit ball Δc = 0. The membrane passes u - c inwards, so ∂c/∂n = u - c, and on it
-Δu + u + (u - c) = source. With the source 23xy, the solution is c = xy and u = 3xy.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from petsc4py import PETSc
from scipy.sparse import eye_array
from skfem.models.poisson import laplace, mass

import pyvista_sdcpse as sd
from pyvista_sdcpse import petsc
from pyvista_sdcpse.picture import draw_cloud


def solve(refinements):
    """The cloud, u on it, and the relative errors of c and u."""
    ball, element = skfem.MeshTet.init_ball(refinements), skfem.ElementTetP1()
    stiffness = laplace.assemble(skfem.Basis(ball, element))
    wall_mass = mass.assemble(skfem.FacetBasis(ball, element))
    nodes, wall = ball.p.T, ball.boundary_nodes()
    on_wall = eye_array(len(nodes), format="csr")[wall]

    # The membrane has points of its own, which need not match the mesh.
    points = np.random.default_rng(0).normal(size=(3 * len(wall), 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    membrane, identity = sd.Surface(points), eye_array(len(points))
    to_nodes = on_wall.T @ membrane.interpolation(nodes[wall]).to_scipy()
    to_points = sd.Surface(nodes[wall]).interpolation(points).to_scipy() @ on_wall

    blocks = [
        [stiffness + wall_mass, -wall_mass @ to_nodes],
        [-to_points, 2 * identity - membrane.laplace_beltrami().to_scipy()],
    ]
    mats = [[petsc.to_mat(block) for block in row] for row in blocks]
    mat = PETSc.Mat().createNest(mats, comm=PETSc.COMM_SELF)
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(mat)
    ksp.setTolerances(rtol=1e-10)
    ksp.getPC().setType("fieldsplit")  # each block has its own preconditioner
    ksp.getPC().setFieldSplitIS(*zip(("bulk", "membrane"), mat.getNestISs()[0], strict=True))
    ksp.setFromOptions()
    load = np.concatenate([np.zeros(len(nodes)), 23 * points[:, 0] * points[:, 1]])
    c, u = np.split(petsc.solve_ksp(ksp, load), [len(nodes)])

    exact = nodes[:, 0] * nodes[:, 1], 3 * points[:, 0] * points[:, 1]
    errors = [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip((c, u), exact, strict=True)]
    return points, u, errors


if __name__ == "__main__":
    levels = np.array([2, 3, 4])
    clouds, fields, errors = zip(*map(solve, levels), strict=True)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    draw_cloud(left, clouds[-1], fields[-1], label="u", view=(0.2, -0.4, 1), size=500)
    spacings = 0.5**levels
    right.loglog(spacings, errors, "o-", label=["c, inside", "u, on the membrane"])
    right.loglog(spacings, spacings**2, "k:", label="second order")
    right.minorticks_off()
    right.set_xticks(spacings, [f"1/{2**level}" for level in levels])
    right.set(xlabel="spacing", ylabel="relative error")
    right.legend()
    figure.savefig("bulk_surface.png", dpi=80)
