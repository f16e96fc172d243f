"""The strongest routes through other libraries that install with pip, from the same raw input."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from .harness import CORES

EULER_STEPS = 20


def fan_matrices(points: np.ndarray) -> tuple[Any, Any]:
    """Stiffness and mass, by libigl on potpourri3d's local triangulations."""
    import igl
    import potpourri3d

    fans = potpourri3d.PointCloudLocalTriangulation(points).get_local_triangulation().reshape(-1, 3)
    fans = fans[fans[:, 0] >= 0].astype(np.int64)
    return -igl.cotmatrix(points, fans) / 3, igl.massmatrix(points, fans) / 3


def _factorised(matrix: Any) -> Callable[[np.ndarray], np.ndarray]:
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def laplacian(points: np.ndarray) -> Any:
    stiffness, mass = fan_matrices(points)
    return diags_array(-1 / mass.diagonal()) @ stiffness


def poisson(points: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    stiffness, mass = fan_matrices(points)
    return _factorised(stiffness + mass)(-(mass @ rhs))


def diffusion(points: np.ndarray, field: np.ndarray, time: float) -> np.ndarray:
    stiffness, mass = fan_matrices(points)
    solve = _factorised(mass + time / EULER_STEPS * stiffness)
    for _ in range(EULER_STEPS):
        field = solve(mass @ field)
    return field


def eigenvalues(points: np.ndarray, count: int) -> np.ndarray:
    stiffness, mass = fan_matrices(points)
    inverse = LinearOperator(stiffness.shape, _factorised(stiffness + mass), dtype=float)
    return np.sort(eigsh(stiffness, count, mass, sigma=-1, OPinv=inverse)[0])


def stiffness(points: np.ndarray, faces: np.ndarray) -> Any:
    import igl

    return -igl.intrinsic_delaunay_cotmatrix(points, faces)[0]


def normals(points: np.ndarray) -> np.ndarray:
    import small_gicp

    cloud = small_gicp.PointCloud(points)
    small_gicp.estimate_normals(cloud, small_gicp.KdTree(cloud, CORES), num_threads=CORES)
    return cloud.normals()[:, :3]


def curvature(points: np.ndarray) -> np.ndarray:
    import pymeshlab

    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(points))
    meshes.compute_normal_for_point_clouds()
    meshes.compute_curvature_and_color_apss_per_vertex(curvaturetype="Mean")
    return meshes.current_mesh().vertex_scalar_array() / 2  # its "Mean" is the sum
