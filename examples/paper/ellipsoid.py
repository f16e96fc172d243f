"""Mean and Gaussian curvature of an ellipsoid."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from setups import BARE, DEFAULTS, PROPORTIONAL, Setup, published, sphere
from studies import converge, plot_studies, print_studies

from pyvista_sdcpse.picture import draw_cloud

AXES, AREA = np.array([1.0, 0.8, 0.75]), 9.05
SIZES = [2016, 4032, 8064, 16_129, 32_258]


def ellipsoid(n):
    """A stretched Fibonacci sphere."""
    points, spacing = sphere(n).points * AXES, np.sqrt(AREA / n)
    parameters = {PROPORTIONAL: published(spacing, 2.9, 2), DEFAULTS: {}, BARE: {"normals": None}}
    return Setup(points, points / AXES**2, spacing, parameters)


def relative_error(kind, surface, spacing=None):
    points = surface.points
    length, product = np.linalg.norm(points / AXES**2, axis=1), np.prod(AXES**2)
    mean = (np.sum(AXES**2) - np.sum(points**2, axis=1)) / (2 * product * length**3)
    exact = mean if kind == "mean" else 1 / (product * length**4)
    return np.abs(surface.curvature(kind) / exact - 1)


if __name__ == "__main__":
    figure, cases = Figure(figsize=(14, 7), layout="constrained"), {}
    surface = ellipsoid(SIZES[-1]).surface(DEFAULTS)
    draw = partial(draw_cloud, points=surface.points, view=(1, -1.5, 0.7), size=400, cmap="viridis")
    for kind, row in zip(("mean", "gaussian"), figure.subplots(2, 4), strict=True):
        error = partial(relative_error, kind)
        draw(row[0], values=surface.curvature(kind))
        draw(row[1], values=np.log10(error(surface)), limits=(-4.5, -3))
        row[0].set_title(f"{kind.capitalize()} curvature")
        row[1].set_title("log₁₀ of the relative error")
        for axes, order in zip(row[2:], (2, 4), strict=True):
            name = f"{kind.capitalize()}, order {order}"
            cases[name] = converge(ellipsoid, error, SIZES, order)
            plot_studies(axes, name, cases[name])
    print_studies(cases)
    figure.savefig("ellipsoid.png", dpi=72)
