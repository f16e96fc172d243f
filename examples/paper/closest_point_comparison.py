"""Surface DC-PSE against the closest-point method on the sphere: errors and cost."""

import sys
from pathlib import Path

import numpy as np
from laplace_beltrami import sphere_error
from matplotlib.figure import Figure
from setups import DEFAULTS, PAPER, PROPORTIONAL, sphere, y40
from studies import COLORS, Study, converge, norms, plot_studies, print_studies
from tables import print_table

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
import closest_point

SIZES = [2500, 5000, 10_000, 20_000]
TIMED_SPACING = 0.05


def baseline_study(sizes, order):
    """The closest-point method's errors at the same points, on a grid of the same spacing."""
    setups, errors = [sphere(n) for n in sizes], []
    for setup in setups:
        band = closest_point.build(closest_point.onto_sphere, 1.0, setup.spacing, order)
        found = band.sampler(setup.points) @ band.laplace_beltrami(y40(band.feet))
        errors.append(norms(found + 20 * y40(setup.points)))
    spacing = np.array([setup.spacing for setup in setups])
    return Study("closest point", order, sizes, spacing, spacing, np.array(errors))


if __name__ == "__main__":
    figure = Figure(figsize=(12, 4), layout="constrained")
    *plots, bars = figure.subplots(1, 3)
    timed, cases, costs = sphere(round(4 * np.pi / TIMED_SPACING**2)), {}, []
    for axes, order in zip(plots, (2, 4), strict=True):
        name = f"Order {order}"
        ours = converge(sphere, sphere_error, SIZES, order, (PROPORTIONAL, DEFAULTS))
        cases[name] = [*ours, baseline_study(SIZES, order)]
        plot_studies(axes, name, cases[name])
        for label, width in (PAPER, -0.4), (DEFAULTS, 0.4):
            options = timed.parameters[label]
            ratios = closest_point.cost_ratios(timed.points, timed.spacing, order, **options)
            stages = dict(zip(("Construction", "Evaluation"), ratios, strict=True))
            costs.append({"Case": name, "Parameters": label})
            costs[-1] |= {f"{stage}, times as fast": f"{r:.1f}" for stage, r in stages.items()}
            ticks = [f"{stage.lower()}\norder {order}" for stage in stages]
            drawn = bars.bar(ticks, ratios, width, align="edge", color=COLORS[label], label=label)
            bars.bar_label(drawn, fmt="%.1f", fontsize=8)
    print_studies(cases)
    print_table(costs)
    bars.set(title=f"Closest point's time over ours, h = {TIMED_SPACING}")
    bars.tick_params(axis="x", labelsize=8)
    bars.legend(handles=bars.containers[:2])
    figure.savefig("closest_point_comparison.png", dpi=85)
