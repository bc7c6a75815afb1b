import numpy as np
import pytest
from scipy import stats

from prognostics.distribution import LEVELS, RulDistribution, first_of

GAMMA = stats.gamma(6, scale=20)
TIMES = np.linspace(0, 600, 2000)


@pytest.mark.parametrize(
    "rul",
    [
        RulDistribution(GAMMA.ppf(LEVELS)),
        RulDistribution.from_cdf(TIMES, GAMMA.cdf(TIMES)),
        RulDistribution.from_samples(TIMES, GAMMA.pdf(TIMES)),
    ],
)
def test_every_figure_matches_the_closed_form(rul):
    assert rul.mean == pytest.approx(GAMMA.mean(), rel=2e-3)
    assert rul.mode == pytest.approx(100, rel=0.03)
    assert rul.quantile(0.33) == pytest.approx(GAMMA.ppf(0.33), rel=2e-3)
    assert rul.probability_within(70) == pytest.approx(GAMMA.cdf(70), abs=1e-3)
    assert rul.capped(125).mean == pytest.approx(GAMMA.expect(lambda life: min(life, 125)), rel=2e-3)


def test_probability_that_never_arrives_sits_on_the_last_time():
    rul = RulDistribution.from_cdf(np.array([0.0, 10.0, 50.0]), np.array([0.0, 0.2, 0.2]))
    assert (rul.quantile(0.1), rul.quantile(0.5), rul.mode) == (5, 50, 50)


def test_a_certain_failure_is_certain():
    rul = RulDistribution.from_samples(np.zeros(5))
    assert (rul.mean, rul.probability_within(0)) == (0, 1)


def test_the_first_of_independent_exponential_lives_has_the_sum_of_their_rates():
    parts = [RulDistribution(-np.log1p(-LEVELS) / rate) for rate in (0.01, 0.02, 0.005)]
    assert first_of(parts).quantiles[4:-4] == pytest.approx(-np.log1p(-LEVELS[4:-4]) / 0.035, rel=0.02)


@pytest.mark.parametrize("end", [0.7, 3.0, 123.456, 1e5])
def test_the_mode_of_a_flat_top_is_its_earliest_whatever_the_rounding(end):
    assert RulDistribution.from_cdf(np.array([0.0, end]), np.array([0.0, 1.0])).mode == pytest.approx(0.075 * end)
