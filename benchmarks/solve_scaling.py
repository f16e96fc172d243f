"""How whole solves scale with the points and with the ranks, from a random sphere's bare points.

    python benchmarks/solve_scaling.py [--points 1000000] [--repeats 2] [size] [ranks]

Each solve runs in a process of its own, so that the peak memory is its own.
"""

import argparse
import tempfile
from pathlib import Path

from suite import whole_solves
from suite.harness import Bench
from suite.tables import table


def size(bench: Bench) -> str:
    rows = []
    for task in whole_solves.TASKS:
        small, large = (
            bench.run(whole_solves.serial, task=task, count=count)
            for count in (bench.size // 10, bench.size)
        )
        times = f"{small['seconds']:.2f}", f"{large['seconds']:.1f}"
        growth, memory = large["seconds"] / small["seconds"], large["bytes"] / bench.size
        rows.append([task, *times, f"{growth:.1f}", f"{memory:.0f}", f"{large['error']:.1e}"])
    sizes = f"Seconds, {bench.size // 10:,} points", f"Seconds, {bench.size:,}"
    return table(["Task", *sizes, "Growth", "Bytes a point", "Error"], rows)


def ranks(bench: Bench) -> str:
    rows = []
    for task in "poisson", "diffusion":
        one, two = (
            bench.run(whole_solves.shared, task=task, count=bench.size, ranks=count, threads=1)
            for count in (1, 2)
        )
        times = f"{one['seconds']:.1f}", f"{two['seconds']:.1f}"
        rows.append([task, *times, f"{one['seconds'] / two['seconds']:.2f}", f"{two['error']:.1e}"])
    return table(["Task", "Seconds on one rank", "On two", "Speed-up", "Error"], rows)


def main() -> None:
    parts = {"size": size, "ranks": ranks}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--points", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=2, help="the quickest counts")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.points, arguments.repeats, Path(), Path(folder), Path())
        for name in arguments.parts or parts:
            print(parts[name](bench), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
