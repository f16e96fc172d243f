"""How whole solves scale with the points and with the ranks, from a random sphere's bare points.

    python benchmarks/solve_scaling.py [--points 1000000] [--repeats 2] [size] [ranks]

Each solve runs in a process of its own, so that the peak memory is its own.
"""

import argparse
import tempfile
from pathlib import Path

from suite import whole_solves
from suite.harness import Bench


def size(bench: Bench) -> None:
    print(
        f"| Task | Seconds, {bench.size // 10:,} points | Seconds, {bench.size:,} | Growth |",
        end="",
    )
    print(" Bytes a point | Error |")
    print("|---" * 6 + "|")
    for task in whole_solves.TASKS:
        small, large = (
            bench.run(whole_solves.serial, task=task, count=count)
            for count in (bench.size // 10, bench.size)
        )
        times = f"{small['seconds']:.2f} | {large['seconds']:.1f}"
        growth, memory = large["seconds"] / small["seconds"], large["bytes"] / bench.size
        print(
            f"| {task} | {times} | {growth:.1f} | {memory:.0f} | {large['error']:.1e} |", flush=True
        )


def ranks(bench: Bench) -> None:
    print("\n| Task | Seconds on one rank | On two | Speed-up | Error |")
    print("|---" * 5 + "|")
    for task in "poisson", "diffusion":
        one, two = (
            bench.run(whole_solves.shared, task=task, count=bench.size, ranks=count, threads=1)
            for count in (1, 2)
        )
        cells = (
            f"{one['seconds']:.1f} | {two['seconds']:.1f} | {one['seconds'] / two['seconds']:.2f}"
        )
        print(f"| {task} | {cells} | {two['error']:.1e} |", flush=True)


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
            parts[name](bench)


if __name__ == "__main__":
    main()
