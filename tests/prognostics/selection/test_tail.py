import numpy as np
import pytest
from scipy.stats import norm, t

from prognostics.arrays import to_plain
from prognostics.distribution import LEVELS, NORMAL_SCORES
from prognostics.model import Setup
from prognostics.selection.calibration import TAIL_FROM, Period
from prognostics.selection.cross_validation import CrossValidation
from prognostics.selection.tail import with_tail
from tests.prognostics.selection.fleets import lives_only


def forecasts_of(seed, errors):
    """They claim to be normal in logarithms, and their 90% interval is right for `errors` on a normal's scale."""
    rng = np.random.default_rng(seed)
    lives = 200 * rng.lognormal(0, 0.3, len(errors))
    cv = CrossValidation(lives_only(lives), Setup(horizon=1e4))
    miss = 0.1 * errors[cv.life]
    return cv, ((cv.truth + cv.floor) * np.exp(miss))[:, None] * np.exp(0.1 * NORMAL_SCORES) - cv.floor


def test_a_tail_that_is_too_thin_is_widened_and_the_rest_left_alone():
    heavy = t(2).ppf((np.arange(300) + 0.5) / 300) * norm.ppf(0.95) / t(2).ppf(0.95)
    cv, forecasts = forecasts_of(0, heavy)
    calibration = with_tail(None, cv, forecasts.clip(0))
    new, forecasts = forecasts_of(1, heavy)
    before, after = forecasts.clip(0), calibration.apply_all(forecasts.clip(0), new.age)
    early = [np.mean(new.truth < own[:, LEVELS.searchsorted(0.001)]) for own in (before, after)]
    assert early[0] > 0.01
    assert early[1] < early[0] / 2
    assert after[:, TAIL_FROM:] == pytest.approx(before[:, TAIL_FROM:], abs=1e-9)
    assert (np.diff(after) >= 0).all()


def test_a_sound_tail_is_mostly_left_as_it_is():
    fleets = [forecasts_of(seed, norm.rvs(size=60, random_state=seed)) for seed in range(10)]
    assert sum(with_tail(None, cv, forecasts.clip(0)) is None for cv, forecasts in fleets) >= 8


def test_a_period_with_no_tail_is_stored_as_it_always_was():
    assert list(to_plain(Period(0.5))) == ["left", "shift", "stretch", "blur"]
