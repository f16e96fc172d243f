"""The Laplace-Beltrami operator on the circle and on the sphere."""

from setups import circle, sphere, y40
from studies import converge, present_studies

CIRCLE_SIZES = [256, 512, 1024, 2048, 4096]
# On fewer points the paper's cutoff holds barely enough neighbours for order 4.
SPHERE_SIZES = [16_000, 32_000, 64_000, 128_000, 256_000]


def circle_error(surface, spacing):
    f = surface.points.sum(axis=1)  # cos θ + sin θ
    return surface.laplace_beltrami() @ f + f


def sphere_error(surface, spacing):
    f = y40(surface.points)
    return surface.laplace_beltrami() @ f + 20 * f


if __name__ == "__main__":
    cases = {
        "Circle, order 2": converge(circle, circle_error, CIRCLE_SIZES, 2),
        "Sphere, order 2": converge(sphere, sphere_error, SPHERE_SIZES, 2),
        "Sphere, order 4": converge(sphere, sphere_error, SPHERE_SIZES, 4),
    }
    present_studies(cases, "laplace_beltrami.png")
