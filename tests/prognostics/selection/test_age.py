import numpy as np
import pytest
from scipy import stats

from prognostics.errors import InputError
from prognostics.model import Estimate, Setup
from prognostics.models.age import AgeAlone, AgeState
from tests.prognostics.contract import ModelContract, assert_sound
from tests.prognostics.selection.fleets import lives_only, wearing

SETUP = Setup(horizon=1e4)


class TestAgeAlone(ModelContract):
    @pytest.fixture
    def model(self):
        return AgeAlone.fit(wearing(12), SETUP)

    @pytest.fixture
    def history(self):
        return wearing(1, seed=9)[0]


@pytest.mark.parametrize(
    "law", [stats.weibull_min(3, scale=200), stats.lognorm(0.4, scale=200), stats.invweibull(4, scale=160)]
)
def test_a_large_and_mostly_censored_fleet_gives_back_its_law(law):
    rng = np.random.default_rng(1)
    histories = lives_only(law.rvs(5000, random_state=rng), rng.uniform(20, 280, 5000), readings=1)
    assert np.mean([history.life is None for history in histories]) > 0.5
    rul = AgeAlone.fit(histories, SETUP).predict(AgeState(120.0))
    for level in (0.1, 0.5, 0.9):
        assert rul.quantile(level) == pytest.approx(law.isf(law.sf(120) * (1 - level)) - 120, rel=0.05)


def test_intervals_hold_from_four_lives():
    """Fitted parameters taken as known would hold about three times in four."""
    rng, held = np.random.default_rng(2), []
    for _ in range(40):
        law = stats.lognorm(0.25 * rng.lognormal(0, 0.7), scale=200)
        rul = AgeAlone.fit(lives_only(law.rvs(4, random_state=rng), readings=1), SETUP).predict(AgeState())
        held.append(law.cdf(rul.quantile(0.95)) - law.cdf(rul.quantile(0.05)))
    assert np.mean(held) == pytest.approx(0.9, abs=0.04)


def test_the_unit_of_time_does_not_matter():
    lives = np.array([90.0, 100.0, 130.0, 170.0])
    small, large = (AgeAlone.fit(lives_only(lives * scale), SETUP).predict(AgeState(50 * scale)) for scale in (1, 1e6))
    assert large.quantiles == pytest.approx(1e6 * small.quantiles, rel=1e-6)


@pytest.mark.parametrize("lives", [[100.0], [100.0] * 50, [1e-3, 1.0, 1e6]])
def test_odd_fleets_give_sound_forecasts_at_any_age(lives):
    model = AgeAlone.fit(lives_only(lives), SETUP)
    for age in (0.0, 99.0, 100.0, 1e9):
        assert_sound(model, AgeState(age))
        assert model.predict(AgeState(age)).quantile(0.5) > 0


def test_an_estimate_gives_its_spread_and_survivors_raise_it():
    setup = Setup(horizon=1e4, estimate=Estimate(life=200, spread=20))
    alone = AgeAlone.fit([], setup).predict(AgeState())
    assert (alone.quantile(0.8413) - alone.quantile(0.1587)) / 2 == pytest.approx(20, rel=0.02)
    survivors = lives_only(np.full(10, 1e3), np.full(10, 300.0))
    assert AgeAlone.fit(survivors, setup).predict(AgeState()).quantile(0.5) > 300


def test_without_a_failure_or_an_estimate_it_says_what_is_missing():
    with pytest.raises(InputError, match="estimate"):
        AgeAlone.fit(lives_only([500.0], [100.0]), SETUP)
