import re
import subprocess
import sys
from pathlib import Path

PROGRAM = """
import pyvista as pv
from pyvista_sdcpse.accessor import SdcpseAccessor

sdcpse = SdcpseAccessor(pv.Sphere())
sdcpse.diffuse("f", t=1, order=4, dirichlet=("edge", 0.0), use_faces=False).sum()
sdcpse.diffuse("f", t=1, ordre=4)  # wrong
sdcpse.diffuse("f")  # wrong
sdcpse.curvature(order="4")  # wrong
sdcpse.eigenmodes(2.5)  # wrong
sdcpse.report().boundry  # wrong
sdcpse.surface().eigenmodes(3, backend="petsc")[0].sum()
sdcpse.surface().eigenmodes(2.5)  # wrong
sdcpse.distribute().derivative((1, 0, 0)).to_petsc()
sdcpse.distribute().diffuse([0.0], t=1, tolerance=1e-3).sum()
sdcpse.distribute().diffuse([0.0])  # wrong
sdcpse.distribute().gradient().matvec  # wrong
"""


def test_mypy_rejects_a_wrong_keyword_or_type_in_a_call_to_the_accessor(tmp_path):
    (tmp_path / "calls.py").write_text(PROGRAM, "utf-8")
    command = [sys.executable, "-m", "mypy", str(tmp_path / "calls.py")]
    root = Path(__file__).parents[1]
    said = subprocess.run(command, cwd=root, capture_output=True, text=True, check=False).stdout
    rejected = {int(line) for line in re.findall(r"calls\.py:(\d+): error", said)}
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert rejected == {number for number, line in lines if line.endswith("# wrong")}, said
