"""The command line of a benchmark whose tables have a target in each row."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import pyvista_sdcpse as sd

Table = Callable[[argparse.Namespace], Iterable[tuple[list[str], bool]]]


def print_tables(description: str, *tables: Table) -> int:
    """Print those that were asked for, under their docstrings. Return 1 if a target is missed."""
    parts = {part.__name__: part for part in tables}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    arguments, missed = parser.parse_args(), 0
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; the known ones are {list(parts)}")
    warnings.simplefilter("ignore", sd.SurfaceWarning)
    for part in (parts[name] for name in arguments.parts or parts):
        print(f"\n| {part.__doc__} | Target |\n{'|---' * (part.__doc__.count('|') + 2)}|")
        for row, met in part(arguments):
            print(f"| {' | '.join(row)} | {'met' if met else 'MISSED'} |", flush=True)
            missed += not met
    return int(missed > 0)
