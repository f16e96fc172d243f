"""The first call after installing, the first call of later processes, and the generated code."""

import re
import sys
import time

from .harness import COMPILING, Bench, Result
from .tables import table

# Arithmetic and comparisons of doubles, on x86 and on ARM.
_X86 = r"\sv?(?:add|sub|mul|div|sqrt|min|max|cmp\w*|fn?m(?:add|sub)\d+)"
_ARM = r"\sf(?:add|sub|mul|div|sqrt|ml[as]|n?madd|n?msub|cm\w+)"
_VECTOR = re.compile(rf"{_X86}pd\s.*|{_ARM}(?:\.2d\s|\s+v\d+\.2d).*")
_SCALAR = re.compile(rf"{_X86}sd\s|\sv?u?comisd\s|{_ARM}\s+d\d+")
_BITS = {"zmm": 512, "ymm": 256}


def first_calls(file: str, cold: bool) -> Result:
    """The job. This module imports no NumPy, so that the clock sees all of PyVista's import."""
    start = time.perf_counter()
    import numpy as np
    import pyvista as pv

    imported = time.perf_counter()
    points = pv.PolyData(np.load(file)["points"])
    points.sdcpse.curvature()
    curved = time.perf_counter()
    points.sdcpse.laplace_beltrami()
    return {
        "import": imported - start,
        "seconds": curved - imported,
        "laplacian": time.perf_counter() - curved,
        # Code that comes from the cache cannot be inspected.
        "instructions": _count_instructions() if cold else None,
    }


def _count_instructions() -> dict[str, tuple[int, int, int]]:
    from numba.core.dispatcher import Dispatcher

    counts = {}
    for name, module in sorted(sys.modules.items()):
        for function in list(vars(module).values()) if name.startswith("pyvista_sdcpse.") else ():
            if not isinstance(function, Dispatcher) or function.__module__ != name:
                continue
            # Inner functions are counted within their callers.
            if function.signatures and not function.targetoptions.get("no_cpython_wrapper"):
                code = function.inspect_asm(function.signatures[0])
                vector, scalar = _VECTOR.findall(code), _SCALAR.findall(code)
                widths = [bits for kind, bits in _BITS.items() if kind in "".join(vector)]
                label = f"{name.partition('.')[2]}.{function.__name__}"
                counts[label] = len(vector), len(scalar), max(widths, default=128)
    return counts


def _measure(bench: Bench, cold: bool) -> Result:
    from .clouds import cloud

    cache = {"NUMBA_CACHE_DIR": str(bench.scratch / "compiled")}
    file = cloud(bench, "bun000.ply")
    return bench.run(first_calls, file=file, cold=cold, once=True, environment=cache)


def report(bench: Bench) -> str:
    cold, warm = _measure(bench, True), _measure(bench, False)
    rows = [
        [name, run["import"], run["seconds"], run["laplacian"], "yes" if said else "no"]
        for name, run in [("First after installing", cold), ("Later", warm)]
        for said in [COMPILING in run["stderr"]]
    ]
    header = ["Process, seconds", "`import pyvista`", "Curvature", "Then a Laplacian"]
    return table([*header, "Says why it waits"], rows)


def instructions(bench: Bench) -> str:
    rows = [
        [f"`{name}`", vector, scalar, bits if vector else None]
        for name, (vector, scalar, bits) in _measure(bench, True)["instructions"].items()
        if vector or scalar
    ]
    return table(["Compiled function", "Vector", "Scalar", "Widest, bits"], rows)
