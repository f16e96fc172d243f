"""How time and memory grow with the cloud, and what a second thread gains."""

from .clouds import cloud
from .harness import Bench
from .tables import table
from .tasks import alone

_CASES = [
    ("Laplacian of a torus", "laplacian", "torus", {}),
    ("The same on one thread", "laplacian", "torus", {"threads": 1}),
    ("The same at order 4", "order 4", "torus", {}),
    ("The same with noise", "laplacian", "noisy torus", {}),
    ("Curvature of an ellipsoid", "curvature", "ellipsoid", {}),
    ("Weak form of a torus", "weak form", "torus", {}),
    ("Screened Poisson on a sphere", "poisson", "sphere", {}),
]


def report(bench: Bench) -> str:
    rows = []
    for title, task, kind, settings in _CASES:
        files = [cloud(bench, kind, size) for size in (bench.size // 10, bench.size)]
        # The short run varies more, so the quicker of two counts.
        files.insert(0, files[0])
        found = bench.run(alone, task=task, kind=kind, files=files, once=True, **settings)
        first, second, large = found["runs"]
        time = large["seconds"] / min(first["seconds"], second["seconds"])
        memory = round(large["bytes"] / large["points"]), large["bytes"] / first["bytes"]
        rows.append([title, large["seconds"], time, *memory, f"{large['error']:.1e}"])
    header = "Seconds", "Growth from a tenth", "Bytes a point", "Growth from a tenth"
    return table([f"{bench.size:,} points", *header, "Error"], rows)
