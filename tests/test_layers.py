import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "pyvista_sdcpse"


def imported_layers(path):
    folder = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level > len(folder):
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from (name.partition(".")[0] for name in names)


def test_imports_run_down_the_table_of_the_architecture_page():
    table = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("\n## ")[0]
    cells = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    depth = {
        name: row for row, cell in enumerate(cells) for name in re.findall(r"`(\w+)[/.]", cell)
    }
    upward = [
        (str(path.relative_to(PACKAGE)), target)
        for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}
        for target in imported_layers(path)
        if depth[target] <= depth[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
    ]
    assert upward == []
