"""The eigenvectors of a dense matrix, in a way that Ctrl-C can stop.

LAPACK hears no signal. A thread that is left inside it can hang the program's exit, but a process
can be killed.
"""

import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from tempfile import TemporaryFile
from typing import Any

import numpy as np

_QUICK = 800  # rows that take under a second, and do not repay the start of a process
_PROGRAM = (
    "import pickle, sys, numpy;"
    "solve = getattr(numpy.linalg, sys.argv[1]);"
    "pickle.dump(tuple(solve(pickle.load(sys.stdin.buffer))), sys.stdout.buffer, 5)"
)


def eig(matrix: np.ndarray, symmetric: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """As `numpy.linalg.eig`, or `eigh`."""
    name = "eigh" if symmetric else "eig"
    # In a frozen or an embedding program, the executable is that program.
    if len(matrix) > _QUICK and Path(sys.executable or "").name.startswith("python"):
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return _in_a_process(name, matrix)
    return getattr(np.linalg, name)(matrix)


def real_modes(values: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending real parts, and real columns: a complex pair's two parts span the same plane."""
    order = np.argsort(values.real, kind="stable")
    return values.real[order], np.where(values.imag < 0, vectors.imag, vectors.real)[:, order]


def _in_a_process(name: str, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    command = sys.executable, "-Pc", _PROGRAM, name
    environment = os.environ | {"PYTHONPATH": str(Path(np.__file__).parents[1])}
    # Not a pipe: once PETSc is loaded, writing to one whose reader has died ends the program.
    with TemporaryFile() as given:
        pickle.dump(matrix, given, 5)
        given.seek(0)
        child: Any = Popen(command, stdin=given, stdout=PIPE, stderr=DEVNULL, env=environment)
    try:
        return pickle.load(child.stdout)
    finally:
        child.kill()
        child.communicate()
