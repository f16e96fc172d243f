"""Solids whose curvature, area and volume are known, and their masks."""

from functools import cached_property

import numpy as np
import pyvista as pv


class Solid:
    """Where `level` is negative. It lies within `reach` of the origin along each axis."""

    def gradient(self, points):
        rises = [self.level(points + s) - self.level(points - s) for s in 1e-4 * np.eye(3)]
        return np.column_stack(rises) / 2e-4

    def closest(self, points):
        for _ in range(8):
            gradient = self.gradient(points)
            points = points - gradient * (self.level(points) / (gradient**2).sum(axis=1))[:, None]
        return points

    def mean_curvature(self, points):
        """Half the divergence of the normal, at the nearby place on the surface."""

        def normal(at):
            gradient = self.gradient(at)
            return gradient / np.linalg.norm(gradient, axis=1, keepdims=True)

        points = self.closest(np.array(points, float))
        return sum((normal(points + s) - normal(points - s)) @ s for s in 1e-3 * np.eye(3)) / 4e-6

    @cached_property
    def _fine(self):
        mesh = pv.Icosphere(nsub=5)
        mesh.points = self.closest(np.array(mesh.points, float) * self.reach)
        return mesh.area, mesh.volume

    area = property(lambda self: self._fine[0])
    volume = property(lambda self: self._fine[1])


class Ellipsoid(Solid):
    def __init__(self, axes):
        self.reach = np.array(axes, float)

    def level(self, points):
        return ((points / self.reach) ** 2).sum(axis=1) - 1


class Torus(Solid):
    """Its radii are 6 and 2."""

    reach, area, volume = np.array([8, 8, 2]), 48 * np.pi**2, 48 * np.pi**2

    def level(self, points):
        return np.hypot(np.hypot(*points.T[:2]) - 6, points[:, 2]) - 2


class Lumpy(Solid):
    """A ball of radius 6 with random waves, which no polynomial describes."""

    reach = np.full(3, 9.0)

    def __init__(self, seed=1):
        rng = np.random.default_rng(seed)
        self.waves, self.phases = 0.3 * rng.normal(size=(3, 12)), rng.uniform(0, 6, 12)

    def level(self, points):
        radii = np.linalg.norm(points, axis=1)
        directions = points / np.maximum(radii, 1e-9)[:, None]
        return radii - 6 + 0.3 * np.cos(6 * directions @ self.waves + self.phases).sum(axis=1)


def image_of(solid, voxel, shift=0.0):
    """The mask, in the array `labels`. The shift is in voxels."""
    voxel = np.broadcast_to(voxel, 3).astype(float)
    origin = -solid.reach - (2 + np.asarray(shift)) * voxel
    dimensions = (2 * solid.reach / voxel + 6).astype(int)
    image = pv.ImageData(dimensions=dimensions, spacing=voxel, origin=origin)
    image["labels"] = (solid.level(image.points) < 0).astype(np.uint8)
    return image


def relative_rms(values, exact):
    return np.sqrt(np.mean((values - exact) ** 2) / np.mean(exact**2))
