"""The tables against peers. Each row is one task, from the same raw input on both sides."""

from .clouds import REAL, cloud
from .harness import CORES, Bench, Result
from .peers import EULER_STEPS
from .tables import table
from .tasks import MODES, TIME, race

FANS = "potpourri3d and libigl"
SOLVES = {
    "modes": f"{MODES} eigenmodes",
    "poisson": "Screened Poisson",
    "diffusion": f"Diffusion to t = {TIME}",
}
_PEERS = {
    "laplacian": FANS,
    "curvature": "pymeshlab",
    "normals": "small_gicp",
    "stiffness": "libigl",
    "modes": f"{FANS}, `eigsh`",
    "poisson": f"{FANS}, `splu`",
    "diffusion": f"{FANS}, {EULER_STEPS} Euler steps",
}
_HEADER = "Points", "Seconds", "Cores", "Error", "Peer's seconds", "Cores", "Error", "Times as fast"


def _clouds(bench: Bench, task: str) -> list[tuple[str, int]]:
    tenth = bench.size // 10
    if task in SOLVES:
        sizes = {max(tenth // share, 1000) for share in (100, 30, 10, 3, 1)}
        return [("sphere", size) for size in sorted(sizes)]
    return {
        "laplacian": [*((file, 0) for file in REAL), ("torus", tenth)],
        "curvature": [("bun000.ply", 0), ("ellipsoid", tenth // 2), ("noisy torus", tenth // 2)],
        "normals": [("bun000.ply", 0), ("noisy torus", tenth // 2)],
        "stiffness": [("torus mesh", tenth // 2)],
    }[task]


def results(bench: Bench, task: str) -> list[tuple[str, Result, Result]]:
    """Each cloud's name, our run and the peer's."""
    clouds = _clouds(bench, task)
    files = [cloud(bench, *each) for each in clouds]
    found = bench.run(race, task=task, files=files, repeats=bench.repeats, once=True)["races"]
    names = [REAL.get(kind, kind.capitalize()) for kind, _ in clouds]
    return [(name, *pair) for name, pair in zip(names, found, strict=True)]


def _row(title: str, ours: Result, peer: Result) -> list[object]:
    cells = [title, ours["points"]]
    for run in ours, peer:
        cells += [run["seconds"], f"{run['cores']:.1f}", run["error"] and f"{run['error']:.1e}"]
    return [*cells, peer["seconds"] / ours["seconds"]]


def by_cloud(task: str, bench: Bench) -> str:
    return table(["Cloud", *_HEADER], [_row(*each) for each in results(bench, task)])


def solves(bench: Bench) -> str:
    rows = [_row(title, *results(bench, task)[-1][1:]) for task, title in SOLVES.items()]
    return table(["Task", *_HEADER], rows)


def headline(bench: Bench) -> str:
    """The README's table, from the same runs as the full ones."""
    rows = []
    for title, task, place in [
        ("Laplacian of a raw range scan", "laplacian", 0),
        ("Curvature of an ellipsoid", "curvature", 1),
        *((f"{title} on a sphere", task, -1) for task, title in SOLVES.items()),
    ]:
        _, ours, peer = results(bench, task)[place]
        speed, errors = peer["seconds"] / ours["seconds"], (ours["error"], peer["error"])
        row = [title, ours["points"], _PEERS[task], f"{speed:.1f}"]
        rows.append([*row, *(error and f"{error:.0e}" for error in errors)])
    start = f"From bare points, on {CORES} cores"
    return table([start, "Points", "Peer", "Times as fast", "Error", "Peer's error"], rows)


def picture(bench: Bench) -> str:
    """Error against time, as the sphere is refined."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.9), layout="constrained")
    for axes, (task, title) in zip(figure.subplots(1, 3, sharey=True), SOLVES.items(), strict=True):
        _, *sides = zip(*results(bench, task), strict=True)
        for runs, style, label in zip(sides, ("o-", "s--"), ("pyvista-sdcpse", FANS), strict=True):
            curve = ([run[key] for run in runs] for key in ("seconds", "error"))
            axes.loglog(*curve, style, label=label)
        axes.set(title=title, xlabel="Seconds from raw points")
        axes.grid(alpha=0.3)
        axes.tick_params(which="minor", labelbottom=False)
    figure.axes[0].set_ylabel("Relative RMS error")
    figure.axes[0].legend()
    figure.savefig(bench.pictures / "error_against_time.png", dpi=90)
    counts = ", ".join(f"{run['points']:,}" for run in sides[0])
    image = "![Error against time](images/error_against_time.png)"
    return f"{image}\n\nThe marks are at {counts} points."
