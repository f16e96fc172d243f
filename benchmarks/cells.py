"""Surfaces and curvatures from label images, against scikit-image's marching cubes with libigl.

    python benchmarks/cells.py [accuracy] [ellipsoids] [tissue] [--slices 100]

Needs the `test` extra. With 100 slices, each of the two timed images has 500 cells.
"""

import argparse
import resource
import sys
import time
from pathlib import Path

import igl
import numpy as np
import pyvista as pv
from scipy.ndimage import find_objects
from scipy.spatial import KDTree
from skimage.measure import marching_cubes

import pyvista_sdcpse as sd
from pyvista_sdcpse.compiled.threads import thread_count

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from label_images import Ellipsoid, Lumpy, Torus, image_of, relative_rms

SPACING = np.array([0.3, 0.3, 0.9])


def ours(voxels, spacing):
    """Each label's mesh and mean curvature, as a user's loop would get them."""
    for block in sd.from_labels(voxels, spacing=spacing):
        yield block, block.copy(deep=False).sdcpse.curvature()


def peer(voxels, spacing):
    for label, box in enumerate(find_objects(voxels), 1):
        box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in box)
        points, faces, *_ = marching_cubes((voxels[box] == label).T, 0.5)
        points = (points + np.array([side.start for side in box[::-1]])) * spacing
        faces = faces[:, ::-1].astype(np.int64)
        _, _, first, second, *_ = igl.principal_curvature(points, faces)
        yield pv.PolyData.from_regular_faces(points, faces), (first + second) / 2


METHODS = {"pyvista-sdcpse": ours, "scikit-image and libigl": peer}


def errors(shape, origin, mesh, curvature):
    """In per cent: of the mean curvature, the area and the volume."""
    error = relative_rms(curvature, shape.mean_curvature(mesh.points + origin))
    return 100 * np.abs([error, mesh.area / shape.area - 1, mesh.volume / shape.volume - 1])


def accuracy():
    thick = 0.3, 0.3, 1.5
    cases = [("Torus, tube of radius 2", Torus(), (h, h, h)) for h in (0.8, 0.5, 0.4, 0.2)]
    cases += [("Ball of radius 6", Ellipsoid((6, 6, 6)), thick)]
    cases += [(f"Ellipsoid 12 × 10 × {c}", Ellipsoid((12, 10, c)), thick) for c in (4, 3)]
    cases += [("Lumpy ball", Lumpy(), voxel) for voxel in ((0.8,) * 3, (0.4,) * 3, thick)]
    print("Worst of five shifts, in per cent; in brackets, scikit-image and libigl.\n")
    print("| Shape | Voxel | Mean curvature, RMS | Area | Volume |\n|---|---|--:|--:|--:|")
    for name, shape, voxel in cases:
        worst = np.zeros((2, 3))
        for shift in np.random.default_rng(0).random((5, 3)):
            image = image_of(shape, voxel, shift)
            voxels = image["labels"].reshape(image.dimensions[::-1])
            found = [errors(shape, image.origin, *next(m(voxels, voxel))) for m in METHODS.values()]
            worst = np.maximum(worst, found)
        cells = " | ".join(f"{own:.1f} ({other:.1f})" for own, other in worst.T)
        print(f"| {name} | {' × '.join(map(str, voxel))} | {cells} |", flush=True)


def centres(slices, jitter):
    """Of 10 × 10 cells in each layer of 20 slices."""
    places = np.indices((10, 10, slices // 20)).reshape(3, -1).T + 0.5
    places += np.random.default_rng(0).uniform(-jitter, jitter, places.shape)
    return places * [51.2, 51.2, 20] * SPACING


def ellipsoids(slices):
    """Separate cells, with each one's true shape and centre."""
    voxels, truth = np.zeros((slices, 512, 512), np.uint16), []
    for label, centre in enumerate(centres(slices, 0.03), 1):
        shape = Ellipsoid(np.random.default_rng(label).uniform(4, 6.5, 3))
        low = ((centre - shape.reach) / SPACING).astype(int)
        near = low + np.indices((2 * shape.reach / SPACING + 2).astype(int)).reshape(3, -1).T
        voxels[tuple(near[shape.level(near * SPACING - centre) < 0].T[::-1])] = label
        truth.append((shape, -centre))
    return voxels, truth


def tissue(slices):
    """Voronoi cells that fill the image. Their edges are sharp, so no curvature is true."""
    tree, plane = KDTree(centres(slices, 0.4)), np.indices((1, 512, 512)).T.reshape(-1, 3)[:, ::-1]
    planes = (tree.query((plane + np.array([0, 0, z])) * SPACING)[1] for z in range(slices))
    return np.array([(p + 1).astype(np.uint16).reshape(512, 512) for p in planes]), None


def speed(make, slices):
    voxels, truth = make(slices)
    print(f"\n{make.__name__}: {voxels.max()} cells, {thread_count()} threads\n")
    print("| Method | Seconds | CPU seconds | Peak GB so far | Worst H, area, volume (%) |")
    print("|---|--:|--:|--:|--:|")
    seconds = []
    for name, method in METHODS.items():
        list(method(np.minimum(voxels[:20, :50, :50], 1) * (voxels[:20, :50, :50] < 2), SPACING))
        start = np.array([time.perf_counter(), time.process_time()])
        results = list(method(voxels, SPACING))
        seconds.append(np.array([time.perf_counter(), time.process_time()]) - start)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        found = [errors(*a, *b) for a, b in zip(truth, results, strict=True)] if truth else None
        worst = ", ".join(f"{each:.1f}" for each in np.max(found, axis=0)) if found else ""
        print(f"| {name} | {seconds[-1][0]:.1f} | {seconds[-1][1]:.1f} | {peak:.2f} | {worst} |")
        del results
    print("\nRatio to the peer: {:.2f} in time, {:.2f} in CPU time".format(*np.divide(*seconds)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "ellipsoids", "tissue"])
    parser.add_argument("--slices", type=int, default=100)
    arguments = parser.parse_args()
    if "accuracy" in arguments.parts:
        accuracy()
    for make in ellipsoids, tissue:
        if make.__name__ in arguments.parts:
            speed(make, arguments.slices)
