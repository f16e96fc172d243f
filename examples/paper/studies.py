"""Convergence studies: measuring, plotting and tabulating them."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from setups import BARE, DEFAULTS, PAPER, PROPORTIONAL
from tables import print_table

COLORS = {PAPER: "C0", PROPORTIONAL: "C9", DEFAULTS: "C1", BARE: "C3"}


@dataclass(frozen=True)
class Study:
    """Errors on ever finer clouds."""

    label: str
    order: int
    sizes: list[int]
    spacing: np.ndarray
    width: np.ndarray  # of the kernel, up to a factor: the cutoff if one is given, else the spacing
    errors: np.ndarray  # (clouds, 2): the root mean square, and the maximum

    def rates(self, against):
        """The least-squares slopes of both errors against `spacing` or `width`."""
        return np.polyfit(np.log(against), np.log(self.errors), 1)[0]


def norms(error):
    return np.sqrt(np.mean(error**2)), np.abs(error).max()


def converge(cloud, error, sizes, order, labels=None):
    """Measure `error(surface, spacing)` on each `cloud(size)`: a study for each set of options."""
    setups, studies = [cloud(n) for n in sizes], []
    spacing = np.array([setup.spacing for setup in setups])
    for label in labels or setups[0].parameters:
        width = [setup.parameters[label].get("cutoff", setup.spacing) for setup in setups]
        errors = [norms(error(setup.surface(label, order), setup.spacing)) for setup in setups]
        studies.append(Study(label, order, sizes, spacing, np.array(width), np.array(errors)))
    return studies


def plot_studies(axes, title, studies):
    """Plot both errors against the spacing."""
    for study in studies:
        color = COLORS.get(study.label, "C2")
        axes.loglog(study.spacing, study.errors[:, 0], "d-", color=color, label=study.label, ms=4)
        axes.loglog(study.spacing, study.errors[:, 1], "o:", color=color, ms=4)
    axes.set(title=title, xlabel="spacing h", ylabel="error: L2 (solid), maximum (dotted)")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(loc="lower right", fontsize=8)


def print_studies(cases):
    """Tabulate the errors on the finest cloud, and the rates. `cases` maps names to studies."""
    print_table(
        {
            "Case": name,
            "Parameters": study.label,
            "Points": f"{study.sizes[0]:,} to {study.sizes[-1]:,}",
            "L2": f"{study.errors[-1, 0]:.2e}",
            "Maximum": f"{study.errors[-1, 1]:.2e}",
            "Rates in r_c": "{:.2f}, {:.2f}".format(*study.rates(study.width)),
            "Rates in h": "{:.2f}, {:.2f}".format(*study.rates(study.spacing)),
        }
        for name, studies in cases.items()
        for study in studies
    )


def present_studies(cases, picture):
    """Print the table, and save a picture with one panel for each case."""
    print_studies(cases)
    figure = Figure(figsize=(4 * len(cases), 4), layout="constrained")
    for axes, (name, studies) in zip(figure.subplots(1, len(cases)), cases.items(), strict=True):
        plot_studies(axes, name, studies)
    figure.savefig(picture, dpi=85)
