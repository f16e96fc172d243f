"""How the cost depends on the cloud's size, order and noise, and on the threads."""

from .harness import CORES, Bench, NotMeasured
from .methods import CURVATURE_2, ORDER_2, ORDER_4, ROBUST, measure
from .tables import table


def clouds(bench: Bench) -> str:
    full, tenth, rows = bench.size, bench.size // 10, []
    base = measure(bench, ORDER_2, "torus", full)
    for title, kind, size in [
        ("Smaller", "torus", tenth),
        ("Larger", "torus", 5 * full),
        ("In random order", "shuffled torus", full),
        ("Noisy", "noisy torus", full),
        ("Noisy and smaller", "noisy torus", tenth),
    ]:
        run = measure(bench, ORDER_2, kind, size)
        count, seconds = run["points"], run["seconds"]
        ratio = seconds / count / (base["seconds"] / base["points"])
        rows.append([title, count, seconds, ratio, run["bytes"] / count])
    ours, peer = (
        measure(bench, each, "noisy torus", full)["seconds"] for each in (ORDER_2, ROBUST)
    )
    return (
        table(["Torus", "Points", "Seconds", "Relative time a point", "Bytes a point"], rows)
        + f"\n\nOn the full-size noisy torus, that is {peer / ours:.1f} times as fast as {ROBUST}."
    )


def threads(bench: Bench) -> str:
    if CORES < 2:
        raise NotMeasured("there is only one core")
    rows = []
    for method, kind in (ORDER_2, "torus"), (ORDER_4, "torus"), (CURVATURE_2, "ellipsoid"):
        one, many = (measure(bench, method, kind, bench.size, threads=n) for n in (1, CORES))
        rows.append([method, one["seconds"], one["seconds"] / many["seconds"]])
    return table(["Method", "Seconds on 1 thread", f"Speed-up on {CORES} threads"], rows)
