"""Noisy clouds with default options: accuracy against tuned fits.

A tuned fit is a weighted least-squares plane or quadric, on the number of neighbours that turns
out best once the answer is known.

    python benchmarks/measured_points.py [--data FOLDER] [curvature] [normals]
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import pyvista_sdcpse as sd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import measured
import shapes

MESHES = "stanford-bunny.obj", "spot.obj", "rocker-arm.obj"
JUDGED = 3000  # points at which the fits are tried, and both errors are taken


def scatter(points: np.ndarray, deviation: float) -> np.ndarray:
    return points + deviation * np.random.default_rng(1).normal(size=points.shape)


def judged(points: np.ndarray) -> np.ndarray:
    return np.random.default_rng(2).choice(len(points), JUDGED, replace=False)


def local_frames(points: np.ndarray, rows: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Neighbours' offsets, their weights (1 − d²)², and the principal axes, the normal first."""
    distances, near = KDTree(points).query(points[rows], count + 1, workers=-1)
    weights = (1 - (distances / distances[:, -1:]) ** 2) ** 2
    offsets = points[near] - points[rows, None]
    centred = offsets - (weights[:, None] @ offsets) / weights.sum(axis=1)[:, None, None]
    return offsets, weights, np.linalg.eigh((centred * weights[..., None]).mT @ centred)[1]


def quadric_curvature(points: np.ndarray, rows: np.ndarray, count: int, out: np.ndarray):
    offsets, weights, axes = local_frames(points, rows, count)
    height, u, v = np.moveaxis(offsets @ axes, 2, 0)
    terms = np.stack([u**0, u, v, u * u / 2, u * v, v * v / 2], axis=2)
    weighted = (terms * weights[..., None]).mT
    _, p, q, r, s, t = np.linalg.solve(weighted @ terms, weighted @ height[..., None])[..., 0].T
    mean = ((1 + q * q) * r - 2 * p * q * s + (1 + p * p) * t) / (2 * (1 + p * p + q * q) ** 1.5)
    return -mean * np.sign(np.sum(axes[..., 0] * out, axis=1))


def rms_angle(found: np.ndarray, exact: np.ndarray) -> float:
    """In degrees, whatever the side. A missing normal counts as a right angle."""
    cosine = np.nan_to_num(np.abs(np.sum(found * exact, axis=1)))
    return float(np.degrees(np.sqrt(np.mean(np.arccos(np.minimum(cosine, 1)) ** 2))))


def tuned(error: Callable[[int], float], count: float) -> tuple[float, int]:
    """The least error and its count of neighbours, which grows until two tries are worse."""
    tried: list[tuple[float, int]] = []
    while len(tried) < 3 or min(tried) in tried[-2:]:
        tried.append((error(round(count)), round(count)))
        count *= 2**0.5
    return min(tried)


def smooth_shapes() -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    yield "Torus", *shapes.torus(50_000)
    cube = measured.rounded_cube()
    yield "Rounded cube", np.array(cube.points), cube["true_normals"], cube["true_mean"]


def curvature(data: Path) -> None:
    print("| Shape | Noise, spacings | Ours | Tuned quadric | Its neighbours | Ratio |")
    print("|---" * 6 + "|")
    for name, exact, outward, mean in smooth_shapes():
        spacing, rows = np.sqrt(sd.Surface(exact).areas().mean()), judged(exact)
        for share in 0.1, 0.2, 0.5, 1.0:
            points = scatter(exact, share * spacing)

            def error(count: int, points=points, rows=rows, outward=outward, mean=mean) -> float:
                found = quadric_curvature(points, rows, count, outward[rows])
                return shapes.relative_rms(found, mean[rows])

            ours = shapes.relative_rms(np.nan_to_num(sd.Surface(points).curvature()), mean)
            best, count = tuned(error, 100)
            print(f"| {name} | {share} | {ours:.1%} | {best:.1%} | {count} | {ours / best:.2f} |")


def sample_faces(path: Path, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Uniformly random points on a mesh, and their faces' normals."""
    (vertices, faces), rng = shapes.obj_mesh(path), np.random.default_rng(0)
    corners = vertices[faces]
    cross = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(cross, axis=1)
    chosen = rng.choice(len(faces), count, p=areas / areas.sum())
    weights = rng.dirichlet(np.ones(3), count)
    return np.einsum("nk,nkd->nd", weights, corners[chosen]), shapes.unit(cross[chosen])


def normals(data: Path) -> None:
    print("| Model | Noise, diagonals | Ours | Tuned plane | Its neighbours | Ratio |")
    print("|---" * 6 + "|")
    ratios = []
    for name in MESHES:
        exact, truth = sample_faces(data / name, 100_000)
        rows = np.random.default_rng(2).choice(len(exact), 4 * JUDGED, replace=False)
        for share in 0, 0.00125, 0.006, 0.012:
            points = scatter(exact, share * np.linalg.norm(np.ptp(exact, axis=0)))

            def error(count: int, points=points, rows=rows, truth=truth) -> float:
                return rms_angle(local_frames(points, rows, count)[2][..., 0], truth[rows])

            ours = rms_angle(sd.Surface(points).normals()[rows], truth[rows])
            best, count = tuned(error, 6 + 10_000 * share)
            ratios.append(ours / best)
            figures = f"{ours:.1f}° | {best:.1f}° | {count} | {ours / best:.2f}"
            print(f"| {name} | {share:.3%} | {figures} |", flush=True)
    print(f"\nThe mean ratio is {np.mean(ratios):.2f}, and the greatest {max(ratios):.2f}.")


def main() -> None:
    parts = {part.__name__: part for part in (curvature, normals)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default, all")
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sd.SurfaceWarning)
    for name in arguments.parts or parts:
        print(f"\n## {name}\n")
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
