import os
import shutil
import subprocess
import sys
from pathlib import Path

import pyvista_sdcpse

SMALL_JOB = """
import numpy as np
from pyvista_sdcpse.neighbors.tree import build_tree
print(sorted(build_tree(np.eye(3))[1].tolist()))
"""
WARM_UP = """
import gc
from numba.core.dispatcher import Dispatcher
from pyvista_sdcpse.cli import main
assert main(["warm-up"]) == 0
compiled = [f for f in gc.get_objects() if isinstance(f, Dispatcher) and "nogil" in f.targetoptions]
within = {name for f in compiled for name in f.py_func.__code__.co_names}
called = [f for f in compiled if f.signatures or f.__name__ in within]
print(len(called), *(f"{f.__module__}.{f.__name__}" for f in compiled if f not in called))
"""


def run(folder, **variables):
    environment = os.environ | {"PYTHONPATH": str(folder)} | variables
    environment.pop("NUMBA_CACHE_DIR", None)
    command = sys.executable, "-c", SMALL_JOB
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.stdout == "[0, 1, 2]\n", done.stderr
    return done.stderr


def install(folder):
    source, ignore = Path(pyvista_sdcpse.__file__).parent, shutil.ignore_patterns("__pycache__")
    return shutil.copytree(source, folder / source.name, ignore=ignore)


def test_only_the_first_process_compiles_and_says_so(tmp_path):
    install(tmp_path)
    assert "compiling" in run(tmp_path)
    assert "compiling" not in run(tmp_path)


def test_a_read_only_install_caches_for_the_user_or_does_without(tmp_path):
    # A file in a folder's place stops root too, which permissions do not.
    for package in install(tmp_path).rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "no home").touch()
    assert "compiling" in run(tmp_path, HOME="no home", XDG_CACHE_HOME="no home")
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert "compiling" in run(tmp_path, **home)
    assert "compiling" not in run(tmp_path, **home)


def test_warm_up_reaches_every_compiled_function():
    done = subprocess.run((sys.executable, "-c", WARM_UP), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reached, *missed = done.stdout.splitlines()[-1].split()
    assert int(reached) > 0
    assert missed == []


def test_without_the_compiler_the_error_names_the_setting():
    program = "import pyvista as pv; pv.Sphere().sdcpse.curvature()"
    command, environment = (sys.executable, "-c", program), os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert "SurfaceError: NUMBA_DISABLE_JIT is set" in done.stderr
