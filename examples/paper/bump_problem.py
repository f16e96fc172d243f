"""The bump benchmark: its surface, two clouds on it, its initial heat and a closed form."""

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.special import j0
from setups import GOLDEN_ANGLE

CENTRE, RADIUS, SIGMA, HALF_SIDE = np.array([-0.5, 0.0]), 0.25, 0.2, 2.0
PROBES = np.array([CENTRE, 0.25 * np.sqrt(2) * np.array([-1, 1])])
PAPER_SPACING = 0.03125
# Rings close up where the curvature changes faster than this along the profile. Lower resolves the
# bump's foot better, and shortens the explicit time step.
GENTLE_CHANGE = 40.0
GRADING = 0.05  # the most that the gap may change from ring to ring; more saves points, adds error
ASPECT = 1.4  # the gap along a ring over that between rings, as the surface bends less that way


def zeta(d):
    """The compressed Gaussian, cut off at 0.975."""
    return np.exp(-1 / (1 - np.minimum(d, 0.975) ** 2)) * (d < 0.975)


def initial_heat(distance):
    return zeta(distance / SIGMA) / SIGMA**2


def lift(flat, height):
    """The points of the surface above (n, 2) positions, and their exact normals."""
    offset = (flat - CENTRE) / RADIUS
    d = np.linalg.norm(offset, axis=1)
    z = height * zeta(d)
    downhill = offset * (2 * z / (RADIUS * (1 - np.minimum(d, 0.975) ** 2) ** 2))[:, None]
    return np.column_stack([flat, z]), np.column_stack([downhill, np.ones(len(flat))])


def profile(height):
    """Distances from the bump's axis out to the corners, with the slope of the surface there."""
    rho = np.linspace(0, 3.3, 33_001)
    return rho, -lift(CENTRE + np.outer(rho, [1, 0]), height)[1][:, 0]


def around_centre(rho, angle):
    return CENTRE + rho[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def paper_cloud(height):
    """18,439 points: a square grid, and an equal-area Fibonacci spiral on the bump."""
    grid = PAPER_SPACING * np.mgrid[-64:65, -64:65].reshape(2, -1).T
    grid = grid[np.linalg.norm(grid - CENTRE, axis=1) > RADIUS]
    rho, slope = profile(height)
    area = cumulative_trapezoid(rho * np.hypot(1, slope), rho, initial=0)
    k = np.arange(18_439 - len(grid))
    enclosed = (k + 0.5) / len(k) * np.interp(RADIUS, rho, area)
    spiral = around_centre(np.interp(enclosed, area, rho), GOLDEN_ANGLE * k)
    return lift(np.vstack([grid, spiral]), height)


def graded_cloud(height, size=20_000):
    """Just under `size` points on rings about the bump's axis, closest at its foot and top."""
    rho, slope = profile(height)
    arc = cumulative_trapezoid(np.hypot(1, slope), rho, initial=0)
    curvature = np.gradient(np.arctan(slope), arc)
    change = np.abs(np.gradient(curvature, arc)) * (rho < 0.97 * RADIUS)
    # The gap is 0.022 as far out as the initial heat, and five times that at the boundary.
    gaps = 0.022 * np.clip(1 + 5 * (rho - 0.7), 1, 5) / np.cbrt(1 + change / GENTLE_CHANGE)
    gaps = np.minimum.accumulate(gaps - GRADING * arc) + GRADING * arc
    gaps = np.minimum.accumulate((gaps + GRADING * arc)[::-1])[::-1] - GRADING * arc
    gaps *= np.sqrt(len(rings(rho, arc, gaps)) / size)
    while len(flat := rings(rho, arc, gaps)) > size:
        gaps *= 1.002
    return lift(flat, height)


def rings(rho, arc, gaps):
    """(n, 2) positions on rings that lie `gaps` apart along the profile, and on the boundary."""
    rank = cumulative_trapezoid(1 / gaps, arc, initial=0)
    parts = [CENTRE[None]]
    for k in range(1, int(rank[-1])):
        radius, gap = np.interp(k, rank, rho), np.interp(k, rank, gaps)
        count = round(2 * np.pi * radius / (ASPECT * gap))
        angle = 2 * np.pi * np.arange(count) / count + GOLDEN_ANGLE * k
        ring = around_centre(np.full(count, radius), angle)
        parts.append(ring[np.abs(ring).max(axis=1) < HALF_SIDE - gap / 2])
    along = np.linspace(-HALF_SIDE, HALF_SIDE, round(2 * HALF_SIDE / gaps[-1]), endpoint=False)
    side = (along + 1j * HALF_SIDE) * 1j ** np.arange(4)[:, None]
    return np.vstack([*parts, np.column_stack([side.real.ravel(), side.imag.ravel()])])


def flat_solution(times):
    """The cosine series at height 0, as (times, probes). It has converged from t = 0.005 on."""
    waves = np.pi / HALF_SIDE * np.mgrid[-40:41, -40:41].reshape(2, -1)
    k, rho = np.linalg.norm(waves, axis=0), np.linspace(0, SIGMA, 1001)
    transform = 2 * np.pi * trapezoid(initial_heat(rho) * rho * j0(np.outer(k, rho)), rho)
    modes = np.cos(PROBES @ waves) * transform / (2 * HALF_SIDE) ** 2
    return np.exp(-np.outer(times, k**2)) @ modes.T
