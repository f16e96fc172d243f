"""Measure speed, memory and error against the peers, and print the tables of docs/performance.md.

pip install -r benchmarks/requirements.txt
python benchmarks/run.py
python benchmarks/run.py laplacian stages --size 200000
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from suite import accuracy, hardware, limits, peers, projection, ranks, scaling, stages, startup
from suite.harness import ROOT, Bench, JobError, NotMeasured
from suite.tables import Target, paste, targets_table

PARTS = {
    "hardware": hardware.report,
    "laplacian": peers.laplacian,
    "curvature": peers.curvature,
    "accuracy": accuracy.report,
    "size": scaling.size,
    "order": scaling.input_order,
    "threads": scaling.threads,
    "ranks": ranks.report,
    "stages": stages.report,
    "kernel": limits.kernel,
    "product": limits.product,
    "startup": startup.report,
    "instructions": startup.instructions,
    "projection": projection.report,
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"by default all: {', '.join(PARTS)}")
    add("--size", type=int, default=1_000_000, help="points; the other sizes are in proportion")
    add("--repeats", type=int, default=3, help="runs of a short measurement; the fastest counts")
    add("--bunny", type=Path, default=ROOT.parent / "shared/data/stanford-bunny.obj")
    add("--update-docs", action="store_true", help="write the tables and the picture into docs/")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    if arguments.size < 10_000 or arguments.repeats < 1:
        parser.error("--size must be at least 10000, and --repeats at least 1")
    return arguments


def main() -> int:
    arguments, start, failed = parse(), time.perf_counter(), False
    pictures = ROOT / "docs/images" if arguments.update_docs else Path()
    targets: list[Target] = []

    def show(name: str, text: str) -> None:
        print(f"### {name}\n\n{text}\n", flush=True)
        if arguments.update_docs:
            paste(ROOT / "docs/performance.md", name, text)

    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.size, arguments.repeats, arguments.bunny, Path(scratch), pictures)
        for name in arguments.parts or PARTS:
            try:
                text, reached = PARTS[name](bench)
            except NotMeasured as reason:
                text, reached = f"Not measured: {reason}.", []
            except JobError as error:
                print(f"The part {name} failed: {error}", file=sys.stderr)
                failed = True
                continue
            show(name, text)
            targets += reached
    # The summary of some parts must not replace that of all.
    arguments.update_docs &= not arguments.parts
    if targets:
        show("targets", targets_table(targets))
    print(f"The run took {time.perf_counter() - start:.0f} s.", file=sys.stderr)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
