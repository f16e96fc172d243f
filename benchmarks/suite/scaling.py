"""How the order-2 Laplacian's cost depends on the size, the input's order and the threads."""

from .harness import CORES, Bench, NotMeasured
from .methods import CURVATURE_2, ORDER_2, ORDER_4, measure
from .tables import Report, Target, table


def size(bench: Bench) -> Report:
    sizes = bench.size // 2, bench.size, 5 * bench.size
    runs = [measure(bench, ORDER_2, "torus", count) for count in sizes]
    rows = [
        [n, seconds, 1e6 * seconds / n, peak / 1e6, peak / n]
        for n, seconds, peak in ((run["points"], run["seconds"], run["bytes"]) for run in runs)
    ]
    span = f"from {sizes[0]:,} to {sizes[-1]:,} points"
    return table(["Points", "Seconds", "µs a point", "Peak MB", "Bytes a point"], rows), [
        Target(f"Growth of {name} {span}", runs[-1][key] / runs[0][key], most=12)
        for name, key in [("time", "seconds"), ("memory", "bytes")]
    ]


def input_order(bench: Bench) -> Report:
    scan, random = (
        measure(bench, ORDER_2, kind, bench.size)["seconds"] for kind in ("torus", "shuffled torus")
    )
    text = table(["Order of the input", "Seconds"], [["Scan", scan], ["Random", random]])
    return text, [Target("Time in random order over that in scan order", random / scan, most=1.25)]


def threads(bench: Bench) -> Report:
    if CORES < 2:
        raise NotMeasured("there is only one core")
    rows = []
    for method, kind in (ORDER_2, "torus"), (ORDER_4, "torus"), (CURVATURE_2, "ellipsoid"):
        one, two = (measure(bench, method, kind, bench.size, threads=n)["seconds"] for n in (1, 2))
        rows.append([method, one, two, one / two])
    text = table(["Method", "Seconds, 1 thread", "2 threads", "Speed-up"], rows)
    return text, [Target(f"{ORDER_2}: speed-up on two threads", rows[0][-1], 1.7)]
