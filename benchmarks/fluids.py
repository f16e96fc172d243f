"""The time of fluid solves beside a Poisson solve, and their errors against closed forms.

python benchmarks/fluids.py [--points 100000] [speed] [accuracy]
"""

import argparse
import sys
from collections.abc import Callable
from unittest import mock

import numpy as np
from suite.harness import ROOT, fastest
from suite.tables import table

import pyvista_sdcpse as sd
from pyvista_sdcpse.fluids.navier_stokes import _Flow

sys.path.insert(0, str(ROOT / "tests"))
import flows
from shapes import random_sphere as sphere

STEPS = 100


class EnoughError(Exception):
    """Ends a flow, whose steps choose their own length, after a fixed number of them."""


def take_steps(surface: sd.Surface, viscosity: float, count: int) -> None:
    step, taken = _Flow.step, iter(range(count))

    def counted(*arguments):
        if next(taken, None) is None:
            raise EnoughError
        return step(*arguments)

    points = surface.points
    start = np.cross([0, 0, 1], points) + flows.harmonic_flow(points)
    try:
        with mock.patch.object(_Flow, "step", counted):
            surface.navier_stokes(start, 1e6, viscosity=viscosity)
    except EnoughError:
        return
    raise RuntimeError(f"The flow ended in fewer than {count} steps.")


def seconds(solve: Callable[[sd.Surface], object], count: int, repeats: int = 1) -> float:
    points = sphere(count)
    return fastest(lambda: solve(sd.Surface(points)), repeats)


def speed(count: int) -> str:
    take_steps(sd.Surface(sphere(30_000)), 1.0, 5)  # loads the compiled code
    times = {"Stokes": seconds(flows.sphere_stokes, count)}
    for viscosity in 1e-4, 1e-2:
        title = f"{STEPS} Navier-Stokes steps, viscosity {viscosity:g}"
        times[title] = seconds(lambda s, nu=viscosity: take_steps(s, nu, STEPS), count)
    return table([f"From {count:,} bare points", "Seconds"], times.items())


def accuracy(_: int) -> str:
    rows = []
    for order in 2, 4:
        surface = sd.Surface(sphere(12_000), order=order)
        errors = *flows.sphere_stokes(surface), flows.rossby_haurwitz(surface)
        rows.append(["Sphere", 12_000, order, *(f"{error:.1e}" for error in errors)])
    cases = [("Torus", flows.on_torus, n, order) for order in (2, 4) for n in (3000, 12_000)]
    cases += [("Hemisphere", flows.on_hemisphere, n, 2) for n in (1500, 6000)]
    for name, make, count, order in cases:
        surface, flow = make(count, order=order)
        errors = *flow.stokes(surface), flow.navier_stokes(surface)
        rows.append([name, count, order, *(f"{error:.1e}" for error in errors)])
    columns = "Stokes velocity", "Stokes pressure", "Navier-Stokes velocity"
    return table(["Surface", "Points", "Order", *columns], rows)


def main() -> None:
    parts = {"speed": speed, "accuracy": accuracy}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--points", type=int, default=100_000, help="for the times")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    for name in arguments.parts or parts:
        print(parts[name](arguments.points), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
