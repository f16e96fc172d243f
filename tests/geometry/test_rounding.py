import numpy as np
import pytest
import pyvista as pv
import shapes

import pyvista_sdcpse as sd

BALL = pv.Icosphere(nsub=4)


@pytest.mark.parametrize(
    ("points", "faces"),
    [(5 * shapes.random_sphere(6000), None), (5 * BALL.points.astype(float), BALL.regular_faces)],
    ids=["points", "mesh"],
)
def test_rounding_that_smoothing_cannot_undo_is_named(points, faces):
    surface = sd.Surface((points + np.array([5e5, 5.4e6, 300])).astype("f4"), faces=faces)
    with pytest.warns(sd.SurfaceWarning) as caught:
        surface.normals()
    assert any("rounded to 0.5 (float32" in str(each.message) for each in caught)
    assert surface.report().n_smoothed
