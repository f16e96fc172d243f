import numpy as np
import pytest
import pyvista as pv
import shapes

import pyvista_sdcpse as sd

POINTS, BOUNDARY = shapes.disc(300)
DISC, X = sd.Surface(POINTS), POINTS[:, 0]
HOLED = np.where(np.arange(len(X)) == 7, np.nan, X)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: DISC.diffuse(X, -1), "time t .* not negative"),
        (lambda: DISC.diffuse(X, [1, np.inf]), "time t must be finite"),
        (lambda: DISC.diffuse(X, [[1, 2]]), "time t must be a number or a sequence"),
        (lambda: DISC.diffuse(X, 1, diffusivity=-1), "diffusivity .* not negative"),
        (lambda: DISC.diffuse(X, 1, diffusivity=X), "diffusivity .* not negative"),
        (lambda: DISC.diffuse(X, 1, diffusivity=[1, 2]), "diffusivity has shape"),
        (lambda: DISC.diffuse(HOLED, 1), "field is NaN .* index 7"),
        (lambda: DISC.diffuse(X[1:], 1), "field has shape"),
        (lambda: DISC.diffuse(X, 1, tolerance=0), "tolerance"),
        (lambda: DISC.diffuse(X, 1, backend="gpu"), "Unknown backend 'gpu'"),
        (lambda: DISC.solve_poisson(HOLED), "rhs is NaN"),
        (lambda: DISC.solve_poisson(X, screening=-1), "screening"),
        (lambda: DISC.solve_poisson(X, dirichlet=BOUNDARY), "dirichlet must be a pair"),
        (lambda: DISC.solve_poisson(X, dirichlet=(BOUNDARY[1:], 0)), "dirichlet mask has shape"),
        (
            lambda: DISC.solve_poisson(X, dirichlet=(BOUNDARY, [1, 2])),
            "dirichlet values have shape",
        ),
        (lambda: DISC.solve_poisson(X, dirichlet=([9999], 0)), "index 9999 is out of range"),
        (lambda: DISC.solve_poisson(X, dirichlet=([0.5], 0)), "integer indices"),
        (lambda: DISC.solve_poisson(X, dirichlet=([7], HOLED)), "dirichlet values are NaN"),
        (lambda: DISC.solve_poisson(X, neumann=(BOUNDARY, [1, 2])), "neumann values have shape"),
        (
            lambda: DISC.solve_poisson(X, neumann=(~BOUNDARY, 1)),
            "neumann points is on the boundary",
        ),
        (lambda: DISC.evolve(X, 1, diffusivity=0, velocity=X), "velocity has shape"),
        (lambda: DISC.evolve(X, 1, diffusivity=0, reaction=2), "reaction must be a function"),
        (lambda: DISC.evolve(X, 1, diffusivity=0, reaction=lambda t, u: u[1:]), "u's shape"),
        (lambda: DISC.evolve(X, 1, diffusivity=0, reaction=lambda t, u: HOLED), "reaction is NaN"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(sd.SurfaceError, match=cause):
        call()


@pytest.mark.parametrize("backend", ["scipy", "petsc"])
def test_a_reaction_that_blows_up_says_when(backend):
    with pytest.raises(sd.SurfaceError, match=r"reaction blows up .* t = (0\.99|1)"):
        DISC.evolve(1.0, 2, diffusivity=0.01, reaction=lambda t, u: u * u, backend=backend)


@pytest.mark.parametrize("backend", ["scipy", "petsc"])
def test_a_reactions_own_exception_comes_out_as_itself(backend):
    def reaction(t, u):
        if t > 0.5:
            raise KeyError("mine")
        return -u

    with pytest.raises(KeyError, match="mine"):
        DISC.evolve(X, 1, diffusivity=0, reaction=reaction, backend=backend)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dirichlet": ([], 0)}, "selects no usable point"),
        ({"neumann": (X > 0, 0)}, "not on the boundary"),
        ({"velocity": [0, 0, 1]}, "mostly normal"),
    ],
)
def test_input_with_no_effect_warns(options, cause):
    with pytest.warns(sd.SurfaceWarning, match=cause):
        DISC.evolve(X, 0.01, diffusivity=1, **options)


def test_the_accessor_takes_the_names_of_arrays():
    cloud = pv.PolyData(POINTS)
    cloud["x"], cloud["rim"] = X, BOUNDARY.astype(np.uint8)
    np.testing.assert_allclose(
        cloud.sdcpse.solve_poisson(0.0, dirichlet=("rim", "x")), X, atol=1e-8
    )
