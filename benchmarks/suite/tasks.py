"""What is timed: each task's route through the package and through a peer, and its error."""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import eigs

import pyvista_sdcpse as sd

from . import peers
from .clouds import TORUS_AREA, Arrays, generated, shapes
from .harness import Result, peak_bytes

MODES, TIME = 50, 0.05
_WARM_UP = 30_000  # points: enough to load the code that large problems run
_PATIENCE = 2.0  # seconds after which a route that has run twice is not repeated

relative_rms = shapes.relative_rms


class Task(NamedTuple):
    """Two routes from a cloud's arrays to a result, whose error is taken after the clock stops."""

    ours: Callable[[Arrays], Any]
    peer: Callable[[Arrays], Any] | None
    error: Callable[[Arrays, Any], float | None]


def _surface(cloud: Arrays, **options: Any) -> sd.Surface:
    return sd.Surface(cloud["points"], faces=cloud.get("faces"), **options)


def heat(points: np.ndarray, t: float) -> np.ndarray:
    """On the unit sphere. It has several modes, since one alone needs few Krylov vectors."""
    x, y, z = points.T
    parts = {2: x, 6: 5 * x * y, 12: 10 * x * y * z, 20: (35 * z**4 - 30 * z**2 + 3) / 4}
    return sum(np.exp(-value * t) * part for value, part in parts.items())


def _laplacian_error(cloud: Arrays, operator: Any) -> float | None:
    """Against a closed form; or of the first eigenvalues, against those of a model's own faces."""
    if "rhs" in cloud:
        return relative_rms(operator @ cloud["field"], cloud["rhs"])
    if "model" not in cloud:
        return None
    import igl

    used, faces = np.unique(cloud["model"], return_inverse=True)
    mesh = cloud["points"][used], faces.reshape(-1, 3)
    areas = igl.massmatrix(*mesh).diagonal()
    found = operator.to_scipy() if isinstance(operator, sd.Operator) else operator
    exact = diags_array(1 / areas) @ igl.cotmatrix(*mesh)
    return relative_rms(*(_lowest(areas.sum() * csr_array(each)) for each in (found, exact)))


def _lowest(laplacian: csr_array) -> np.ndarray:
    """Ten eigenvalues of a surface of unit area, without the zeros of pieces and repeats."""
    kept = laplacian.diagonal() != 0
    values = np.sort(eigs(-laplacian[kept][:, kept].tocsc(), 24, sigma=-1)[0].real)
    return values[values > 1e-3][:10]


def _normal_error(cloud: Arrays, found: np.ndarray) -> float | None:
    if "normals" not in cloud:
        return None
    return np.sqrt(3 * np.mean(np.cross(found, cloud["normals"]) ** 2))


def _energy_error(cloud: Arrays, stiffness: Any) -> float:
    """On the torus, the integral of |grad z|² is half the area."""
    z = cloud["points"][:, 2]
    return abs(z @ (stiffness @ z) / (TORUS_AREA / 2) - 1)


def _spectrum_error(cloud: Arrays, values: np.ndarray) -> float:
    degree = np.sqrt(np.arange(MODES)).astype(int)
    return relative_rms(values, degree * (degree + 1.0))


TASKS = {
    "laplacian": Task(
        lambda c: _surface(c).laplace_beltrami(),
        lambda c: peers.laplacian(c["points"]),
        _laplacian_error,
    ),
    "order 4": Task(lambda c: _surface(c, order=4).laplace_beltrami(), None, _laplacian_error),
    "normals": Task(
        lambda c: _surface(c).normals(), lambda c: peers.normals(c["points"]), _normal_error
    ),
    "curvature": Task(
        lambda c: _surface(c).curvature(),
        lambda c: peers.curvature(c["points"]),
        lambda c, found: relative_rms(np.abs(found), c["mean"]) if "mean" in c else None,
    ),
    "stiffness": Task(
        lambda c: _surface(c).stiffness_and_mass()[0],
        lambda c: peers.stiffness(c["points"], c["faces"]),
        _energy_error,
    ),
    "weak form": Task(lambda c: _surface(c).weak_form().stiffness, None, _energy_error),
    "poisson": Task(
        lambda c: _surface(c).solve_poisson(-21 * shapes.y40(c["points"]), screening=1.0),
        lambda c: peers.poisson(c["points"], -21 * shapes.y40(c["points"])),
        lambda c, found: relative_rms(found, shapes.y40(c["points"])),
    ),
    "diffusion": Task(
        lambda c: _surface(c).diffuse(heat(c["points"], 0), TIME),
        lambda c: peers.diffusion(c["points"], heat(c["points"], 0), TIME),
        lambda c, found: relative_rms(found, heat(c["points"], TIME)),
    ),
    "modes": Task(
        lambda c: _surface(c).eigenmodes(MODES)[0],
        lambda c: peers.eigenvalues(c["points"], MODES),
        _spectrum_error,
    ),
}


def _timed(task: Task, route: Callable[[Arrays], Any], cloud: Arrays, judge: bool = True) -> Result:
    start, busy = time.perf_counter(), time.process_time()
    found = route(cloud)
    seconds, busy, peak = time.perf_counter() - start, time.process_time() - busy, peak_bytes()
    measures = {"seconds": seconds, "cores": busy / seconds, "bytes": peak}
    return measures | {"points": len(cloud["points"]), "error": judge and task.error(cloud, found)}


def race(task: str, files: list[str], repeats: int) -> Result:
    """The job for both routes. They take turns, so that a slow spell hits both."""
    warnings.simplefilter("ignore")
    chosen, results = TASKS[task], []
    for file in files:
        cloud, runs = dict(np.load(file)), ([], [])
        for _ in range(repeats):
            for route, done in zip(chosen[:2], runs, strict=True):
                if len(done) < 2 or sum(run["seconds"] for run in done) < _PATIENCE:
                    done.append(_timed(chosen, route, cloud, judge=not done))
        quickest = (min(done, key=lambda run: run["seconds"]) for done in runs)
        results.append([a | {"error": b[0]["error"]} for a, b in zip(quickest, runs, strict=True)])
    return {"seconds": 0.0, "races": results}


def alone(task: str, kind: str, files: list[str]) -> Result:
    """The job for our route on growing clouds, with the peak memory above that of loaded code."""
    warnings.simplefilter("ignore")
    chosen, imports = TASKS[task], peak_bytes()
    chosen.ours(generated(kind, _WARM_UP))
    runs = [_timed(chosen, chosen.ours, dict(np.load(file))) for file in files]
    return {"seconds": 0.0, "runs": [run | {"bytes": run["bytes"] - imports} for run in runs]}
