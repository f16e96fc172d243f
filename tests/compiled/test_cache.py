"""The cache of machine code, on a small package that holds a copy of it."""

import ast
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pyvista_sdcpse
from pyvista_sdcpse.compiled.sources import reachable_files

PACKAGE = Path(pyvista_sdcpse.__file__).parent
MODULES = {
    "__init__": "",
    "constant": "STEP = 1",
    "inlined": "from .compiled.jit import inner\nfrom .constant import (\n    STEP,\n)\n"
    "@inner\ndef step(x):\n    return x + STEP",
    "caller": "from . import inlined\nfrom .compiled.jit import jit\n"
    "@jit\ndef call(x):\n    return inlined.step(x)",
    "unrelated": "",
}


class Toy:
    def __init__(self, folder):
        self.folder = folder / "toy"
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(PACKAGE / "compiled", self.folder / "compiled", ignore=ignore)
        shutil.copy(PACKAGE / "errors.py", self.folder)
        for name, source in MODULES.items():
            self.write(name, source)

    def write(self, name, source):
        (self.folder / f"{name}.py").write_text(source)

    def run(self, before=""):
        """The result, and whether it had to be compiled."""
        program = f"from toy.caller import call\n{before}\nprint(call(10))"
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        command, folder = (sys.executable, "-Bc", program), self.folder.parent
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), "compiling" in done.stderr

    def entries(self):
        return list((self.folder / "__pycache__").glob("*.nb?"))


@pytest.fixture
def toy(tmp_path):
    toy = Toy(tmp_path)
    assert toy.run() == (11, True)
    return toy


def test_an_edit_recompiles_the_code_that_it_reaches_and_clears_the_old(toy):
    toy.write("unrelated", "STEP = 3")
    assert toy.run() == (11, False)
    for name in "caller.renamed-3.{}.nbi", "caller.renamed-3.{}.1.nbc", "gone.call-3.{}.nbi":
        (toy.folder / "__pycache__" / name.format("py{}{}".format(*sys.version_info))).touch()
    toy.write("constant", "STEP = 2")
    assert toy.run() == (12, True)
    assert len(toy.entries()) == 1


def test_a_damaged_entry_or_a_full_disk_only_costs_a_compilation(toy):
    (entry,) = toy.entries()
    content = bytearray(entry.read_bytes())
    content[len(content) // 3] ^= 1
    entry.write_bytes(content)
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))"
    assert toy.run(before=full) == (11, True)
    assert toy.entries() == [entry]
    entry.write_bytes(b"")
    assert toy.run() == (11, True)
    assert toy.run() == (11, False)


def test_of_processes_that_start_together_only_one_compiles(tmp_path):
    toy = Toy(tmp_path)
    with ThreadPoolExecutor(3) as pool:
        runs = sorted(pool.map(toy.run, [""] * 3))
    assert runs == [(11, False), (11, False), (11, True)]


def test_every_import_that_python_sees_is_followed():
    for file in PACKAGE.rglob("*.py"):
        package = ".".join(file.relative_to(PACKAGE.parent).parts[:-1])
        if "@jit" not in (source := file.read_text(encoding="utf-8")) and "@inner" not in source:
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                stem = PACKAGE.parent.joinpath(*module.split("."))
                for imported in stem, *(stem / alias.name for alias in node.names):
                    if imported.with_suffix(".py").is_file():
                        assert imported.with_suffix(".py") in reachable_files(file)
