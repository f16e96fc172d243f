"""A cost model for 100 million points on a cluster, from the run on two ranks."""

import math

from .clouds import TORUS_AREA, TORUS_CUT
from .harness import Bench
from .ranks import measure
from .tables import cell, table

_POINTS = 100_000_000
# Assumed, not measured: a rank's share of the network in bytes a second, and a message's seconds.
_NETWORK, _LATENCY = 1e8, 5e-6
_MOVED = 32  # bytes that travel with a point: its coordinates and its index
_EXCHANGES = 60  # collective calls in an assembly, each taken as a message to every rank


def report(bench: Bench) -> str:
    run = measure(bench, 2, True)
    seconds, memory = run["seconds"] / run["local"], run["bytes"] / run["local"]
    product = run["product"] / (run["local"] - run["halo"])
    depth = run["halo"] * math.sqrt(TORUS_AREA / run["points"]) / TORUS_CUT
    rows = []
    for ranks in 16, 64, 256, 1024, 4096:
        own = _POINTS / ranks
        local = (math.sqrt(own) + 2 * depth) ** 2
        moving = _MOVED * local / _NETWORK + _EXCHANGES * ranks * _LATENCY
        cost = seconds * local + moving, memory * local / 1e9, 1e3 * product * own
        rows.append([ranks, round(own), f"{local / own - 1:.0%}", *cost])
    header = ["Ranks", "Points a rank", "Halo", "Assembly, s", "GB a rank", "MatMult, ms"]
    inputs = (
        f"Measured on two ranks: t = {cell(1e6 * seconds)} µs, b = {cell(memory)} bytes, "
        f"d = {cell(depth)} spacings and p = {cell(1e9 * product)} ns."
    )
    return f"{inputs} Projected:\n\n{table(header, rows)}"
