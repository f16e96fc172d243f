import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pyvista_sdcpse as sd

HERE = Path(__file__).parent
PATH = os.pathsep.join([str(HERE.parent), str(HERE.parents[1])])


def run_on(ranks, script, argument):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    # A deadlock runs out of time.
    run = subprocess.run(
        [mpiexec, "-n", str(ranks), sys.executable, HERE / script, argument],
        env=os.environ | {"PYTHONPATH": PATH, "MPIEXEC_TIMEOUT": "400", "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=420,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert f"all passed on {ranks}" in run.stdout


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_match_the_serial_results_and_fail_together(ranks, tmp_path):
    run_on(ranks, "on_ranks.py", tmp_path)


def test_ranks_match_the_serial_results_on_real_clouds(data):
    run_on(2, "real_on_ranks.py", data)


def test_a_serial_process_refuses_an_empty_cloud_at_once():
    with pytest.raises(sd.SurfaceError, match="no points"):
        sd.Surface(np.empty((0, 3)))


def test_a_launched_rank_defers_the_refusal_without_starting_mpi():
    code = (
        "import sys, pytest, pyvista_sdcpse as sd\n"
        "surface = sd.Surface([])\n"
        "assert 'no points' in str(pytest.raises(sd.SurfaceError, surface.curvature).value)\n"
        "assert not {'mpi4py', 'petsc4py'} & set(sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": PATH, "PMI_SIZE": "2"}
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 0
