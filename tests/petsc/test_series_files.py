import numpy as np
import pyvista as pv
from scipy import sparse

from pyvista_sdcpse import petsc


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
