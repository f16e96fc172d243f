"""Progress bars, interruptions, and what is kept from one solve to the next."""

import signal
from contextlib import nullcontext

import numpy as np
import pytest
import shapes
from petsc4py import PETSc

import pyvista_sdcpse as sd
from pyvista_sdcpse.solvers import domain, linear

POINTS = shapes.random_sphere(5000)
Z = POINTS[:, 2]
# By the name of the bar: the call, and its exact result.
CALLS = {
    "Solving": (lambda s, **how: s.solve_poisson(-3 * Z, screening=1.0, **how), Z),
    "Diffusing": (lambda s, **how: s.diffuse(Z, 0.1, **how), np.exp(-0.2) * Z),
    "Evolving": (
        lambda s, **how: s.evolve(Z, 0.05, diffusivity=1, reaction=lambda t, u: 2 * u, **how),
        Z,
    ),
    "Finding modes": (lambda s, **how: s.eigenmodes(4, **how)[0] / 2, [0, 1, 1, 1]),
}


@pytest.mark.parametrize("stage", CALLS)
def test_a_bar_is_shown_only_on_request(stage, capsys):
    CALLS[stage][0](sd.Surface(POINTS))
    assert capsys.readouterr().err == ""
    CALLS[stage][0](sd.Surface(POINTS, progress_bar=True))
    assert f"{stage}: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("backend", ["scipy", "petsc"])
@pytest.mark.parametrize("stage", CALLS)
def test_ctrl_c_stops_a_solve_midway_and_the_next_one_is_right(stage, backend, monkeypatch):
    (call, exact), surface = CALLS[stage], sd.Surface(POINTS)

    def press(share):
        assert share < 1
        signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(domain, "progress_bar", lambda *_: nullcontext(press))
    with pytest.raises(KeyboardInterrupt):
        call(surface, backend=backend)
    monkeypatch.undo()
    signal.signal(signal.SIGINT, before)
    np.testing.assert_allclose(call(surface, backend=backend), exact, atol=0.01)


def test_a_second_right_hand_side_prepares_nothing(monkeypatch):
    surface = sd.Surface(POINTS)
    surface.solve_poisson(Z, screening=1.0)
    monkeypatch.setattr(linear, "ScipyEngine", None)
    x = POINTS[:, 0]
    np.testing.assert_allclose(surface.solve_poisson(-3 * x, screening=1.0), x, atol=0.01)


def test_a_refused_stepper_is_refused_in_petscs_options_too():
    options = PETSc.Options("sdcpse_")
    options["ts_type"] = "pseudo"
    try:
        with pytest.raises(sd.SurfaceError, match="'pseudo' cannot be used"):
            CALLS["Evolving"][0](sd.Surface(POINTS), backend="petsc")
    finally:
        del options["ts_type"]
