"""MkDocs hooks that add to the site what lies outside docs/.

The manual's links are relative paths in the repository, so that they work on a Git host. Here the
README becomes the home page, and each script or other file that a page links to becomes a page.
"""

import posixpath
import re
from collections.abc import Callable
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
DOCS = ROOT / "docs"
# Code is matched too, so that what only looks like a link in it is passed over.
CODE_OR_LINK = re.compile(
    r'```.*?```|`[^`\n]*`|(?:(?<=\]\()|(?<=<img src="))(?!\w+:)(?P<path>[^)"#\s]+)', re.DOTALL
)
LANGUAGES = {".py": "python", ".sh": "sh", ".toml": "toml", ".cff": "yaml"}


def address(path: Path) -> str:
    """The place in the site of a file of the repository."""
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"repository/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def relink(source: Path, visit: Callable[[Path], None]) -> str:
    """A page with the site's addresses in its links. Each file that it links to is visited."""

    def replace(match: re.Match[str]) -> str:
        if not match["path"] or not (target := (source.parent / match["path"]).resolve()).is_file():
            return match[0]  # MkDocs reports a broken link
        visit(target)
        return posixpath.relpath(address(target), posixpath.dirname(address(source)) or ".")

    return CODE_OR_LINK.sub(replace, source.read_text("utf-8"))


def listing(source: Path) -> str:
    language, name = LANGUAGES.get(source.suffix, "text"), source.relative_to(ROOT).as_posix()
    return f"# `{name}`\n\n````{language}\n{source.read_text('utf-8')}````\n"


def on_config(config: MkDocsConfig) -> None:
    config.mdx_configs["toc"]["slugify"] = anchor


def anchor(heading: str, separator: str) -> str:
    """As Git hosts make it."""
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", separator)


def on_files(files: Files, config: MkDocsConfig) -> None:
    seen = set()

    def visit(source: Path) -> None:
        if source in seen:
            return
        seen.add(source)
        if source.is_relative_to(DOCS):
            if source.suffix == ".md":
                files.src_uris[address(source)].content_string = relink(source, visit)
        else:
            text = relink(source, visit) if source.suffix == ".md" else listing(source)
            files.append(File.generated(config, address(source), content=text))

    for source in ROOT / "README.md", *DOCS.glob("*.md"):
        visit(source)
    for source in HERE / "style.css", *HERE.glob("reference/*.md"):
        place = source.relative_to(HERE).as_posix()
        files.append(File.generated(config, place, abs_src_path=str(source)))


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> None:
    if page.file.src_uri.startswith("repository/"):
        page.meta["search"] = {"boost": 0.3}  # the manual's own pages come first
