from functools import partial

import closest_point_comparison
import ellipsoid
import laplace_beltrami
import numpy as np
import poisson
import pytest
from setups import DEFAULTS, PAPER, PROPORTIONAL, circle, sphere
from studies import converge

EQUATIONS = pytest.mark.parametrize("script", [laplace_beltrami, poisson], ids=lambda m: m.__name__)


def assert_design_order(studies):
    for study in studies:
        assert study.rates(study.width) == pytest.approx([study.order] * 2, abs=0.2), study.label


@EQUATIONS
def test_the_circle_shows_order_2(script):
    assert_design_order(converge(circle, script.circle_error, [256, 512, 1024], 2))


@pytest.mark.parametrize(
    ("script", "order"), [(laplace_beltrami, 2), (laplace_beltrami, 4), (poisson, 2)]
)
def test_the_sphere_shows_the_design_order(script, order):
    sizes = [2500, 5000, 10_000, 20_000]
    assert_design_order(
        converge(sphere, script.sphere_error, sizes, order, (PROPORTIONAL, DEFAULTS))
    )


def test_poissons_error_on_the_sphere_stays_below_a_multiple_of_h_to_the_fourth():
    # The multiple wavers with the lattice, too much for a slope through a few clouds.
    sizes = [1000, 4000, 16_000]
    for study in converge(sphere, poisson.sphere_error, sizes, 4, (PROPORTIONAL, DEFAULTS)):
        np.testing.assert_array_less(study.errors[:, 1], 30 * study.spacing**4, study.label)


def test_the_papers_spacing_on_the_sphere_gives_order_2_in_the_cutoff_and_less_in_h():
    (study,) = converge(sphere, laplace_beltrami.sphere_error, [4000, 16_000], 2, [PAPER])
    assert_design_order([study])
    assert study.rates(study.spacing) == pytest.approx([4 / 3] * 2, abs=0.15)


@pytest.mark.parametrize("kind", ["mean", "gaussian"])
@pytest.mark.parametrize("order", [2, 4])
def test_the_ellipsoids_curvature_shows_the_design_order(kind, order):
    error, sizes = partial(ellipsoid.relative_error, kind), [4032, 16_129]
    assert_design_order(
        converge(ellipsoid.ellipsoid, error, sizes, order, (PROPORTIONAL, DEFAULTS))
    )


@pytest.mark.parametrize(("order", "bound"), [(2, 1e-3), (4, 1e-5)])
def test_the_defaults_beat_the_papers_error_on_its_ellipsoid(order, bound):
    surface = ellipsoid.ellipsoid(32_258).surface(DEFAULTS, order)
    assert max(ellipsoid.relative_error(k, surface).max() for k in ("mean", "gaussian")) < bound


@pytest.mark.parametrize("order", [2, 4])
def test_the_closest_point_baseline_shows_the_design_order(order):
    assert_design_order([closest_point_comparison.baseline_study([2500, 7500], order)])


@pytest.mark.parametrize("order", [2, 4])
def test_an_evaluation_has_under_a_tenth_of_the_baselines_weights(order):
    baseline, setup = closest_point_comparison.closest_point, sphere(2000)
    band = baseline.build(baseline.onto_sphere, 1.0, setup.spacing, order)
    weights = setup.surface(DEFAULTS, order).laplace_beltrami().to_scipy().nnz
    assert 10 * weights < np.count_nonzero(band.extension.data) + band.differences.nnz
