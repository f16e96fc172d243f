"""Diffusion over a bump, with no flux through the boundary, by PETSc's Dormand-Prince 5(4)."""

from pathlib import Path

import bump_problem as problem
import numpy as np
from matplotlib.figure import Figure
from setups import DEFAULTS, PAPER, published
from tables import print_table

import pyvista_sdcpse as sd
from pyvista_sdcpse.petsc import create_ts, solve_ts

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "data" / "bump_reference.csv"
TIMES = np.concatenate([np.arange(4, 80) / 400, np.arange(10, 51) / 50])
TOLERANCE = 1e-6
# The cloud, the options, and the time up to which steps are explicit. The graded cloud is stiff,
# so `diffuse` takes over once the last peak has passed, and at order 4 from the start.
RUNS = {
    PAPER: (problem.paper_cloud, published(problem.PAPER_SPACING, 2.9, 3), 1.0),
    DEFAULTS: (problem.graded_cloud, {}, 0.3),
    f"{DEFAULTS}, order 4": (problem.graded_cloud, {"order": 4}, 0.0),
}


def simulate(height, cloud, options, explicit_until, times=TIMES):
    """The solution at both probes, as (times, 2), and on the cloud, as (times, points)."""
    points, normals = cloud(height)
    surface = sd.Surface(points, normals=normals, form="collocation", **options)
    heat, now, states = problem.initial_heat(np.linalg.norm(points, axis=1)), 0.0, []
    ts = create_ts(surface.laplace_beltrami(), times[0], method="rk", tolerance=TOLERANCE)
    for now in times[times <= explicit_until]:
        ts.setMaxTime(now)
        heat = solve_ts(ts, heat)
        states.append(heat)
    if now < times[-1]:
        states.extend(surface.diffuse(heat, times[times > now] - now, tolerance=TOLERANCE))
    probes = problem.lift(problem.PROBES, height)[0]
    return surface.interpolate(np.transpose(states), probes).T, np.array(states)


def reference(height, path=REFERENCE):
    """At both probes: the closed form at height 0, else finite elements, else NaN."""
    if height == 0:
        return problem.flat_solution(TIMES)
    if path.exists():
        return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1 + 2 * height : 3 + 2 * height]
    return np.full((len(TIMES), 2), np.nan)


def peak_errors(found, exact):
    return np.abs(found.max(axis=0) - exact.max(axis=0))


def pair(values, spec):
    return "no reference" if np.isnan(values).all() else ", ".join(format(v, spec) for v in values)


if __name__ == "__main__":
    figure, rows = Figure(figsize=(10, 7), layout="constrained"), []
    values, errors = figure.subplots(2, 2, sharex=True, sharey="row")
    for height, style in enumerate((":", "--", "-")):
        exact = reference(height)
        for color, (label, run) in enumerate(RUNS.items()):
            found, states = simulate(height, *run)
            line = {"color": f"C{color}", "linestyle": style, "label": f"{label}, height {height}"}
            for side in 0, 1:
                values[side].semilogx(TIMES, found[:, side], **line)
                errors[side].loglog(TIMES, np.abs(found - exact)[:, side], **line)
            rows.append(
                {
                    "Height": height,
                    "Parameters": label,
                    "Points": f"{states.shape[1]:,}",
                    "Peaks": pair(found.max(axis=0), ".5f"),
                    "Errors of the peaks": pair(peak_errors(found, exact), ".1e"),
                    "Largest errors in time": pair(np.abs(found - exact).max(axis=0), ".1e"),
                    "Lowest value": f"{states.min():.0e}",
                }
            )
    print_table(rows)
    for side, title in enumerate(("Above x₀, the bump's top", "Above x₁, beside the bump")):
        values[side].set(title=title, ylabel="f")
        errors[side].set(xlabel="t", ylabel="error", ylim=(1e-7, 1e-1))
    figure.legend(*values[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig("bump.png", dpi=80)
