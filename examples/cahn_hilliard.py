"""Two phases separate on a scanned surface, by the Cahn-Hilliard equation.

    python cahn_hilliard.py [SCAN]

Without a file, it takes the liver from the frog that comes with PyVista.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from pyvista import examples

import pyvista_sdcpse as sd
from pyvista_sdcpse import petsc
from pyvista_sdcpse.picture import draw_cloud

if len(sys.argv) > 1:
    scan = sd.read(sys.argv[1])
else:
    tissues = examples.load_frog_tissues()
    tissues = tissues.extract_subset(tissues.extent, rate=(3, 3, 2))
    liver = 1.0 * (tissues.active_scalars == 10)
    tissues.clear_data()
    tissues["liver"] = liver
    scan = tissues.gaussian_smooth(radius_factor=3, std_dev=2).contour([0.5]).extract_largest()

surface = scan.sdcpse.surface(form="linear")  # its matrices are the sparsest to factorise
(K, M), areas = surface.weak_form(), surface.areas()
width = 0.9 * np.sqrt(np.nanmean(areas))  # of the interfaces
step = 8 * width**2

# c′ = Δμ and μ = c³ - c - width² Δc. With 2c implicit and c³ - 3c explicit, long steps are stable,
# and one factorisation serves them all.
system = sd.block([[M, step * K], [-2 * M - width**2 * K, M]])
ksp = petsc.create_ksp(system, method="preonly", preconditioner="lu")
c = start = np.random.default_rng(0).normal(0.0, 0.1, scan.n_points)

figure, panels = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
faces = surface.triangles()
for axes, (first, last) in zip(panels, [(0, 12), (12, 25), (25, 70)], strict=True):
    for _ in range(first, last):
        c = petsc.solve_ksp(ksp, M @ np.column_stack([c, c**3 - 3 * c]))[:, 0]
    draw_cloud(axes, surface.points, c, faces=faces, limits=(-1, 1), label=None, size=400)
    axes.set_title(f"After {last} steps")
print(f"The mean of c changed by {surface.integrate(c - start) / np.nansum(areas):.1e}.")
figure.savefig("cahn_hilliard.png", dpi=80)
