import shutil

import pytest
import run_all
from PIL import Image


@pytest.fixture
def docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs" / "images").mkdir(parents=True)
    shutil.copy(run_all.DOCS / "validation.md", tmp_path / "docs")
    return tmp_path / "docs"


@pytest.mark.parametrize("name", run_all.EXPERIMENTS)
def test_publishing_replaces_one_experiments_tables_and_picture(docs, name):
    before = (docs / "validation.md").read_text("utf-8")
    Image.new("RGBA", (3, 2), "red").save(f"{name}.png")
    run_all.publish(name, "| new table |\n", docs)
    head, tail = (docs / "validation.md").read_text("utf-8").split("\n\n| new table |\n\n")
    assert before.startswith(head)
    assert before.endswith(tail)
    assert (head + tail).count("<!--") == before.count("<!--")
    assert f"(images/paper_{name}.png)" in tail
    with Image.open(docs / "images" / f"paper_{name}.png") as picture:
        assert picture.convert("RGB").getcolors() == [(6, (255, 0, 0))]


def test_a_failed_experiment_is_named_and_the_rest_still_run(tmp_path, monkeypatch, capsys):
    (tmp_path / "poisson.py").write_text("raise SystemExit(1)")
    (tmp_path / "bunny.py").write_text("import sys; print('read', *sys.argv[1:])")
    monkeypatch.setattr(run_all, "FOLDER", tmp_path)
    monkeypatch.setattr("sys.argv", ["run_all.py", "mesh.obj", "--only=poisson", "--only=bunny"])
    assert run_all.main() == "These failed: poisson"
    assert "read mesh.obj" in capsys.readouterr().out
