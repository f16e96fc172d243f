"""The code in the manual and in the docstrings runs, and the manual's links lead somewhere."""

import doctest
import importlib
import re
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("plugins/*/*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)
DOCUMENTED = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("pyvista_sdcpse/**/*.py"))
    if ">>> " in path.read_text("utf-8")
]


def title(page):
    return page.relative_to(ROOT).as_posix()


def python_of(page):
    """A page's Python blocks as one script, in which each line keeps its number."""
    text, script = page.read_text("utf-8"), ""
    for block in FENCE.finditer(text):
        if block[1] == "python":
            gap = text.count("\n", 0, block.start(2)) - script.count("\n")
            script += "\n" * gap + textwrap.dedent(block[2])
    return script


def prose_of(page):
    return FENCE.sub("", page.read_text("utf-8"))


def links_of(page):
    """The files and anchors to which a page links, within the repository."""
    links = re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", re.sub("`.*?`", "", prose_of(page)))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in links]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", list(filter(python_of, PAGES)), ids=title)
def test_a_pages_python_runs(page, tmp_path, run_script):
    script = tmp_path / f"{page.stem}-page.py"
    script.write_text(python_of(page), "utf-8")
    run_script(script)


@pytest.mark.parametrize("module", DOCUMENTED)
def test_a_modules_docstrings_tell_the_truth(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(module), verbose=False)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("page", PAGES, ids=title)
def test_a_pages_links_lead_somewhere(page):
    broken = [
        f"{target}#{anchor}"
        for target, anchor in links_of(page)
        if not target.exists()
        or (anchor and target.suffix == ".md" and anchor not in anchors_of(target))
    ]
    assert not broken


def test_the_readme_lists_every_page():
    listed = {target for target, _ in links_of(ROOT / "README.md")}
    assert listed >= {page.resolve() for page in ROOT.glob("docs/*.md")}


def test_the_api_reference_shows_every_exported_name():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("scripts/site/reference/*.md"))
    shown = set(re.findall(r"^::: (.*)", text, re.MULTILINE))
    exported = []
    for suffix in "", ".io", ".petsc", ".picture", ".testing":
        module = importlib.import_module(f"pyvista_sdcpse{suffix}")
        exported += [(module.__name__, name) for name in module.__all__]
    names = {path.rpartition(".")[2] for path in shown}
    assert [name for module, name in exported if module not in shown and name not in names] == []
