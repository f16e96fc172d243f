import numpy as np
import pytest
import shapes

import pyvista_sdcpse as sd


def test_a_clean_cloud_gets_no_advice():
    report = sd.Surface(shapes.fibonacci_sphere(2000)).report()
    assert report.advice == ()
    assert report.spacing == pytest.approx(np.sqrt(4 * np.pi / 2000), rel=0.1)
    assert not (report.unusable | report.widened | report.low_order | report.rim).any()
    assert "good as it is" in str(report)


def test_a_report_counts_and_marks_what_was_found():
    sphere = shapes.random_sphere(2000)
    points = np.vstack([np.full((3, 3), np.nan), sphere, sphere[:7], sphere + 5])
    with pytest.warns(sd.SurfaceWarning, match="3 of 4010"):
        report = sd.Surface(points).report()
    assert (report.n_points, report.n_repeats, report.n_pieces) == (4010, 7, 2)
    np.testing.assert_array_equal(np.flatnonzero(report.unusable), [0, 1, 2])
    assert 0.01 < report.widened.mean() < 0.15
    assert "3 with NaN" in str(report)
