import numpy as np
import pytest
from scipy import stats

from cesim_core.numerics.beta import beta_variates
from cesim_core.shaking.fragility import (
    LognormalFragility,
    TabulatedFragility,
    crossing,
    state_shares,
)
from cesim_core.shaking.vulnerability import DiscreteVulnerability, Vulnerability

LEVELS = np.array([0.1, 0.3])
MOMENTS = LEVELS, np.array([0.1, 0.3]), np.array([0.7, 0.3])
# Each has a mean of 0.2 at 0.2 g, and the first two a coefficient of variation of 0.5.
CURVES = [
    (Vulnerability("a", "PGA", *MOMENTS, "LN"), stats.lognorm(0.47238, scale=0.2 / 1.25**0.5)),
    (Vulnerability("b", "PGA", *MOMENTS, "BT"), stats.beta(3, 12)),
    (
        DiscreteVulnerability(
            "c", "PGA", LEVELS, np.array([0, 0.5]), np.array([[0.8, 0.4], [0.2, 0.6]])
        ),
        stats.rv_discrete(values=([0, 0.5], [0.6, 0.4])),
    ),
]


@pytest.mark.parametrize(("curve", "law"), CURVES)
def test_a_curve_is_0_below_its_levels_linear_between_them_and_flat_above(curve, law):
    assert curve.mean(np.array([0.099, 0.1, 0.2, 5])) == pytest.approx([0, 0.1, 0.2, 0.3])
    assert not curve.sample(np.full((1, 50), 0.099), [np.random.default_rng(1)]).any()


@pytest.mark.parametrize(("curve", "law"), CURVES)
def test_its_scatter_and_its_stop_loss_are_those_of_its_distribution(curve, law):
    [drawn] = curve.sample(np.full((1, 40_000), 0.2), [np.random.default_rng(1)])
    ratios = np.array([0, 0.1, 0.2, 0.4])
    assert (drawn[:, None] <= ratios).mean(axis=0) == pytest.approx(law.cdf(ratios), abs=0.008)
    expected = [law.expect(lambda x, r=r: np.maximum(x - r, 0)) for r in ratios]
    assert curve.stop_loss(np.array([0.2]), ratios)[0] == pytest.approx(expected, abs=1e-5)


def test_a_beta_curve_keeps_its_mean_where_its_interpolated_variance_is_impossible():
    curve = Vulnerability("b", "PGA", LEVELS, np.array([0.01, 1]), np.array([9.0, 0]), "BT")
    drawn = curve.sample(np.full((2, 20_000), [[0.2], [0.4]]), [np.random.default_rng(1)] * 2)
    assert drawn[0].mean() == pytest.approx(0.505, abs=0.01) and (drawn[1] == 1).all()


@pytest.mark.parametrize("shapes", [(0.1, 0.4), (0.3, 40), (1, 1), (7, 2), (2e5, 9e7)])
def test_beta_variates_have_the_beta_distribution(shapes):
    alpha, beta = (np.full((1, 100_000), shape) for shape in shapes)
    [drawn] = beta_variates(alpha, beta, [np.random.default_rng(1)])
    assert stats.kstest(drawn, stats.beta(*shapes).cdf).pvalue > 0.01


def test_other_shaking_at_some_assets_leaves_the_scatter_of_the_rest():
    shaking = np.random.default_rng(0).uniform(0, 0.4, (1, 2000))
    other = np.where(np.arange(2000) < 1000, 0.15, shaking)
    for curve, _ in CURVES:
        first, second = (curve.sample(x, [np.random.default_rng(1)]) for x in (shaking, other))
        np.testing.assert_array_equal(first[:, 1000:], second[:, 1000:])


def test_lognormal_fragility_takes_the_moments_of_the_capacity_and_not_of_its_logarithm():
    law = stats.lognorm(0.6, scale=0.3)
    moments = np.array([law.mean()]), np.array([law.std()])
    curve = LognormalFragility("a", "PGA", np.array([0, 1.0]), 0.05, *moments)
    expected = np.array([0, 0.5, law.cdf(0.5), law.cdf(1)])
    shaking = np.array([0.04, 0.3, 0.5, 3])
    assert state_shares(curve, shaking) == pytest.approx(np.array([1 - expected, expected]))
    assert curve.scaled(2).exceedance(2 * shaking)[0] == pytest.approx(expected)


def test_crossing_curves_neither_add_nor_lose_buildings():
    curve = TabulatedFragility("a", "PGA", LEVELS, 0.06, np.array([[0.4, 0.5], [0.2, 0.7]]))
    shares = state_shares(curve, np.array([0.05, 0.08, 0.9])).T
    assert shares == pytest.approx(np.array([[1, 0, 0], [0.8, 0.1, 0.1], [0.3, 0, 0.7]]))
    assert crossing(curve) == pytest.approx(0.2)
