"""The commands' flags."""

import argparse
import math
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from ..io.text_cells import is_number
from ..options import Keywords

PROGRAM = "pyvista-sdcpse"
CURVATURES = ("mean", "gaussian", "maximum", "minimum")
DEMO_PICTURE = "sdcpse-demo.png"
_SURFACE_OPTIONS = [name for name in Keywords.__annotations__ if name != "faces"]
# Advice that has a flag of another form than --name value.
_FLAGS = {
    "`columns=` (--columns)": "--columns",
    "`columns`": "--columns",
    "stabilize=False": "--no-stabilize",
    "stabilize=True": "--stabilize",
    "smoothing=None": "--smoothing none",
    "use_faces=False": "--no-faces",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # Before Python 3.14, argparse takes -1e3 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message} (see {self.prog} --help)\n")


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    """Parse the command line, or exit with one line."""
    return build_parser().parse_args(_join_columns(list(words)))


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = _Parser(
        prog=PROGRAM, description="Curvature and diffusion on point clouds and meshes."
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {version(PROGRAM)}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in {
        "curvature": "compute mean, Gaussian and principal curvatures",
        "diffuse": "let a field diffuse over the surface",
        "inspect": "say whether a cloud is good enough, and what to try",
        "triangulate": "join the points by triangles, and keep their arrays",
        "cells": "mesh and measure each label of a segmented image",
        "demo": f"draw the curvature of a generated cloud, by default to {DEMO_PICTURE}",
    }.items():
        command = commands.add_parser(name, help=summary, description=summary)
        _add_files(command, name)
        if name == "diffuse":
            _add_diffusion(command)
        elif name == "triangulate":
            command.add_argument("--fitted", action="store_true", help="write the denoised points")
        elif name != "inspect":
            command.add_argument(
                "--type", choices=CURVATURES, default="mean", help="the curvature to draw (mean)"
            )
        if name != "cells":
            _add_surface_options(command)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
    summary = "compile everything now, for a container or a cluster"
    commands.add_parser("warm-up", help=summary, description=summary).set_defaults(traceback=False)
    return parser


def surface_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `Surface` that were given, so that its own defaults hold."""
    given = {name: getattr(arguments, name) for name in _SURFACE_OPTIONS}
    return {name: value for name, value in given.items() if value is not None}


def as_flags(message: str) -> str:
    """Reword a message's advice for the shell: `smoothing="auto"` becomes `--smoothing auto`."""

    def flag(match: re.Match[str]) -> str:
        return f"--{match[1].replace('_', '-')} {match[2] or match[3] or ''}".rstrip()

    for advice, written in _FLAGS.items():
        message = message.replace(advice, written)
    message = re.sub(r"(?<= )report\(\)(\.\w+)?", f"`{PROGRAM} inspect --png`", message)
    names = "|".join([*_SURFACE_OPTIONS, "backend", "spacing"])
    return re.sub(
        rf"""(?<=[ (`])({names})=(?:["'](\w+)["']|(\d+(?:\.\d+)?(?:e[+-]\d+)?))?""", flag, message
    )


def _join_columns(words: list[str]) -> list[str]:
    """Accept `--columns a b c` as well as `--columns a,b,c`, without swallowing the file."""
    if "--columns" not in words[:-1]:
        return words
    start = end = words.index("--columns") + 1
    while end < len(words) and not re.match(r"-\D", words[end]) and "," not in words[start]:
        if Path(words[end]).suffix and Path(words[end]).exists():
            break
        end += 1
    return words if end == start else [*words[:start], ",".join(words[start:end]), *words[end:]]


def _add_files(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    if name == "cells":
        add("file", type=_path, metavar="IMAGE", help="TIFF, MRC, NIfTI, NRRD or MetaImage")
        add("output", type=_path, metavar="OUT", help="the surfaces: .vtm, .vtp, .ply...")
        add("--table", type=_path, metavar="CSV", help="write a row for each label")
        add("--spacing", type=_finite, nargs=3, metavar=("X", "Y", "Z"), help="of a voxel")
        add("--labels", type=int, nargs="+", metavar="N", help="the labels to mesh (all but 0)")
        add("--smoothing", type=_not_negative, metavar="LENGTH", help="for ragged outlines")
    elif name != "demo":
        formats = "PLY, OBJ, STL, OFF, VTK, GIFTI, XYZ, CSV, PCD, LAS, E57, NPY..."
        add("file", type=_path, metavar="FILE", help=formats)
        add("--columns", metavar="X,Y,Z", help="the coordinates' names, or positions from 0")
    if name == "triangulate":
        add("output", type=_path, metavar="OUT", help="the mesh: .vtp, .ply, .obj, .stl...")
    elif name != "cells":
        add("-o", "--output", type=_path, metavar="OUT", help="write results to a .vtp, .ply...")
    add("--png", type=_path, metavar="PICTURE", help="draw the result; needs no display")
    add("--view", type=_finite, nargs=3, metavar=("X", "Y", "Z"), help="direction to the camera")
    add(
        "--up",
        choices=("x", "y", "z"),
        help="the picture's vertical (y for OBJ, PLY, glTF; else z)",
    )


def _add_diffusion(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("diffusion").add_argument
    add("--field", metavar="NAME", help="a point array, x, y, z or mean_curvature... (a hot spot)")
    add("-t", "--time", type=_not_negative, metavar="T", help="how long (chosen from the cloud)")
    add("--diffusivity", type=_not_negative, default=1.0, metavar="D", help="in length²/time (1)")
    add("--backend", choices=("scipy", "petsc"), default="scipy", help="the solver (scipy)")


def _add_surface_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("surface").add_argument
    add("--order", type=int, choices=range(1, 7), metavar="R", help="of convergence, 1 to 6 (2)")
    add("--form", metavar="NAME", help="of equations: auto, weak, linear or collocation (auto)")
    add("--smoothing", type=_smoothing, metavar="LENGTH|auto|none", help="fit noisy points (auto)")
    add(
        "--viewpoint",
        type=lambda word: _finite(word) if is_number(word) else word,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="the scanner's position, or the names of the arrays that hold it for each point",
    )
    add(
        "--period",
        type=lambda word: None if word.lower() == "none" else _finite(word),
        nargs=3,
        metavar=("LX", "LY", "LZ"),
        help="a periodic box's lengths, with none for an axis that is not periodic",
    )
    add("--normals", metavar="NAME", help="a point array (the file's normals, else estimated)")
    add("--normal-estimator", metavar="NAME", help="jet, pca or a plugin's; overrides the file's")
    add("--kernel", metavar="NAME", help="gaussian, wendland or a plugin's (gaussian)")
    add("--neighbors", type=int, metavar="K", help="points in a support (by order)")
    add("--cutoff", type=_finite, metavar="LENGTH", help="a support's radius, in place of a count")
    add("--normal-spacing", type=_finite, metavar="LENGTH", help="between copies along a normal")
    add("--normal-layers", type=int, metavar="N", help="copies on each side of the surface")
    add("--stabilize", action=argparse.BooleanOptionalAction, help="off is the published kernel")
    add(
        "--no-faces",
        dest="use_faces",
        action="store_false",
        default=None,
        help="treat a mesh as bare points",
    )
    add("--progress-bar", action="store_true", default=None, help="show progress")


def _path(word: str) -> Path:
    return Path(word).expanduser()


def _finite(word: str) -> float:
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise argparse.ArgumentTypeError(f"{word!r} is not a finite number")
    return number


def _not_negative(word: str) -> float:
    if (number := _finite(word)) < 0:
        raise argparse.ArgumentTypeError(f"{word} is negative")
    return number


def _smoothing(word: str) -> float | str:
    if word.lower() in ("auto", "none", "off"):
        return "auto" if word.lower() == "auto" else 0.0
    if not is_number(word):
        raise argparse.ArgumentTypeError(f"{word!r} is neither a length nor 'auto' nor 'none'")
    return _not_negative(word)
