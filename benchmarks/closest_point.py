"""The closest-point method as a baseline, and its cost beside that of Surface DC-PSE.

It is given every fair advantage: an exact closest-point map, only the nodes that interpolation
on the surface can need, the lowest degree that keeps its order, and precomputed matrices.
"""

import timeit
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

import pyvista_sdcpse as sd

SECOND_DIFFERENCES = {2: np.array([1.0, -2, 1]), 4: np.array([-1, 16, -30, 16, -1]) / 12}
SUMMARY = "the baseline takes {:.1f} times as long to construct, and {:.1f} times to evaluate"


@dataclass(frozen=True)
class Grid:
    """A cube of nodes about the origin, known by their flat indices."""

    spacing: float
    half: int  # nodes on each side of the origin
    degree: int  # of the interpolation

    @property
    def strides(self):
        return (2 * self.half + 1) ** np.arange(3, dtype=np.int32)[::-1]

    def positions(self, nodes):
        return self.spacing * (nodes[:, None] // self.strides % (2 * self.half + 1) - self.half)

    def stencils(self, points):
        """The nodes and weights of tensor-product Lagrange interpolation."""
        scaled, knots = points / self.spacing + self.half, np.arange(self.degree + 1)
        first = np.floor(scaled).astype(np.int32) - self.degree // 2
        gaps = (scaled - first)[..., None] - knots
        others = [np.delete(knots, knot) for knot in knots]
        x, y, z = np.stack(
            [gaps[..., rest].prod(-1) / np.prod(knot - rest) for knot, rest in enumerate(others)],
            -1,
        ).swapaxes(0, 1)
        weights = (x[:, :, None] * y[:, None])[..., None] * z[:, None, None]
        block = self.strides @ np.indices((len(knots),) * 3, np.int32).reshape(3, -1)
        return (first @ self.strides)[:, None] + block, weights.reshape(len(points), -1)

    def distinct(self, nodes):
        used = np.zeros((2 * self.half + 1) ** 3, bool)
        used[nodes] = True
        return np.flatnonzero(used)

    def matrix(self, nodes, weights, columns):
        """Rows of equal length, as a matrix that acts on values at the nodes `columns`."""
        number = np.full((2 * self.half + 1) ** 3, -1, np.int32)
        number[columns] = np.arange(len(columns))
        indices = number[nodes].ravel()
        if indices.min() < 0:
            raise ValueError("A stencil leaves the band.")
        starts = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=np.int32)
        data = np.broadcast_to(weights, nodes.shape).ravel()
        return csr_array((data, indices, starts), shape=(len(nodes), len(columns)))


@dataclass(frozen=True)
class Band:
    """A field is held at `nodes`, and has there the value at their closest points, `feet`."""

    grid: Grid
    nodes: np.ndarray
    feet: np.ndarray
    extension: csr_array  # to every node that the differences touch
    differences: csr_array

    def laplace_beltrami(self, field):
        """The work of one time step: extend along the normals, then take finite differences."""
        return self.differences @ (self.extension @ field)

    def sampler(self, points):
        """The matrix that reads a field at points of the surface."""
        return self.grid.matrix(*self.grid.stencils(points), self.nodes)


def onto_sphere(points):
    return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-300)


def build(closest, extent, spacing, order):
    """The band around a surface that lies within `extent` of the origin along each axis."""
    grid = Grid(spacing, int(extent / spacing) + 2 * order + 2, order + 1)
    # Every cell that the surface cuts has its centre within half a diagonal of it.
    centres = grid.positions(np.arange((2 * grid.half + 1) ** 3)) + spacing / 2
    distance = np.linalg.norm(closest(centres) - centres, axis=1)
    inner = grid.distinct(grid.stencils(centres[distance <= spacing * np.sqrt(3) / 2])[0])

    line, steps = SECOND_DIFFERENCES[order] / spacing**2, np.arange(order + 1) - order // 2
    arms = np.outer(grid.strides, steps[steps != 0]).ravel()
    cross = inner[:, None] + np.append(0, arms)
    weights = np.append(3 * line[steps == 0], np.tile(line[steps != 0], 3))
    outer = grid.distinct(cross)
    extension = grid.matrix(*grid.stencils(closest(grid.positions(outer))), inner)
    feet = closest(grid.positions(inner))
    return Band(grid, inner, feet, extension, grid.matrix(cross, weights, outer))


def cost_ratios(points, spacing, order, **options):
    """The baseline's time over ours on the unit sphere, to construct and to evaluate.

    Below two million weights both are evaluated by SciPy's product, on one thread. Ours is
    constructed on numba's threads, from the points and normals. Each time is the best of several.
    """

    def ours():
        return sd.Surface(points, normals=points, order=order, **options).laplace_beltrami()

    def theirs():
        return build(onto_sphere, 1.0, spacing, order)

    def best(task, repeat):
        return min(timeit.repeat(task, number=1, repeat=repeat))

    operator, band = ours(), theirs()
    on_points, on_band = points[:, 2].copy(), band.feet[:, 2].copy()
    return (
        best(theirs, 5) / best(ours, 5),
        best(lambda: band.laplace_beltrami(on_band), 50) / best(lambda: operator @ on_points, 50),
    )


if __name__ == "__main__":
    import pyvista as pv

    sphere = onto_sphere(pv.Icosphere(nsub=5).points.astype(float))
    h = np.sqrt(4 * np.pi / len(sphere))
    for r in SECOND_DIFFERENCES:
        print(f"Order {r}, h = {h:.3f}:", SUMMARY.format(*cost_ratios(sphere, h, r)))
