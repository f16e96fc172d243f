"""Incompressible flows with closed forms, and the errors of the solvers on them."""

import numpy as np
import open_surfaces
import shapes
from shapes import relative_rms, unit

import pyvista_sdcpse as sd


def slopes(function, points, step=1e-4):
    """Central differences along the three axes, as a last axis."""
    shifts = step * np.eye(3)
    return np.stack([function(points + s) - function(points - s) for s in shifts], -1) / (2 * step)


def harmonic_flow(points):
    """n × ∇(xyz) on the unit sphere: the degree is 3, and viscosity damps it at the rate 10."""
    return np.cross(points, points[:, [1, 2, 0]] * points[:, [2, 0, 1]])


def sphere_stokes(surface, **options):
    """The errors of the velocity, and of the pressure xz."""
    points = surface.points
    velocity, pressure = harmonic_flow(points), points[:, 0] * points[:, 2]
    slope = points[:, ::-1] * [1, 0, 1] - 2 * pressure[:, None] * points
    found = surface.solve_stokes(10 * velocity + 3 * slope, **options)
    return relative_rms(found.velocity, velocity), relative_rms(found.pressure, 3 * pressure)


def rossby_haurwitz(surface, viscosity=0.01, **options):
    """The error at t = 1 of a wave of degree 3 on a rigid turn, relative to the wave alone."""
    points, angle = surface.points, 1 - 2 / 12
    spin, (cosine, sine) = np.cross([0, 0, 1], points), (np.cos(angle), np.sin(angle))
    turn = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
    found = surface.navier_stokes(spin + harmonic_flow(points), 1.0, viscosity=viscosity, **options)
    return relative_rms(
        found - spin, np.exp(-10 * viscosity) * harmonic_flow(points @ turn) @ turn.T
    )


class Manufactured:
    """The terms of a flow, by differences of its formula in space."""

    def __init__(self, points, normal, velocity):
        def onto(x):
            return np.eye(3) - normal(x)[:, :, None] * normal(x)[:, None]

        def strain(x):
            gradient = onto(x) @ slopes(velocity, x) @ onto(x)
            return gradient + gradient.swapaxes(1, 2)

        def pressure(x):
            return np.sin(x[:, 0] + x[:, 2]) * x[:, 1]

        plane, self.velocity, self.pressure = onto(points), velocity(points), pressure(points)
        self.viscous = np.einsum("mli,mijk,mjk->ml", plane, slopes(strain, points), plane)
        self.inertia = np.einsum("mli,mij,mj->ml", plane, slopes(velocity, points), self.velocity)
        self.slope = np.einsum("mij,mj->mi", plane, slopes(pressure, points))

    def stokes(self, surface, friction=0.0, **options):
        force = self.slope - self.viscous + friction * self.velocity
        found = surface.solve_stokes(force, friction=friction, **options)
        pressure = self.pressure - surface.integrate(self.pressure) / surface.areas().sum()
        return relative_rms(found.velocity, self.velocity), relative_rms(found.pressure, pressure)

    def navier_stokes(self, surface, viscosity=0.05, end=0.5, **options):
        """The error of the flow that swings as cos t."""

        def force(t):
            steady = self.slope - viscosity * self.viscous + np.cos(t) * self.inertia
            return np.cos(t) * steady - np.sin(t) * self.velocity

        found = surface.navier_stokes(
            self.velocity, end, viscosity=viscosity, force=force, **options
        )
        return relative_rms(found, np.cos(end) * self.velocity)


def on_torus(n, **options):
    """A stream function's flow, and one through the hole that has none. Neither has a net turn."""

    def normal(x):
        return unit(x - unit(x * [1, 1, 0]))

    def velocity(x):
        flat = x * [1, 1, 0]
        through = np.cross(normal(x), np.cross([0, 0, 1], flat)) / np.vecdot(flat, flat)[:, None]
        return np.cross(normal(x), x[:, ::-1] * [1, 0, 1]) + 0.3 * through

    points = shapes.torus(n)[0]
    return sd.Surface(points, **options), Manufactured(points, normal, velocity)


def on_hemisphere(n, sampling="random", **options):
    """The flow of the stream function z²(1 + x), which does not slip at the equator."""

    def velocity(points):
        x, _, z = points.T
        return np.cross(unit(points), np.column_stack([z * z, 0 * z, 2 * z * (1 + x)]))

    points = open_surfaces.sample("hemisphere", sampling, n)[0]
    return sd.Surface(points, **options), Manufactured(points, unit, velocity)
