"""Results as Markdown tables, which read well in a terminal and go into the docs unchanged."""


def print_table(rows):
    """Print dictionaries that share their keys, then an empty line."""
    rows = list(rows)
    lines = [list(rows[0]), *(list(map(str, row.values())) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|")
    print(flush=True)
