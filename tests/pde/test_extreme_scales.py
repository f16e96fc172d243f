import numpy as np
import pytest
import shapes
from shapes import relative_rms

import pyvista_sdcpse as sd

POINTS = shapes.fibonacci_sphere(600)
SPHERE, Z, SPIN = sd.Surface(POINTS), POINTS[:, 2], np.cross([0, 0, 1], POINTS)


@pytest.mark.parametrize("backend", ["scipy", "petsc"])
@pytest.mark.parametrize(
    ("background", "tolerance"), [(101325, 1e-8), (101325, 1e-5), (-1e9, 1e-5)]
)
def test_a_small_signal_survives_a_large_background(background, tolerance, backend):
    how = {"diffusivity": 0.1, "velocity": SPIN, "tolerance": tolerance, "backend": backend}
    found = SPHERE.evolve(background + 0.1 * Z, 3, **how)
    assert relative_rms(found - background, 0.1 * np.exp(-0.6) * Z) < 2e-3


@pytest.mark.parametrize("time", [1e-320, 1e-300, 1e-150, 1e-20, 1e-12])
def test_an_instant_of_diffusion_leaves_the_field(time):
    soon, later = SPHERE.diffuse(Z, [time, 0.1])
    np.testing.assert_allclose(soon, Z, atol=1e-11)
    np.testing.assert_allclose(later, np.exp(-0.2) * Z, atol=1e-3)


@pytest.mark.parametrize(
    ("speed", "time", "diffusivity"), [(1e12, 1, 0), (1, 1e12, 0), (1e12, 1, 1), (1, 1e12, 1e-12)]
)
def test_a_run_that_would_never_end_is_refused_with_its_count(speed, time, diffusivity):
    with pytest.raises(sd.SurfaceError, match=r"about \de\+1[23] steps"):
        SPHERE.evolve(Z, time, diffusivity=diffusivity, velocity=speed * SPIN)


def test_a_long_run_that_diffusion_settles_is_not_refused():
    found = SPHERE.evolve(1 + Z, 1e12, diffusivity=1, velocity=SPIN, tolerance=1e-4)
    np.testing.assert_allclose(found, 1, atol=1e-3)


@pytest.mark.parametrize("other", [0, 0.5, np.full(600, 0.5)], ids=["zero", "number", "field"])
def test_species_may_mix_tensors_and_numbers(other):
    tensors, xy = SPIN[:, :, None] * SPIN[:, None] + 0.1 * np.eye(3), POINTS[:, 0] * POINTS[:, 1]
    how = {"diffusivity": [tensors, other], "reaction": lambda t, u: 0 * u}
    found = SPHERE.evolve(np.column_stack([xy, xy]), 0.1, **how)
    assert relative_rms(found, np.outer(xy, np.exp([-0.46, -0.6 * np.max(other)]))) < 0.01
