"""Run the paper's experiments. Each prints tables, and writes a picture to the current folder."""

import argparse
import re
import subprocess
import sys
import time
from pathlib import Path

from PIL import Image

FOLDER = Path(__file__).resolve().parent
DOCS = FOLDER.parents[1] / "docs"
EXPERIMENTS = [
    "laplace_beltrami",
    "closest_point_comparison",
    "poisson",
    "ellipsoid",
    "bunny",
    "bump",
]


def publish(name, tables, docs=DOCS):
    """Put an experiment's tables between its two marks in validation.md, and its picture beside."""
    page, start, end = docs / "validation.md", f"<!-- {name}.py -->", "<!-- end -->"
    section, block = re.escape(start) + ".*?" + end, f"{start}\n\n{tables.strip()}\n\n{end}"
    text, found = re.subn(section, lambda _: block, page.read_text("utf-8"), flags=re.DOTALL)
    if not found:
        sys.exit(f"{page} lacks the marks {start} and {end}.")
    page.write_text(text, "utf-8")
    with Image.open(f"{name}.png") as picture:  # a palette makes the file a third of the size
        small = picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2)
    small.save(docs / "images" / f"paper_{name}.png", optimize=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bunny", nargs="?", help="the bunny's mesh; without it, PyVista's download")
    parser.add_argument("--only", action="append", choices=EXPERIMENTS, help="may be repeated")
    parser.add_argument("--docs", action="store_true", help="refresh docs/validation.md too")
    arguments, failed, begun = parser.parse_args(), [], time.perf_counter()
    for name in arguments.only or EXPERIMENTS:
        print(f"## {name}.py\n", flush=True)
        command = [sys.executable, "-X", "utf8", FOLDER / f"{name}.py"]
        command += [arguments.bunny] if name == "bunny" and arguments.bunny else []
        run = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8")
        print(f"{run.stdout}{time.perf_counter() - begun:.0f} s so far\n", flush=True)
        if run.returncode:
            failed.append(name)
        elif arguments.docs:
            publish(name, run.stdout)
    return f"These failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
