"""Every example runs. Those in examples/paper/ take minutes, and have reduced tests instead."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
def test_an_example_runs_and_ends_in_its_picture(script, tmp_path, run_script):
    if script.name.startswith("mpi_"):
        mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
        command = [mpiexec, "-n", "2", sys.executable, "-W", "error", "-m", "mpi4py", script]
        subprocess.run(command, check=True, timeout=600)
    else:
        run_script(script)

    made = [path for path in tmp_path.glob(f"{script.stem}.*") if path.suffix in (".png", ".gif")]
    assert made
    for path in made:
        with Image.open(path) as picture:
            assert np.asarray(picture.convert("L")).std() > 5
    published = {path.name for path in ROOT.glob(f"docs/images/{script.stem}.*")}
    assert published <= {path.name for path in made}


def test_the_coupled_example_converges_at_second_order():
    solve = runpy.run_path(str(ROOT / "examples/bulk_surface.py"))["solve"]
    coarse, fine = np.array(solve(2)[2]), np.array(solve(4)[2])
    assert (np.log2(coarse / fine) / 2 > 1.85).all()


def test_the_gallery_shows_every_example_and_each_picture_with_its_script():
    shown = set()
    for section in (ROOT / "docs/gallery.md").read_text("utf-8").split("\n## ")[1:]:
        scripts = {ROOT / path for path in re.findall(r"\]\(\.\./(examples/.+?\.py)\)", section)}
        pictures = re.findall(r"\]\(images/(.+?)\)", section)
        assert pictures
        for picture in pictures:
            assert any(Path(picture).stem.endswith(script.stem) for script in scripts), picture
        shown |= scripts
    assert shown >= set(EXAMPLES)
