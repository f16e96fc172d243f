import numpy as np
from shapes import random_sphere, relative_rms, torus, wave

import pyvista_sdcpse as sd

BALL = random_sphere(12_000)
SPHERE = sd.Surface(BALL)


def test_the_frames_are_orthonormal_and_their_cross_product_is_the_normal():
    frames = SPHERE.tangent_frames()
    np.testing.assert_allclose(frames @ frames.swapaxes(1, 2) - np.eye(2), 0, atol=1e-12)
    np.testing.assert_allclose(np.cross(frames[:, 0], frames[:, 1]), SPHERE.normals(), atol=1e-12)


def test_the_tangent_gradient_is_the_gradient_in_the_frames():
    points, normals, mean = torus(4000)
    surface, (values, gradient, _) = sd.Surface(points), wave(points, normals, mean)
    exact = np.vecdot(surface.tangent_frames(), gradient[:, None])
    assert relative_rms(surface.tangent_gradient() @ values, exact) < 0.01
