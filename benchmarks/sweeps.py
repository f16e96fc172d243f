"""The error of the default curvature as noise, gaps, misalignment and voxels grow.

python benchmarks/sweeps.py [PICTURE]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import measured
import shapes

NOISES = np.geomspace(1e-5, 1, 16)
SWEEPS = {
    "Noise, in spacings": {
        "Sphere": (NOISES, lambda x: measured.noisy_sphere(noise=x)),
        "Torus": (NOISES, lambda x: measured.coarse_noisy_torus(16_000, x)),
    },
    "Gap between two sheets, in spacings": {
        "Noise 0.03": (np.geomspace(0.25, 16, 13), lambda x: measured.two_sheets(gap=x)),
    },
    "Shift between two scans, in spacings": {
        "Exact": (np.geomspace(1e-3, 4, 13), lambda x: measured.misregistered_scans(shift=x)),
    },
    "Voxel size; the tube's radius is 2": {
        "Contour": (np.geomspace(0.125, 0.7, 9), lambda x: measured.torus_mesh(voxel=x)),
    },
}


def error_and_warning(dataset) -> tuple[float, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = np.nan_to_num(dataset.sdcpse.curvature())
    return shapes.relative_rms(found, dataset["true_mean"]), bool(caught)


def main() -> None:
    figure = Figure((9, 6.5), layout="constrained")
    for axes, (title, sweeps) in zip(figure.subplots(2, 2).flat, SWEEPS.items(), strict=True):
        for name, (values, make) in sweeps.items():
            errors, warned = np.array([error_and_warning(make(x)) for x in values]).T
            axes.loglog(values, errors, ".-", label=name)
            if warned.any():
                axes.loglog(values[warned > 0], errors[warned > 0], "rx", ms=9, label="Warning")
            print(f"{title}; {name}:", *(f"{error:.2%}" for error in errors))
            if values is NOISES:
                rise = (np.maximum.accumulate(errors) / errors).max()
                print(f"  Less noise gives at most {rise:.2f} times the error of more.")
        axes.set(xlabel=title, ylabel="RMS error of mean curvature")
        axes.tick_params(axis="x", which="minor", labelsize=7, labelrotation=30)
        axes.legend()
    figure.savefig(sys.argv[1] if sys.argv[1:] else "sweeps.png", dpi=90)


if __name__ == "__main__":
    main()
