"""The picture of error against time, as the cloud is refined."""

from contextlib import suppress

from . import methods
from .harness import Bench, NotMeasured

_PANELS = {
    "torus": (
        "Laplacian of a wave on a jittered torus",
        [methods.ORDER_2, methods.ORDER_4, methods.ORDER_6],
        [methods.ROBUST, methods.GMLS],
    ),
    "ellipsoid": (
        "Mean curvature of an ellipsoid",
        [methods.CURVATURE_2, methods.CURVATURE_4],
        [methods.APSS, methods.MESHING],
    ),
}


def report(bench: Bench) -> str:
    from matplotlib.figure import Figure

    sizes = [max(bench.size // 500, 1000) * growth for growth in (1, 4, 16)]
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    for axes, (kind, (title, ours, peers)) in zip(
        figure.subplots(1, 2), _PANELS.items(), strict=True
    ):
        for method in ours + peers:
            with suppress(NotMeasured):
                runs = [methods.measure(bench, method, kind, size, once=True) for size in sizes]
                curve = ([run[key] for run in runs] for key in ("seconds", "error"))
                axes.loglog(*curve, "o-" if method in ours else "s--", label=method)
        axes.set(title=title, xlabel="Seconds from raw points", ylabel="Relative RMS error")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    bench.pictures.mkdir(exist_ok=True)
    figure.savefig(bench.pictures / "error_against_time.png", dpi=90)
    counts = f"{sizes[0]:,}, {sizes[1]:,} and {sizes[2]:,}"
    picture = "![Error against time](images/error_against_time.png)"
    return f"{picture}\n\nEach curve joins clouds of about {counts} points."
