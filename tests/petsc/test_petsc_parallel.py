import os
import shutil
import subprocess
import sys
from pathlib import Path

import pyvista as pv


def test_the_helpers_work_on_parallel_matrices(tmp_path):
    here = Path(__file__).parent
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    path = os.pathsep.join([str(here.parent), str(here.parents[1])])
    script = [sys.executable, "-m", "mpi4py", here / "parallel_helpers.py", tmp_path]
    subprocess.run(
        [mpiexec, "-n", "2", *script],
        env=os.environ | {"PYTHONPATH": path},
        check=True,
        timeout=120,
    )
    assert [part.n_points for part in pv.read(tmp_path / "heat.pvd")] == [50, 50]
