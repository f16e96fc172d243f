"""Measure speed, memory and error against the peers, and print the tables of docs/performance.md.

pip install -r benchmarks/requirements.txt
python benchmarks/run.py --update-docs
python benchmarks/run.py laplacian solves --size 200000
"""

import argparse
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from suite import hardware, limits, projection, races, ranks, reading, scaling, startup
from suite.clouds import REAL
from suite.harness import ROOT, Bench, JobError, NotMeasured
from suite.tables import paste

PARTS = {
    "hardware": hardware.report,
    "laplacian": partial(races.by_cloud, "laplacian"),
    "curvature": partial(races.by_cloud, "curvature"),
    "normals": partial(races.by_cloud, "normals"),
    "meshes": partial(races.by_cloud, "stiffness"),
    "solves": races.solves,
    "picture": races.picture,
    "headline": races.headline,
    "scaling": scaling.report,
    "startup": startup.report,
    "reading": reading.report,
    "ranks": ranks.report,
    "projection": projection.report,
    "kernel": limits.kernel,
    "product": limits.product,
    "instructions": startup.instructions,
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"by default all: {', '.join(PARTS)}")
    add("--size", type=int, default=1_000_000, help="points; the other sizes are in proportion")
    add("--repeats", type=int, default=5, help="runs of a short measurement; the fastest counts")
    add("--data", type=Path, default=ROOT.parent / "shared/data", help="the real clouds' folder")
    add("--update-docs", action="store_true", help="write the results into docs/ and the README")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    if arguments.size < 10_000 or arguments.repeats < 1:
        parser.error("--size must be at least 10000, and --repeats at least 1")
    if absent := [name for name in REAL if not (arguments.data / name).exists()]:
        parser.error(f"{arguments.data} lacks {', '.join(absent)}; give their folder with --data")
    return arguments


def main() -> int:
    arguments, start, failed = parse(), time.perf_counter(), []
    pictures = ROOT / "docs/images" if arguments.update_docs else Path()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.size, arguments.repeats, arguments.data, Path(scratch), pictures)
        for name in arguments.parts or PARTS:
            try:
                text = PARTS[name](bench)
            except (NotMeasured, JobError) as error:
                print(f"{name}: {error}", file=sys.stderr)
                failed.append(name)
                continue
            print(f"### {name}\n\n{text}\n", flush=True)
            print(f"{time.perf_counter() - start:.0f} s so far.\n", file=sys.stderr)
            if arguments.update_docs:
                page = "README.md" if name == "headline" else "docs/performance.md"
                paste(ROOT / page, name, text)
    if failed:
        print(
            f"These parts failed, and their tables are as they were: {' '.join(failed)}",
            file=sys.stderr,
        )
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
