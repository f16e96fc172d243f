import numpy as np
import pytest
import shapes
from shapes import relative_rms

import pyvista_sdcpse as sd


def noisy(points, deviation):
    return points + deviation * np.random.default_rng(1).normal(size=points.shape)


@pytest.mark.parametrize("sample", [shapes.fibonacci_sphere, shapes.random_sphere])
def test_automatic_smoothing_recovers_the_curvature_of_a_noisy_sphere(sample):
    deviation = 0.3 * np.sqrt(4 * np.pi / 20_000)
    surface = sd.Surface(noisy(sample(20_000), deviation))
    assert relative_rms(surface.curvature(), 1.0) < 0.05
    assert surface.report().noise == pytest.approx(deviation, rel=0.15)


def test_automatic_smoothing_follows_a_noisy_torus():
    points, _, mean = shapes.torus(16_000)
    assert relative_rms(sd.Surface(noisy(points, 0.003)).curvature(), mean) < 0.06


def test_automatic_smoothing_follows_a_noisy_curve():
    surface = sd.Surface(noisy(shapes.circle(1000), 0.001))
    assert relative_rms(surface.curvature(), 1.0) < 0.1


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("points", [shapes.torus(2000)[0], shapes.random_sphere(3000)])
def test_automatic_smoothing_leaves_clean_points_alone(points, order):
    plain, automatic = (sd.Surface(points, order=order, smoothing=s) for s in (None, "auto"))
    np.testing.assert_array_equal(automatic.curvature(), plain.curvature())


def test_a_longer_smoothing_length_leaves_less_noise():
    points = noisy(shapes.fibonacci_sphere(5000), 0.01)
    short, long = (sd.Surface(points, smoothing=length).curvature() for length in (0.2, 0.4))
    assert relative_rms(long, 1.0) < min(0.05, relative_rms(short, 1.0) / 4)


def test_smoothing_keeps_the_faces_of_a_thin_part_apart():
    points, _ = shapes.box(8000, (1, 1, 0.04))
    surface = sd.Surface(noisy(points, 0.001), smoothing=0.1)
    inner = (np.abs(points[:, :2]) < 0.25).all(axis=1)
    np.testing.assert_allclose(surface.normals()[inner, 2], np.sign(points[inner, 2]), atol=1e-3)


def test_noise_that_dominates_the_curvature_gets_a_warning():
    surface = sd.Surface(noisy(shapes.fibonacci_sphere(5000), 0.005), smoothing=None)
    with pytest.warns(sd.SurfaceWarning, match='smoothing="auto"'):
        surface.curvature()
    assert "smoothing" in str(surface.report())
    assert surface.report().noise == pytest.approx(0.005, rel=0.15)


@pytest.mark.parametrize(
    ("along", "lines", "noise"), [(400, 40, 0.1), (600, 30, 0.3), (360, 18, 0.3)]
)
def test_noisy_scan_lines_are_not_taken_for_strips(along, lines, noise):
    x, y = np.meshgrid(np.linspace(-0.6, 0.6, along), np.linspace(-0.6, 0.6, lines))
    cap = np.column_stack([x.ravel(), y.ravel(), np.sqrt(1 - x * x - y * y).ravel()])
    surface = sd.Surface(noisy(cap, noise * 1.2 / along))
    assert np.mean(np.sum(surface.normals() * cap, axis=1) > np.cos(np.radians(3))) > 0.9
    assert relative_rms(surface.curvature(), 1.0) < 0.05
