"""Raw points to a Laplacian, and to curvature, on real scans and on the vertices of real meshes."""

import warnings

import numpy as np

from .clouds import REAL, cloud
from .harness import Bench
from .methods import APSS, CURVATURE_2, ORDER_2, ROBUST, measure
from .tables import table


def laplacian(bench: Bench) -> str:
    import pyvista_sdcpse as sd

    rows = []
    for file, name in REAL.items():
        with warnings.catch_warnings(action="ignore", category=sd.SurfaceWarning):
            report = sd.Surface(np.load(cloud(bench, file))["points"]).report()
        shares = f"{report.n_smoothed / report.n_points:.0%}", f"{report.low_order.mean():.0%}"
        rows.append([name, report.n_points, *shares, *_race(bench, file, ORDER_2, ROBUST)])
    header = ["Cloud", "Points", "Smoothed", "Low-order rows", "Seconds", f"{ROBUST}, seconds"]
    return table([*header, "Times as fast"], rows)


def curvature(bench: Bench) -> str:
    rows = [[name, *_race(bench, file, CURVATURE_2, APSS)] for file, name in REAL.items()]
    return table(["Cloud", "Seconds", f"{APSS}, seconds", "Times as fast"], rows)


def _race(bench: Bench, file: str, *methods: str) -> tuple[float, float, float]:
    ours, peer = (measure(bench, method, file)["seconds"] for method in methods)
    return ours, peer, peer / ours
