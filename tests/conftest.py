import fcntl
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from matplotlib import pyplot, rc_context

from pyvista_sdcpse.compiled import jit

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Ranks and test processes outnumber the cores, so a rank that waits must not spin.
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session", autouse=True)
def _no_compile_notice():
    """It would land in the output of whichever test came first. Its own test starts a process."""
    jit._CompileNotice.said = True


@pytest.fixture(autouse=True)
def _cores_for_ranks(request, tmp_path_factory):
    """On few cores, three ranks solve alone: beside another test, each message waits its turn."""
    alone = request.node.name.startswith("test_three_ranks") and os.cpu_count() < 4
    with (tmp_path_factory.getbasetemp().parent / "cores.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX if alone else fcntl.LOCK_SH)
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real clouds, which lies beside the checkout and is no part of it."""
    if not DATA.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the real clouds in {DATA}")
        pytest.skip("the real clouds are absent")
    return DATA


@pytest.fixture
def run_script(tmp_path, monkeypatch):
    """Run a script in an empty folder, with warnings as errors.

    An interpreter takes seconds to start. A script gets its own only if it may touch what is
    global: the plugins, or PETSc's options.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    pyplot.switch_backend("agg")

    def run(script):
        if re.search(r"(?i)petsc|plugin|distribute", script.read_text("utf-8")):
            subprocess.run([sys.executable, "-W", "error", script], check=True, timeout=600)
        else:
            monkeypatch.setattr(sys, "argv", [str(script)])
            with rc_context():
                runpy.run_path(str(script), run_name="__main__")

    yield run
    pyplot.close("all")
