"""Raw points to a Laplacian, and to curvature, against the other libraries."""

from .harness import Bench, NotMeasured, Result
from .methods import (
    APSS,
    CURVATURE_2,
    CURVATURE_4,
    GMLS,
    MESHING,
    ORDER_2,
    ORDER_4,
    QUICK_APSS,
    ROBUST,
    measure,
)
from .tables import Report, Target, table

Case = tuple[str, str, int]  # method, cloud, size


def laplacian(bench: Bench) -> Report:
    full, fifth, bunny = ("torus", bench.size), ("torus", bench.size // 5), ("bunny", 0)
    cases = [(method, *full) for method in (ORDER_2, ORDER_4, ROBUST)]
    cases += [(method, *fifth) for method in (ORDER_2, ORDER_4, ROBUST, GMLS)]
    cases += [(method, *bunny) for method in (ORDER_2, ROBUST)]
    text, results = _compare(bench, cases)
    targets = []
    for method, cloud, least in [
        (ORDER_2, full, 10),
        (ORDER_4, full, 3),
        (ORDER_2, fifth, 5),
        (ORDER_2, bunny, 4),
    ]:
        if peer := results.get((ROBUST, *cloud)):
            place = f"{cloud[1]:,} points" if cloud[1] else "the bunny"
            ratio = peer["seconds"] / results[method, *cloud]["seconds"]
            targets.append(Target(f"{method}, {place}: speed over {ROBUST}'s", ratio, least))
    ours = results[ORDER_2, *full]
    memory = ours["bytes"] / ours["points"]
    return text, [*targets, Target(f"{ORDER_2}: peak bytes a point", memory, most=1000)]


def curvature(bench: Bench) -> Report:
    full = "ellipsoid", bench.size
    cases = [(method, *full) for method in (CURVATURE_2, CURVATURE_4, APSS, QUICK_APSS)]
    # At the full size, meshing would take longer than all the rest.
    text, results = _compare(bench, [*cases, (MESHING, "ellipsoid", bench.size // 20)])
    ours, peers = results[CURVATURE_2, *full], [results[c] for c in results if c not in cases[:2]]
    if (APSS, *full) not in results:
        return text, []
    speed = min(map(_microseconds, peers)) / _microseconds(ours)
    error = ours["error"] / min(peer["error"] for peer in peers)
    return text, [
        Target(f"{CURVATURE_2}: speed over the fastest peer's", speed, 3),
        Target(f"{CURVATURE_2}: error over the most accurate peer's", error, most=1),
    ]


def _microseconds(result: Result) -> float:
    return 1e6 * result["seconds"] / result["points"]


def _compare(bench: Bench, cases: list[Case]) -> tuple[str, dict[Case, Result]]:
    results, rows, absent = {}, [], []
    for case in cases:
        try:
            found = results[case] = measure(bench, *case)
        except NotMeasured as reason:
            absent.append(f"\n\nNot measured: {reason}.")
            continue
        cost = found["seconds"], _microseconds(found), found["bytes"] / 1e6
        error = None if found["error"] is None else f"{found['error']:.1e}"
        rows.append([*case[:2], found["points"], *cost, error])
    header = ["Method", "Cloud", "Points", "Seconds", "µs a point", "Peak MB", "Error"]
    return table(header, rows) + "".join(dict.fromkeys(absent)), results
