import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv

import pyvista_sdcpse as sd

HERE = Path(__file__).parent
PATH = os.pathsep.join([str(HERE.parent), str(HERE.parents[1])])


def launch(ranks, *words):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    # A deadlock runs out of time.
    return subprocess.run(
        [mpiexec, "-n", str(ranks), sys.executable, *words],
        env=os.environ | {"PYTHONPATH": PATH, "MPIEXEC_TIMEOUT": "400", "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=420,
    )


def run_on(ranks, script, argument):
    run = launch(ranks, HERE / script, argument)
    assert run.returncode == 0, run.stdout + run.stderr
    assert f"all passed on {ranks}" in run.stdout


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_match_the_serial_results_and_fail_together(ranks, tmp_path):
    run_on(ranks, "on_ranks.py", tmp_path)


def test_three_ranks_solve_whole_problems_as_one_process_does(tmp_path):
    run_on(3, "problems_on_ranks.py", tmp_path)


def test_ranks_match_the_serial_results_on_real_clouds(data):
    run_on(2, "real_on_ranks.py", data)


def test_the_command_line_writes_a_piece_from_each_rank(tmp_path):
    mesh = pv.Icosphere(nsub=4)
    mesh.points = mesh.points.astype(float)
    mesh.point_data["label"] = [f"p{i}" for i in range(mesh.n_points)]
    mesh.point_data["a<b"], mesh.cell_data["face"] = mesh.points[:, 2], np.arange(mesh.n_cells)
    sd.io.write(mesh, tmp_path / "ball.vtp")
    flags = "--field", "a<b", "-t", "0.1", "-o", tmp_path / "out.pvtu"
    run = launch(2, "-m", "pyvista_sdcpse.cli", "diffuse", tmp_path / "ball.vtp", *flags)
    assert (run.returncode, run.stdout.count("Wrote")) == (0, 1), run.stderr
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["out_0.vtu", "out_1.vtu"]
    found = pv.read(tmp_path / "out.pvtu")
    places = found["vtkOriginalPointIds"]
    assert sorted(places[found["vtkGhostType"] == 0]) == list(range(mesh.n_points))
    np.testing.assert_array_equal(places[found.cells_dict[5]], mesh.regular_faces[found["face"]])
    assert sorted(found["face"]) == list(range(mesh.n_cells))
    np.testing.assert_array_equal(found["label"], mesh["label"][places])
    np.testing.assert_allclose(found["diffused_a<b"], np.exp(-0.2) * found.points[:, 2], atol=1e-3)


def test_the_command_line_tells_an_error_once(tmp_path):
    np.save(tmp_path / "line.npy", np.linspace([0, 0, 0], [1, 2, 3], 500))
    run = launch(2, "-m", "pyvista_sdcpse.cli", "curvature", tmp_path / "line.npy")
    assert (run.returncode, run.stderr.count("one line")) == (1, 1), run.stderr


@pytest.mark.parametrize("name", ["cloud.pvtu", "cloud.pvtp"])
def test_one_process_writes_the_parallel_formats_too(name, tmp_path):
    cloud = pv.PolyData(np.random.default_rng(0).random((9, 3)))
    cloud["height"] = cloud.points[:, 2]
    sd.io.write(cloud, tmp_path / name)
    np.testing.assert_array_equal(sd.read(tmp_path / name)["height"], cloud["height"])


def test_an_empty_surface_is_refused_on_first_use_without_starting_mpi():
    code = (
        "import sys, pytest, pyvista_sdcpse as sd\n"
        "surface = sd.Surface([])\n"
        "assert 'no points' in str(pytest.raises(sd.SurfaceError, surface.curvature).value)\n"
        "assert not {'mpi4py', 'petsc4py'} & set(sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": PATH}
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 0
