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
from typing import Any

import numpy as np

_QUICK = 800  # rows that take under a second, and do not repay the start of a process
_PROGRAM = (
    "import pickle, sys, numpy;"
    "pickle.dump(tuple(numpy.linalg.eig(pickle.load(sys.stdin.buffer))), sys.stdout.buffer, 5)"
)


def eig(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `numpy.linalg.eig`."""
    # In a frozen or an embedding program, the executable is that program.
    if len(matrix) > _QUICK and Path(sys.executable or "").name.startswith("python"):
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return _in_a_process(matrix)
    return np.linalg.eig(matrix)


def _in_a_process(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    command = sys.executable, "-Pc", _PROGRAM
    environment = os.environ | {"PYTHONPATH": str(Path(np.__file__).parents[1])}
    child: Any = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment)
    try:
        pickle.dump(matrix, child.stdin, 5)
        child.stdin.flush()
        return pickle.load(child.stdout)
    finally:
        child.kill()
        child.communicate()
