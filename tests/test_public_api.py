"""Public names and signatures are a contract. To add one, add its line to public_api.txt."""

import dataclasses
import importlib
import inspect
import re
from importlib.metadata import distribution
from pathlib import Path

import pyvista as pv

import pyvista_sdcpse as sd
from pyvista_sdcpse.cli.arguments import build_parser
from pyvista_sdcpse.fluids.stokes import StokesFlow
from pyvista_sdcpse.mpi.operator import DistributedOperator
from pyvista_sdcpse.options import Keywords, Options
from pyvista_sdcpse.pde.helmholtz import HelmholtzParts
from pyvista_sdcpse.surface.operators import WeakPair
from pyvista_sdcpse.surface.share import Share

HERE = Path(__file__).parent
MODULES = ["", ".io", ".petsc", ".picture", ".testing"]
# Users get these from a method, and never make one.
RESULTS = [type(pv.PolyData().sdcpse), Share, DistributedOperator, HelmholtzParts, StokesFlow]
RESULTS += [WeakPair]
OPERATORS = {f"__{name}__" for name in ("add", "sub", "mul", "rmul", "truediv", "neg", "matmul")}


def signature(function):
    """Names, kinds and defaults. Annotations are free to improve."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else []
    own = [base for base in kind.__mro__ if base.__module__.startswith("pyvista_sdcpse")]
    names = {name for base in own for name in vars(base)} | {field.name for field in fields}
    for name in sorted(names):
        if not name.startswith("_") or name in OPERATORS:
            member = getattr(kind, name, None)
            yield f"{kind.__name__}.{name}{signature(member) if callable(member) else ''}"


def python_names():
    for suffix in MODULES:
        module = importlib.import_module(f"pyvista_sdcpse{suffix}")
        for name in module.__all__:
            thing = getattr(module, name)
            if isinstance(thing, type) and issubclass(thing, Exception):
                yield f"sd{suffix}.{name} is a {thing.__base__.__name__}"
                continue
            is_called = thing not in (sd.hookimpl, sd.Report, sd.FlowState)
            yield f"sd{suffix}.{name}{signature(thing) if is_called else ''}"
            if isinstance(thing, type):
                yield from members(thing)
    for kind in RESULTS:
        yield from members(kind)
    for name in Keywords.__annotations__:
        yield f"option {name}={vars(Options()).get(name)!r}"
    yield from (f"hook {name}" for name in vars(sd.plugin_manager().hook))


def outside_names():
    for entry in distribution("pyvista-sdcpse").entry_points:
        yield f"entry point {entry.group} {entry.name}"
    (commands,) = build_parser()._subparsers._group_actions
    for name, command in commands.choices.items():
        yield from (f"command {name} {flag}" for flag in command._option_string_actions)


def test_the_public_names_and_signatures_are_the_pinned_ones():
    pinned = (HERE / "public_api.txt").read_text("utf-8").splitlines()
    assert {*python_names(), *outside_names()} == set(pinned)


def test_every_public_name_is_on_the_api_page():
    words = set(re.findall(r"\w+", (HERE.parent / "docs/api.md").read_text("utf-8")))
    names = {re.match(r"(?:\w+\.|option |hook )*(\w+)", line)[1] for line in python_names()}
    assert names - OPERATORS - words == set()
