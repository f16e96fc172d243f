"""The paper's closed surfaces and kernel parameters."""

from dataclasses import dataclass

import numpy as np

import pyvista_sdcpse as sd

GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
PAPER, PROPORTIONAL, DEFAULTS = "paper's", "paper's, δn ∝ h", "defaults"
BARE = "defaults, bare points"  # the normals are estimated


@dataclass(frozen=True)
class Setup:
    """A cloud with its exact normals, its mean spacing h, and named sets of options."""

    points: np.ndarray
    normals: np.ndarray
    spacing: float
    parameters: dict[str, dict]

    def surface(self, label, order=2):
        options = {"normals": self.normals, "order": order} | self.parameters[label]
        return sd.Surface(self.points, form="collocation", **options)


def published(normal_spacing, cutoff_in_spacings, layers):
    """The options that give the published kernel."""
    return {
        "stabilize": False,
        "normal_spacing": normal_spacing,
        "cutoff": cutoff_in_spacings * normal_spacing,
        "normal_layers": layers,
    }


def circle(n):
    """Evenly spaced points, from (1, 0) on."""
    angle = 2 * np.pi * np.arange(n) / n
    points = np.column_stack([np.cos(angle), np.sin(angle)])
    parameters = {PAPER: published(3 / (n - 1), 4.1, 4), DEFAULTS: {}}
    return Setup(points, points, 2 * np.pi / n, parameters)


def sphere(n):
    """The Fibonacci sphere.

    The paper's δn shrinks only as h^(2/3), so a second set holds it at 1.2 h. At δn = h the poles
    have too few neighbours for order 4.
    """
    z = 1 - (2 * np.arange(n) + 1) / n
    angle, radius = GOLDEN_ANGLE * np.arange(n), np.sqrt(1 - z * z)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
    spacing = np.sqrt(4 * np.pi / n)
    parameters = {
        PAPER: published(0.8 / (np.cbrt(n) - 1), 2.9, 2),
        PROPORTIONAL: published(1.2 * spacing, 2.9, 2),
        DEFAULTS: {},
    }
    return Setup(points, points, spacing, parameters)


def y40(points):
    """The orthonormal spherical harmonic whose Laplacian is -20 times itself."""
    z = points[:, 2]
    return 3 / (16 * np.sqrt(np.pi)) * (35 * z**4 - 30 * z**2 + 3)
