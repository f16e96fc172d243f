import dataclasses
import os
import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest
import pyvista as pv
import shapes

import pyvista_sdcpse as sd
from pyvista_sdcpse.cli import main
from pyvista_sdcpse.cli.arguments import parse_arguments, surface_options
from pyvista_sdcpse.io import read
from pyvista_sdcpse.options import Options

BALL = 2 * shapes.fibonacci_sphere(1500)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds ball.xyz; give its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("ball.xyz", BALL)

    def run_line(line):
        try:
            status = main(line.split() if isinstance(line, str) else line)
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return status, out, [line for line in err.splitlines() if "compiling" not in line]

    return run_line


def red_and_blue_shares(picture):
    red, _, blue = matplotlib.image.imread(picture)[..., :3].reshape(-1, 3).T
    return np.mean(red > blue + 0.1), np.mean(blue > red + 0.1)


@pytest.mark.parametrize("output", ["out.vtp", "out.csv", "out.ply"])
def test_curvature_of_a_ball_is_written_under_its_names(run, output):
    status, out, err = run(f"curvature ball.xyz -o {output}")
    assert (status, err) == (0, [])
    assert f"Wrote {output}" in out
    cloud = read(output)
    np.testing.assert_array_equal(cloud.points, BALL)
    for kind, exact in {"mean": 0.5, "gaussian": 0.25, "maximum": 0.5, "minimum": 0.5}.items():
        np.testing.assert_allclose(cloud[f"{kind}_curvature"], exact, rtol=0.02)


@pytest.mark.parametrize("output", ["out.vtp", "out.ply"])
def test_triangulate_writes_a_closed_mesh_with_the_inputs_points_and_arrays(run, output):
    cloud = pv.PolyData(BALL)
    cloud["label"] = np.arange(len(BALL))
    cloud.save("ball.vtp")
    status, out, err = run(f"triangulate ball.vtp {output} --png out.png")
    assert (status, err) == (0, [])
    assert "2,996 triangles join 1,500 of 1,500 points" in out
    mesh = read(output)
    assert (mesh.n_cells, mesh.n_open_edges) == (2996, 0)
    np.testing.assert_array_equal(mesh.points, BALL)
    np.testing.assert_array_equal(mesh["label"], cloud["label"])
    assert matplotlib.image.imread("out.png")[..., :3].std() > 0.05


def test_triangulate_gives_faces_to_a_format_that_needs_them(run):
    assert run("triangulate ball.xyz out.stl")[0] == 0
    assert pv.read("out.stl").volume == pytest.approx(32 * np.pi / 3, rel=0.01)


def test_fitted_moves_noisy_points_to_the_surface_and_leaves_a_stray_where_it_is(run):
    noisy = BALL + 0.02 * np.random.default_rng(0).normal(size=BALL.shape)
    np.save("noisy.npy", np.vstack([noisy, [50, 0, 0]]))
    assert run("triangulate noisy.npy out.vtp --fitted")[0] == 0
    points = read("out.vtp").points
    assert np.linalg.norm(points[:-1], axis=1).std() < 0.01
    np.testing.assert_array_equal(points[-1], [50, 0, 0])


def test_triangulate_spares_its_input_and_names_the_cell_arrays_that_it_drops(run):
    mesh = pv.Icosphere(nsub=2)
    mesh.cell_data["part"] = np.arange(mesh.n_cells)
    mesh.save("mesh.vtp")
    status, _, err = run("triangulate mesh.vtp mesh.vtp")
    assert status == 1
    assert "it is the input" in err[0]
    status, _, err = run("triangulate mesh.vtp out.vtp")
    assert status == 0
    assert "cell arrays part" in err[0]
    assert read("out.vtp").n_cells == mesh.n_cells


def test_the_demo_draws_without_a_display_or_opengl(tmp_path):
    script = (
        "import sys; from pyvista_sdcpse.cli import main; status = main(['demo']);"
        "sys.exit(status or any('OpenGL' in name or 'pyplot' in name for name in sys.modules))"
    )
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert str(tmp_path / "sdcpse-demo.png") in done.stdout
    assert min(red_and_blue_shares(tmp_path / "sdcpse-demo.png")) > 0.03


def test_every_option_is_a_flag():
    line = (
        "inspect f --order 4 --normals N --normal-estimator pca --kernel wendland --neighbors 30 "
        "--cutoff 0.3 --normal-spacing 0.1 --normal-layers 2 --no-stabilize --smoothing AUTO "
        "--viewpoint 0 -1e3 -.5 --progress-bar --no-faces --form weak --period 7 5 none"
    )
    options = surface_options(parse_arguments(line.split()))
    assert set(options) == {"normals", *(field.name for field in dataclasses.fields(Options))}
    assert options["viewpoint"] == [0, -1000, -0.5]
    assert (options["stabilize"], options["smoothing"]) == (False, "auto")


def test_a_plugins_name_is_a_flags_value(run):
    class Inward:
        @sd.hookimpl
        def sdcpse_normal_estimators(self):
            return {"inward": sd.NormalEstimator(lambda points, _: -points, oriented=True)}

    sd.plugin_manager().register(plugin := Inward())
    try:
        assert run("curvature ball.xyz --normal-estimator inward -o out.vtp")[0] == 0
    finally:
        sd.plugin_manager().unregister(plugin)
    np.testing.assert_allclose(read("out.vtp")["mean_curvature"], -0.5, rtol=0.02)


@pytest.mark.parametrize(
    "words", ["t.csv --columns b,c,d", "--columns b c d t.csv", "t.csv --columns 1 2 3"]
)
def test_columns_settles_an_ambiguous_file(run, words):
    table = np.column_stack([BALL[::-1, 0], BALL])
    np.savetxt("t.csv", table, delimiter=",", header="a,b,c,d", comments="")
    assert "--columns" in run("curvature t.csv")[2][0]
    assert run(f"curvature {words} -o out.vtp")[0] == 0
    np.testing.assert_array_equal(read("out.vtp").points, BALL)


def test_an_array_of_the_input_is_never_replaced(run):
    cloud = pv.PolyData(BALL)
    cloud["mean_curvature"] = np.arange(1500)
    cloud.save("in.vtp")
    status, _, err = run("curvature in.vtp -o out.vtp")
    assert (status, len(err)) == (0, 1)
    assert "input_mean_curvature" in err[0]
    output = read("out.vtp")
    np.testing.assert_array_equal(output["input_mean_curvature"], np.arange(1500))
    np.testing.assert_allclose(output.active_scalars, 0.5, rtol=0.02)


def test_inspect_counts_and_marks_the_trouble_and_warns_in_one_line(run):
    cap = BALL[BALL[:, 2] > 0]
    np.savetxt("cap.xyz", np.vstack([[np.nan] * 3, cap]))
    status, out, err = run("inspect cap.xyz -o out.csv --png out.png")
    assert (status, len(err)) == (0, 1)
    assert err[0].startswith("pyvista-sdcpse: warning: 1 of")
    assert "1 unusable" in out
    cloud = read("out.csv")
    assert np.flatnonzero(cloud["unusable"]).tolist() == [0]
    assert cloud.points[cloud["rim"] > 0, 2].max() < 0.3
    assert red_and_blue_shares("out.png")[1] > 0.005


def test_advice_names_flags_and_not_keywords(run):
    noise = np.random.default_rng(0).normal(0, 0.02, (6000, 3))
    np.savetxt("noisy.xyz", shapes.fibonacci_sphere(6000) + noise)
    assert "--smoothing auto" in run("inspect noisy.xyz --smoothing none")[1]


def test_the_command_says_what_it_smoothed(run):
    noise = np.random.default_rng(0).normal(0, 0.01, (6000, 3))
    np.savetxt("noisy.xyz", shapes.fibonacci_sphere(6000) + noise)
    np.savetxt("clean.xyz", shapes.fibonacci_sphere(6000))
    assert "was taken out of 100% of the points" in run("curvature noisy.xyz")[1]
    assert "Smoothing: none" in run("curvature clean.xyz")[1]


@pytest.mark.parametrize("backend", ["scipy", "petsc"])
def test_a_harmonic_decays_at_its_exact_rate(run, backend):
    line = f"diffuse ball.xyz --field z -t 0.5 --diffusivity 2 --backend {backend} -o out.vtp"
    assert run(line)[0] == 0
    exact = BALL[:, 2] * np.exp(-2 * 0.5 * 2 / 2**2)
    assert shapes.relative_rms(read("out.vtp")["diffused_z"], exact) < 0.01


def test_diffuse_says_which_field_and_time_it_chose(run):
    status, out, err = run("diffuse ball.xyz -o out.vtp --png out.png")
    assert (status, err) == (0, [])
    assert "hot spot" in out
    assert "Time: " in out
    cloud = read("out.vtp")
    assert cloud["diffused_heat"].max() < 0.5 * cloud["heat"].max()
    assert cloud["diffused_heat"].sum() == pytest.approx(cloud["heat"].sum(), rel=0.02)


def test_each_component_of_a_colour_diffuses(run):
    cloud = pv.PolyData(BALL)
    cloud["RGB"] = np.tile(np.array([10, 20, 250], np.uint8), (1500, 1))
    cloud.save("in.vtp")
    assert run("diffuse in.vtp --field RGB -o out.vtp")[0] == 0
    np.testing.assert_allclose(read("out.vtp")["diffused_RGB"], cloud["RGB"], rtol=1e-4)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("curvature missing.ply", "missing.ply: there is no such file"),
        ("curvature ball.xyz --order 9", "--order"),
        ("curvature ball.xyz --smoothing lots", "neither a length nor 'auto'"),
        ("curvature ball.xyz --kernel box", "gaussian"),
        ("curvature ball.xyz --normals N", "'N'"),
        ("curvature ball.xyz -o out.stl", "needs faces"),
        ("curvature missing.ply -o out.doc", "out.doc"),
        ("curvature missing.ply -o nowhere/out.vtp", "folder does not exist"),
        ("curvature missing.ply --png out.doc", "out.doc"),
        ("curvature few.csv -o few.csv", "it is the input"),
        ("curvature few.csv -o out.vtp", "points"),
        ("triangulate few.csv out.csv", "holds no faces"),
        ("triangulate ball.xyz", "OUT"),
        ("diffuse ball.xyz --form strong", "'collocation'"),
        ("diffuse ball.xyz -t -1", "negative"),
        ("diffuse ball.xyz --diffusivity nan", "finite"),
        ("diffuse ball.xyz --field T", "Choose from x, y, z"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(run, tmp_path, line, cause):
    np.savetxt("few.csv", np.eye(3), delimiter=",")
    status, out, err = run(line)
    assert status != 0
    assert (out, len(err)) == ("", 1)
    assert err[0].startswith("pyvista-sdcpse: error: ")
    assert cause in err[0]
    assert sorted(file.name for file in tmp_path.iterdir()) == ["ball.xyz", "few.csv"]


def files_in(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def indexes(tmp_path):
    """Time frames in cell/, a composite file scan.vtm, and two indexes that lead to its block."""
    (tmp_path / "cell").mkdir()
    for frame in range(3):
        pv.PolyData(BALL + frame).save(tmp_path / f"cell/cell_{frame}.vtp")
    pv.MultiBlock([pv.PolyData(BALL)]).save(tmp_path / "scan.vtm")
    (tmp_path / "run.pvd").write_text(
        '<VTKFile type="Collection"><Collection>'
        '<DataSet timestep="0" file="scan.vtm"/></Collection></VTKFile>'
    )
    (tmp_path / "run.vtp.series").write_text('{"files": [{"name": "scan/scan_0.vtp", "time": 0}]}')


@pytest.mark.usefixtures("indexes")
@pytest.mark.parametrize(
    ("source", "output"), [("cell/cell_2.vtp", "cell.vtm"), ("scan.vtm", "scan.pvtp")]
)
def test_an_output_of_several_files_replaces_no_other(run, tmp_path, source, output):
    before = files_in(tmp_path)
    assert run(f"curvature {source} -o {output}")[0] == 0
    assert before.items() <= files_in(tmp_path).items()
    np.testing.assert_allclose(read(output)["mean_curvature"], 0.5, rtol=0.02)


@pytest.mark.usefixtures("indexes")
@pytest.mark.parametrize(
    "words",
    [
        "scan.vtm -o scan/scan_0.vtp",
        "scan/scan_0.vtp -o scan.vtm",
        "run.pvd -o scan.vtm",
        "run.pvd -o scan/scan_0.vtp",
        "run.vtp.series -o scan.vtm",
    ],
)
def test_no_piece_of_the_input_is_replaced(run, tmp_path, words):
    before = files_in(tmp_path)
    status, _, (error,) = run(f"curvature {words}")
    assert (status, files_in(tmp_path)) == (1, before)
    assert "is a piece of" in error


REAL = "bun000.ply stanford-bunny.obj spot.obj rocker-arm.obj terrain-utm.pcd lamppost.pcd oni.xyz"


@pytest.mark.parametrize("name", [*REAL.split(), "droplet.csv"])
@pytest.mark.parametrize(
    ("command", "array"), [("curvature", "mean_curvature"), ("diffuse", "diffused_heat")]
)
def test_every_real_cloud_goes_through(run, data, name, command, array):
    assert run([command, str(data / name), "-o", "out.vtp"])[0] == 0
    output = read("out.vtp")
    values = output[array]
    if len(output.faces):  # the bunny has points in no face
        np.testing.assert_array_equal(
            np.flatnonzero(np.isfinite(values)), np.unique(output.regular_faces)
        )
    else:
        assert np.isfinite(values).mean() > 0.98
    if command == "diffuse":
        assert -0.01 < np.nanmin(values) < np.nanmax(values) < 1
