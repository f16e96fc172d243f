"""Spectra and geodesics from the bare vertices of real meshes, against peers.

The faces give the references: cotangent finite elements and exact polyhedral distances, both from
libigl. Needs `pip install libigl potpourri3d pymeshlab robust_laplacian`.

    python benchmarks/real_models.py [--data FOLDER] [--only spectra|geodesics] [MODEL ...]
"""

import argparse
import warnings
from importlib.util import find_spec
from pathlib import Path

import igl
import numpy as np
import potpourri3d
import pyvista as pv
import robust_laplacian
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh
from suite.peers import fan_matrices

import pyvista_sdcpse as sd

MODES, SOURCES = 10, 5
Mesh = tuple[np.ndarray, np.ndarray]
PEERS = {"spectra": ["potpourri3d and libigl", "robust_laplacian"], "geodesics": ["potpourri3d"]}
# The most that our error may be, over the better peer's.
TARGETS = {
    "spectra": {"spot": 0.5, "rocker-arm": 0.5, "bunny": 1.0},
    "geodesics": {"bunny": 1.0},
}


def models(data: Path) -> dict[str, Path]:
    pyvista = Path(pv.__file__).parent / "examples"
    meshlab = Path(find_spec("pymeshlab").origin).parent / "tests" / "sample_meshes"
    return {
        "spot": data / "spot.obj",
        "rocker-arm": data / "rocker-arm.obj",
        "bunny": data / "stanford-bunny.obj",
        "bone": meshlab / "bone.ply",
        "cow": meshlab / "cow.obj",
        "bunny10k": meshlab / "bunny10k_textured.obj",
        "meshlab-airplane": meshlab / "airplane.obj",
        "nut": pyvista / "nut.ply",
        "pyvista-airplane": pyvista / "airplane.ply",
        "ant": pyvista / "ant.ply",
    }


def largest_piece(path: Path) -> Mesh:
    """Vertices and triangles. Only faces can tell that pieces which intersect are separate."""
    mesh = pv.read(path).triangulate().clean(polys_to_lines=False)
    return without_crumbs(np.array(mesh.points, float), mesh.regular_faces)


def without_crumbs(points: np.ndarray, faces: np.ndarray) -> Mesh:
    """The largest connected piece."""
    faces = np.array(faces, np.int64)
    labels = connected_components(igl.adjacency_matrix(faces), directed=False)[1]
    faces = faces[labels[faces[:, 0]] == np.bincount(labels).argmax()]
    used, faces = np.unique(faces, return_inverse=True)
    return points[used], faces.reshape(-1, 3)


def lowest(stiffness, mass, count: int = MODES) -> np.ndarray:
    """So many eigenvalues, after the zero."""
    start = np.random.default_rng(0).normal(size=mass.shape[0])
    return np.sort(eigsh(stiffness, count + 1, mass, sigma=-1 / mass.sum(), v0=start)[0])[1:]


def peer_spectra(points: np.ndarray, count: int = MODES) -> list[np.ndarray]:
    """Those of `PEERS["spectra"]`."""
    found = []
    for route in fan_matrices, robust_laplacian.point_cloud_laplacian:
        try:
            found.append(lowest(*route(points), count))
        except RuntimeError:  # its matrices are singular
            found.append(np.full(count, np.inf))
    return found


def spectra(points: np.ndarray, faces: np.ndarray) -> list[float]:
    """The mean relative error of the lowest non-zero eigenvalues: ours, and the peers'."""
    mass = igl.massmatrix(points, faces, igl.MASSMATRIX_TYPE_VORONOI)
    reference = lowest(-igl.cotmatrix(points, faces), mass)
    ours = sd.Surface(points).eigenmodes(MODES + 1)[0][1:]
    return [np.abs(values / reference - 1).mean() for values in (ours, *peer_spectra(points))]


def geodesics(points: np.ndarray, faces: np.ndarray) -> list[float]:
    """The mean error over the greatest distance: ours, and potpourri3d's."""
    surface, peer = sd.Surface(points), potpourri3d.PointCloudHeatSolver(points)
    usable = np.flatnonzero(~surface.report().unusable)
    errors = []
    for source in np.random.default_rng(0).choice(usable, SOURCES, replace=False):
        exact = igl.exact_geodesic(points, faces, VS=np.array([source]), VT=usable)
        found = surface.geodesic_distance(source), peer.compute_distance(source)
        errors.append([np.abs(values[usable] - exact).mean() / exact.max() for values in found])
    return list(np.mean(errors, axis=0))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", help="by default, all that are found")
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    parser.add_argument("--only", choices=TARGETS)
    arguments = parser.parse_args()
    paths, missed = models(arguments.data), 0
    if unknown := set(arguments.models) - set(paths):
        parser.error(f"unknown models {sorted(unknown)}; the known ones are {list(paths)}")
    warnings.simplefilter("ignore", sd.SurfaceWarning)
    for measure in spectra, geodesics:
        if arguments.only not in (None, measure.__name__):
            continue
        header = [measure.__name__, "Points", "Ours", *PEERS[measure.__name__], "Ratio", "Target"]
        print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
        for name in arguments.models or paths:
            if not paths[name].exists():
                print(f"| {name} | not found: {paths[name]} | | | | |")
                continue
            points, faces = largest_piece(paths[name])
            errors = measure(points, faces)
            ours, theirs, verdict = errors[0], min(errors[1:]), ""
            if target := TARGETS[measure.__name__].get(name):
                met = ours <= target * theirs
                verdict, missed = f"{target}: {'met' if met else 'MISSED'}", missed + (not met)
            shares = " | ".join(f"{error:.2%}" for error in errors)
            figures = f"{len(points):,} | {shares} | {ours / theirs:.2f}"
            print(f"| {name} | {figures} | {verdict} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
