import bunny
import numpy as np
import pytest
import pyvista as pv


def test_the_bunnys_curvature_follows_that_of_its_faces(data):
    small, full = bunny.both_sizes(data / "stanford-bunny.obj")
    assert small.n_points == pytest.approx(bunny.PAPER_SIZE, rel=0.05)
    for label, mean in bunny.mean_curvatures(full).items():
        assert np.isfinite(mean).all(), label
        assert bunny.agreement(mean, full) > 0.75, label


def test_without_a_path_the_mesh_is_pyvistas(monkeypatch):
    monkeypatch.setattr(bunny.examples, "download_bunny", lambda: pv.Icosphere(radius=2))
    for mean in bunny.mean_curvatures(bunny.both_sizes()[1]).values():
        np.testing.assert_allclose(mean, 0.5, rtol=0.1)


def test_a_file_without_faces_is_refused(tmp_path):
    pv.PolyData(pv.Icosphere().points).save(tmp_path / "cloud.vtp")
    with pytest.raises(SystemExit, match="has no faces"):
        bunny.both_sizes(tmp_path / "cloud.vtp")
