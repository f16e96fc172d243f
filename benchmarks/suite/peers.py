"""Raw points to a Laplacian, and to curvature, against the other libraries on generated clouds."""

from .harness import CORES, Bench, NotMeasured
from .methods import (
    APSS,
    CURVATURE_2,
    CURVATURE_4,
    GMLS,
    MESHING,
    ORDER_2,
    ORDER_4,
    ROBUST,
    measure,
)
from .tables import table

# The slower peers get smaller clouds, by these factors, or they would take most of the run.
_FOR_APSS, _FOR_SLOWEST = 5, 50


def laplacian(bench: Bench) -> str:
    cases = [(method, bench.size) for method in (ORDER_2, ORDER_4, ROBUST)]
    cases += [(method, _smallest(bench)) for method in (ORDER_4, GMLS)]
    return _compare(bench, "torus", cases)


def curvature(bench: Bench) -> str:
    cases = [(method, bench.size) for method in (CURVATURE_2, CURVATURE_4)]
    cases += [(method, bench.size // _FOR_APSS) for method in (CURVATURE_2, APSS)]
    cases += [(method, _smallest(bench)) for method in (CURVATURE_2, MESHING)]
    return _compare(bench, "ellipsoid", cases)


def headline(bench: Bench) -> str:
    """The README's table, from the same runs as the full ones."""
    rows = []
    for task, ours, peer, kind, size in [
        ("Laplacian of a raw range scan", ORDER_2, ROBUST, "bun000.ply", 0),
        ("Curvature of the same scan", CURVATURE_2, APSS, "bun000.ply", 0),
        ("Laplacian of a torus", ORDER_2, ROBUST, "torus", bench.size),
        ("Curvature of an ellipsoid", CURVATURE_2, APSS, "ellipsoid", bench.size // _FOR_APSS),
    ]:
        own, other = (measure(bench, method, kind, size) for method in (ours, peer))
        ratio = f"{other['seconds'] / own['seconds']:.1f} times as fast as {peer}"
        rows.append([task, own["points"], own["seconds"], ratio])
    return table([f"From bare points, on {CORES} cores", "Points", "Seconds", "Speed"], rows)


def _smallest(bench: Bench) -> int:
    return max(bench.size // _FOR_SLOWEST, 1000)


def _compare(bench: Bench, kind: str, cases: list[tuple[str, int]]) -> str:
    rows, absent = [], ""
    for method, size in cases:
        try:
            run = measure(bench, method, kind, size)
        except NotMeasured as reason:
            absent += f"\n\nNot measured: {reason}."
            continue
        error = f"{run['error']:.1e}"
        rows.append([method, run["points"], run["seconds"], run["bytes"] / 1e6, error])
    return table(["Method", "Points", "Seconds", "Peak MB", "Error"], rows) + absent
