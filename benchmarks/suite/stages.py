"""The time of each stage, by the file in which the main thread is working or waiting."""

import sys
import time
from collections import Counter
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from .clouds import cloud
from .harness import CORES, Bench, Result
from .tables import Report, table

# Files that are not listed, such as that of the jets, count towards the stage that calls them.
_FILES = {
    "Sorting": ["neighbors/tree"],
    "Neighbours": ["neighbors/search", "neighbors/supports"],
    "Repeats and outliers": ["geometry/repeats", "geometry/strays"],
    "Normals": ["geometry/survey", "geometry/sheets", "geometry/normals"],
    "Orientation": ["geometry/orientation"],
    "Kernel: moments and solves": ["dcpse/assembly"],
    "Stabilisation and rim": [
        "stabilization/checks",
        "stabilization/choice",
        "stabilization/laplacian",
        "finite_volume/boundary",
    ],
    "CSR": ["compiled/csr"],
}
_REST = "The rest"


def split(file: str, order: int) -> Result:
    """The job: seconds by stage."""
    import pyvista_sdcpse as sd

    package, arrays = Path(sd.__file__).parent, np.load(file)
    stages = {
        str((package / f"{name}.py").resolve(strict=True)): stage
        for stage, names in _FILES.items()
        for name in names
    }
    sd.Surface(arrays["warm_up"], order=order).laplace_beltrami()
    points, seconds, stack = arrays["points"], Counter[str](), [_REST]

    def follow(frame: FrameType, event: str, _: Any) -> None:
        nonlocal last
        if event in ("call", "return") and (stage := stages.get(frame.f_code.co_filename)):
            now = time.perf_counter()
            seconds[stack[-1]] += now - last
            last = now
            if event == "call":
                stack.append(stage)
            else:
                stack.pop()

    start = last = time.perf_counter()
    sys.setprofile(follow)
    sd.Surface(points, order=order).laplace_beltrami()
    sys.setprofile(None)
    seconds[_REST] += time.perf_counter() - last
    return {"seconds": time.perf_counter() - start, "points": len(points), "stages": seconds}


def report(bench: Bench) -> Report:
    file, rows = cloud(bench, "torus", bench.size), []
    runs = [
        bench.run(split, file=file, order=order, threads=threads, once=True)
        for order, threads in [(2, 1), (2, CORES), (4, CORES)]
    ]
    for stage in [*_FILES, _REST, "All"]:
        one, many, high = (
            1e6 * (run["stages"] | {"All": run["seconds"]})[stage] / run["points"] for run in runs
        )
        rows.append([stage, one, many, one / many, high])
    many = f"{CORES} threads"
    header = ["Stage, µs a point", "Order 2, 1 thread", many, "Speed-up", f"Order 4, {many}"]
    return table(header, rows), []
