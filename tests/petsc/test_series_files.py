import resource

import numpy as np
import pytest
import pyvista as pv
from scipy import sparse

from pyvista_sdcpse import SurfaceError, petsc


def run_series(path, value):
    ts = petsc.create_ts(-sparse.eye_array(6, format="csr"), 0.1, method="rk")
    ts.setMonitor(petsc.TimeSeries(path, np.eye(6, 3), every=1000))
    petsc.solve_ts(ts, np.full(6, float(value)))


def test_a_time_series_replaces_its_own_frames_and_spares_those_of_another(tmp_path):
    run_series(tmp_path / "heat.pvd", 1)
    (tmp_path / "heat.pvd").rename(tmp_path / "first.pvd")
    run_series(tmp_path / "heat.pvd", 2)
    run_series(tmp_path / "heat.pvd", 3)
    assert [pv.read(tmp_path / f"{name}.pvd")[0]["u"][0] for name in ("first", "heat")] == [1, 3]
    assert len(list(tmp_path.glob("*/*"))) == 4


def test_a_full_disk_leaves_the_old_series_whole(tmp_path):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    run_series(tmp_path / "heat.pvd", 1)
    before, usual = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, usual[1]))
    try:
        with pytest.raises(SurfaceError, match="File too large"):
            run_series(tmp_path / "heat.pvd", 2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert contents() == before
