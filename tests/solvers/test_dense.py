import pickle
import signal
import subprocess

import numpy as np
import pytest
import shapes

import pyvista_sdcpse as sd
from pyvista_sdcpse.solvers import dense

MATRIX = np.random.default_rng(0).normal(size=(101, 101))


@pytest.mark.parametrize("fails", [False, True])
def test_another_process_finds_the_modes_or_else_this_one(fails, monkeypatch):
    monkeypatch.setattr(dense, "_QUICK", 0)
    if fails:
        monkeypatch.setattr(dense, "_PROGRAM", "raise MemoryError")
    else:
        monkeypatch.setattr(np.linalg, "eig", None)
    values, vectors = dense.eig(MATRIX)
    np.testing.assert_allclose(MATRIX @ vectors, vectors * values, atol=1e-10)
    assert np.linalg.matrix_rank(vectors) == len(MATRIX)


def test_ctrl_c_ends_a_large_dense_solve_unfinished(monkeypatch):
    children = []

    def start(*arguments, **keywords):
        children.append(subprocess.Popen(*arguments, **keywords))
        return children[-1]

    surface = sd.Surface(shapes.fibonacci_sphere(1500))
    surface.laplace_beltrami()
    monkeypatch.setattr(dense, "Popen", start)
    monkeypatch.setattr(pickle, "load", lambda _: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(KeyboardInterrupt):
        surface.eigenmodes(300)
    assert [child.returncode for child in children] == [-signal.SIGKILL]
