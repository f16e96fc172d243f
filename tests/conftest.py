import fcntl
import os
from pathlib import Path

import pytest
from hypothesis import settings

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
