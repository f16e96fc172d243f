"""Time `sd.read` on a million rows of plain text, as a ratio to `numpy.loadtxt`."""

import tempfile
from pathlib import Path
from timeit import repeat

import numpy as np

import pyvista_sdcpse as sd

ROWS = 1_000_000


def main() -> None:
    rng = np.random.default_rng(0)
    table = np.column_stack([rng.normal(size=(ROWS, 3)), rng.integers(256, size=(ROWS, 3))])
    cases = {"points.xyz": (" ", ["%.6f"] * 3), "colours.csv": (",", ["%.6f"] * 3 + ["%d"] * 3)}
    with tempfile.TemporaryDirectory() as folder:
        for name, (separator, formats) in cases.items():
            file = Path(folder) / name
            np.savetxt(file, table[:, : len(formats)], formats, separator)
            compare(file, separator)


def compare(file: Path, separator: str) -> None:
    ours = min(repeat(lambda: sd.read(file), number=1, repeat=3))
    theirs = min(repeat(lambda: np.loadtxt(file, delimiter=separator), number=1, repeat=3))
    print(f"{file.name}: {ours:.2f} s, {ours / theirs:.1f} times numpy.loadtxt")


if __name__ == "__main__":
    main()
