"""The time of each stage, by the file in which the main thread is working or waiting."""

import sys
import time
from collections import Counter
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from .clouds import cloud
from .harness import Bench, Result
from .tables import table

# By the start of a file's path in the package; the first match counts. Files that are not listed,
# such as those of the polynomial fits, count towards the stage that calls them.
_FILES = {
    "Sorting": ["neighbors/tree"],
    "Neighbours": ["neighbors/"],
    "Repeats and outliers": ["geometry/repeats", "geometry/strays"],
    "Normals": ["geometry/survey", "geometry/sheets", "geometry/normals"],
    "Orientation": ["geometry/orientation", "geometry/winding"],
    "Other preparation, with the test for noise": ["geometry/"],
    "Kernel: moments and solves": ["dcpse/assembly"],
    "Stabilisation and boundary": ["stabilization/", "triangulation/", "elements/"],
    "Packing the sparse matrix": ["compiled/csr"],
}
_REST = "The rest"


def split(file: str, order: int) -> Result:
    """The job: seconds by stage."""
    import pyvista_sdcpse as sd

    package, arrays = Path(sd.__file__).parent, np.load(file)
    stages: dict[str, str] = {}
    for stage, names in _FILES.items():
        for name in names:
            if not (paths := list(package.glob(f"{name}*.py"))):
                raise FileNotFoundError(f"{name} has moved: correct its entry in {__file__}")
            stages = dict.fromkeys(map(str, paths), stage) | stages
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
    return {"seconds": time.perf_counter() - start, "stages": seconds}


def report(bench: Bench) -> str:
    file = cloud(bench, "torus", bench.size)
    runs = [bench.run(split, file=file, order=order, once=True) for order in (2, 4)]
    rows = [
        [stage, *(f"{run['stages'].get(stage, 0) / run['seconds']:.0%}" for run in runs)]
        for stage in [*_FILES, _REST]
    ]
    return table(["Stage", "Order 2", "Order 4"], rows)
