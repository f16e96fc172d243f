"""The ways from raw points to a Laplacian or to mean curvature, and the job that times one.

A method imports its library and returns a function of the points. That function's result is
turned into numbers by a second call, with the test field, after the clock has stopped.
"""

import importlib.util
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .clouds import REAL, cloud, shapes
from .harness import Bench, NotMeasured, Result, fastest, peak_bytes

Method = Callable[[np.ndarray], Callable[[Any], np.ndarray]]
_KEPT: list[Any] = []  # Kokkos must outlive everything that pycompadre allocates


def _laplacian(order: int) -> Method:
    import pyvista as pv

    import pyvista_sdcpse  # noqa: F401

    return lambda points: pv.PolyData(points).sdcpse.laplace_beltrami(order=order).__matmul__


def _curvature(order: int) -> Method:
    import pyvista as pv

    import pyvista_sdcpse  # noqa: F401

    def build(points: np.ndarray) -> Any:
        mean = pv.PolyData(points).sdcpse.curvature(order=order)
        return lambda _: mean

    return build


def _robust_laplacian() -> Method:
    import robust_laplacian

    def build(points: np.ndarray) -> Any:
        stiffness, mass = robust_laplacian.point_cloud_laplacian(points)
        return lambda field: -(stiffness @ field) / mass.diagonal()

    return build


def _gmls(order: int) -> Method:
    import pycompadre

    _KEPT.append(pycompadre.KokkosParser())
    target, degree = pycompadre.TargetOperation.LaplacianOfScalarPointEvaluation, order + 1

    def build(points: np.ndarray) -> Any:
        gmls = pycompadre.GMLS(degree, 3, "QR", "MANIFOLD", "NO_CONSTRAINT", degree)
        helper = pycompadre.ParticleHelper(gmls)
        helper.generateKDTree(points)
        gmls.addTargets(target)
        helper.generateNeighborListsFromKNNSearchAndSet(points, degree, 2, 1.6)
        gmls.generateAlphas(len(points) // 20_000 + 1, False)
        # The helper does not keep its solver alive.
        return lambda field, _solver=gmls: helper.applyStencil(field, target)

    return build


def _apss() -> Method:
    import pymeshlab

    def build(points: np.ndarray) -> Any:
        meshes = pymeshlab.MeshSet()
        meshes.add_mesh(pymeshlab.Mesh(points))
        meshes.compute_normal_for_point_clouds()
        meshes.compute_curvature_and_color_apss_per_vertex(curvaturetype="Mean")
        found = meshes.current_mesh().vertex_scalar_array()
        # Its "Mean" is the sum of the principal curvatures. It is not faulted for their sign.
        return lambda _: np.abs(found) / 2

    return build


def _meshing() -> Method:
    import pyvista as pv
    from scipy.spatial import KDTree

    def build(points: np.ndarray) -> Any:
        mesh = pv.PolyData(points).reconstruct_surface()
        found = mesh.curvature()
        return lambda _: np.abs(found)[KDTree(mesh.points).query(points)[1]]

    return build


ORDER_2, ORDER_4, ORDER_6 = (f"Laplacian, order {order}" for order in (2, 4, 6))
CURVATURE_2, CURVATURE_4 = "Curvature, order 2", "Curvature, order 4"
ROBUST, GMLS = "robust_laplacian", "pycompadre GMLS, order 4"
APSS, MESHING = "pymeshlab APSS", "PyVista, meshing first"

# By name: the module that must be installed, and the method.
_METHODS: dict[str, tuple[str, Callable[[], Method]]] = {
    ORDER_2: ("pyvista", partial(_laplacian, 2)),
    ORDER_4: ("pyvista", partial(_laplacian, 4)),
    ORDER_6: ("pyvista", partial(_laplacian, 6)),
    CURVATURE_2: ("pyvista", partial(_curvature, 2)),
    CURVATURE_4: ("pyvista", partial(_curvature, 4)),
    ROBUST: ("robust_laplacian", _robust_laplacian),
    GMLS: ("pycompadre", partial(_gmls, 4)),
    APSS: ("pymeshlab", _apss),
    MESHING: ("pyvista", _meshing),
}


def timed(method: str, file: str) -> Result:
    """The job: seconds, peak bytes above the imports, and the relative RMS error."""
    warnings.simplefilter("ignore")
    build, arrays = _METHODS[method][1](), np.load(file)
    imports = peak_bytes()
    build(arrays["warm_up"])
    points = arrays["points"]
    start = time.perf_counter()
    result = build(points)
    seconds, peak = time.perf_counter() - start, peak_bytes() - imports
    error = None
    if "exact" in arrays:
        error = shapes.relative_rms(result(arrays.get("field")), arrays["exact"])
    return {"points": len(points), "seconds": seconds, "bytes": peak, "error": error}


def repeated(method: str, file: str) -> Result:
    """The job for a real cloud, which is its own warm-up: each needs different compiled code."""
    warnings.simplefilter("ignore")
    build, points, seconds = _METHODS[method][1](), np.load(file)["points"], []
    while len(seconds) < 2 or (len(seconds) < 8 and sum(seconds) < 3):
        seconds.append(fastest(lambda: build(points), 1))
    return {"points": len(points), "seconds": min(seconds)}


def measure(bench: Bench, method: str, kind: str, size: int = 0, **settings: Any) -> Result:
    """Time a method on a cloud, with the settings of `Bench.run`."""
    module = _METHODS[method][0]
    if importlib.util.find_spec(module) is None:
        raise NotMeasured(f"{module} is not installed")
    if kind in REAL:
        return bench.run(repeated, method=method, file=cloud(bench, kind), once=True)
    return bench.run(timed, method=method, file=cloud(bench, kind, size), **settings)
