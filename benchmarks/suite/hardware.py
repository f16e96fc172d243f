"""What the figures were measured on."""

import os
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from .harness import CORES, Bench

_PACKAGES = "numpy scipy numba pyvista petsc4py libigl potpourri3d pymeshlab small_gicp"


def report(bench: Bench) -> str:
    processor, versions = platform.machine(), [f"Python {platform.python_version()}"]
    with suppress(OSError, IndexError):
        line = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0]
        processor = line.partition(":")[2].strip()
    for package in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    machine = f"{CORES} cores of {processor}, {memory:.0f} GB, {platform.system()}"
    return f"{machine}; {', '.join(versions)}. The full size is {bench.size:,} points."
