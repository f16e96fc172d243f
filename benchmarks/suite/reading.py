"""`sd.read` on plain text, against `numpy.loadtxt`."""

import numpy as np

from .harness import Bench, Result, fastest
from .tables import table

_FILES = {
    "points.xyz": ("x y z, with blanks", " ", ["%.6f"] * 3),
    "colours.csv": ("x y z and colours, with commas", ",", ["%.6f"] * 3 + ["%d"] * 3),
}


def read(file: str, separator: str) -> Result:
    """The job."""
    import pyvista_sdcpse as sd

    return {
        "seconds": fastest(lambda: sd.read(file), 3),
        "numpy": fastest(lambda: np.loadtxt(file, delimiter=separator), 3),
    }


def report(bench: Bench) -> str:
    rng, shape, rows = np.random.default_rng(0), (bench.size, 3), []
    values = np.column_stack([rng.normal(size=shape), rng.integers(256, size=shape)])
    for name, (title, separator, formats) in _FILES.items():
        np.savetxt(bench.scratch / name, values[:, : len(formats)], formats, separator)
        run = bench.run(read, file=bench.scratch / name, separator=separator, once=True)
        rows.append([title, bench.size, run["seconds"], run["seconds"] / run["numpy"]])
    return table(["Columns", "Rows", "Seconds", "Time over that of `numpy.loadtxt`"], rows)
