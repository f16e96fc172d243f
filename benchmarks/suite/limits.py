"""The kernel against the machine's arithmetic, and `op @ f` against its memory bandwidth."""

import math
from typing import Any

import numpy as np

from .clouds import cloud
from .harness import CORES, Bench, Result, fastest
from .tables import table

_KERNEL_ROWS = 50_000  # the kernel's cost a row does not depend on their number
_BATCHES = 2000  # of the loops that time the moments and the solves alone


def arithmetic(file: str, order: int) -> Result:
    """The job: a row's seconds and useful operations, and the best rate of a matrix product."""
    import pyvista_sdcpse as sd
    from pyvista_sdcpse.dcpse.assembly import kernel_weights
    from pyvista_sdcpse.dcpse.scheme import partials
    from pyvista_sdcpse.dcpse.widening import KernelRows

    surface = sd.Surface(np.load(file)["points"], order=order)._discretization
    points, normals = surface.cloud.points, surface.cloud.normals
    kernels = KernelRows(surface.cloud, surface.options, (dict.fromkeys(partials(3, 2), 1.0),))
    scheme, (_, stencils) = kernels.scheme(0), next(kernels.stencils(np.arange(len(points)), 0))
    seconds = fastest(lambda: kernel_weights(points, normals, stencils, scheme), 5) / len(points)

    sample = slice(None, None, 20)
    near, cutoff = stencils.neighbors[sample], stencils.cutoff[sample, None]
    step = normals[near] * stencils.normal_spacing[sample, None, None]
    copies = sum(
        (np.linalg.norm(points[near] + layer * step - points[sample, None], axis=2) <= cutoff).sum()
        for layer in range(-scheme.layers, scheme.layers + 1)
    ) / len(near)
    size, square = len(scheme.exponents), np.random.default_rng(0).random((1500, 1500))
    moments = 2 * copies * math.comb(2 * scheme.degree + 3, 3)
    solves = size**3 / 3 + 2 * size**2
    summing, solving = _time_alone(scheme, round(copies))
    return {
        "seconds": seconds,
        "peak": 2 * len(square) ** 3 / fastest(lambda: square @ square, 4),
        "steps": {
            "moments": (summing, moments),
            "solves": (solving, solves),
            "whole kernel": (seconds, moments + solves + 2 * copies * size),
        },
    }


def _time_alone(scheme: Any, copies: int) -> tuple[float, float]:
    """The seconds a row of the moments and of the solve, which the kernel fuses into one loop."""
    import numba

    from pyvista_sdcpse.compiled.lanes import BLOCK, WIDTH, slots
    from pyvista_sdcpse.fitting import monomials
    from pyvista_sdcpse.fitting.moments import factorize, solve, sum_moments

    products = monomials.layout(3, scheme.degree, scheme.lowest)[1]
    x, y, z, window = (slots(copies + BLOCK) for _ in range(4))
    for seed, array in enumerate((x, y, z)):
        array[:] = np.random.default_rng(seed).uniform(-0.6, 0.6, len(array))
    window[: copies * WIDTH] = 1.0
    moments, lower, vector = map(slots, (products.max() + 1, products.size, len(products) + 1))

    @numba.njit
    def summing(x: Any, y: Any, z: Any, window: Any, sizes: Any, moments: Any) -> None:
        for _ in range(_BATCHES):
            sum_moments(x, y, z, window, sizes[0], sizes[1], sizes[2], moments)

    @numba.njit
    def solving(moments: Any, products: Any, lower: Any, vector: Any) -> None:
        for _ in range(_BATCHES):
            factorize(moments, products, lower)
            solve(lower, len(products), vector)

    sizes, rows = (copies, 3, 2 * scheme.degree), _BATCHES * WIDTH
    return (
        fastest(lambda: summing(x, y, z, window, sizes, moments), 4) / rows,
        fastest(lambda: solving(moments, products, lower, vector), 4) / rows,
    )


def kernel(bench: Bench) -> str:
    file = cloud(bench, "torus", min(bench.size, _KERNEL_ROWS))
    runs = {r: bench.run(arithmetic, file=file, order=r, threads=1, once=True) for r in (2, 4)}
    peak = max(run["peak"] for run in runs.values())
    rows: list[list[object]] = [["Dense matrix product", None, None, peak / 1e9, "100%"]]
    for order, run in runs.items():
        for step, (seconds, operations) in run["steps"].items():
            rate = operations / seconds
            cost = round(operations), 1e6 * seconds
            rows.append([f"Order {order}, {step}", *cost, rate / 1e9, f"{rate / peak:.0%}"])
    return table(["On one core", "Operations a row", "µs a row", "GFLOP/s", "Of NumPy's"], rows)


def multiply(file: str) -> Result:
    """The job: the seconds of our product and of SciPy's, and the rate at which memory is read."""
    import numba

    import pyvista_sdcpse as sd

    arrays = np.load(file)
    operator, field = sd.Surface(arrays["points"]).laplace_beltrami(), arrays["field"]
    matrix = operator.to_scipy()
    np.testing.assert_allclose(operator @ field, matrix @ field, atol=1e-6)
    ours, scipy = fastest(lambda: operator @ field, 30), fastest(lambda: matrix @ field, 30)

    @numba.njit(parallel=True, fastmath=True)
    def total(values: np.ndarray) -> float:
        return values.sum()

    large = np.ones(50_000_000)
    return {
        "seconds": ours,
        "scipy": scipy,
        "bytes": sum(a.nbytes for a in (matrix.data, matrix.indices, matrix.indptr, field, field)),
        "bandwidth": large.nbytes / fastest(lambda: total(large), 8),
    }


def product(bench: Bench) -> str:
    run = bench.run(multiply, file=cloud(bench, "torus", bench.size), once=True)
    bandwidth = run["bandwidth"]
    rows: list[list[object]] = [[f"Reading memory, {CORES} threads", None, bandwidth / 1e9, "100%"]]
    for name, seconds in ("`op @ f`", run["seconds"]), ("SciPy, same matrix", run["scipy"]):
        rate = run["bytes"] / seconds
        rows.append([name, 1e3 * seconds, rate / 1e9, f"{rate / bandwidth:.0%}"])
    return table(["Product", "ms", "GB/s", "Of bandwidth"], rows)
