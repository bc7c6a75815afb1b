import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prognostics.arrays import from_plain, to_plain
from prognostics.distribution import LEVELS, NORMAL_SCORES, RulDistribution
from prognostics.model import Setup
from prognostics.selection.calibrating import calibrate, total_losses
from prognostics.selection.calibration import Calibration, Stage
from prognostics.selection.cross_validation import Trial
from prognostics.selection.scores import at_level, coverage, pinball
from tests.prognostics.selection.fleets import lives_only


def forecast_fleet(count, seed, *, claimed=0.2, bias=0.0, censored=False):
    """Forecasts that miss each unit's RUL by a factor of log spread 0.2, and claim a spread of their own."""
    rng = np.random.default_rng(seed)
    lives = 200 * rng.lognormal(0, 0.5, count)
    trial = Trial(lives_only(lives, rng.uniform(50, 400, count) if censored else None), Setup(horizon=1e4))
    truth = lives[trial.life] - trial.age
    miss = 0.2 * (0.8 * rng.normal(size=count)[trial.life] + 0.6 * rng.normal(size=len(truth)))
    return trial, (truth * np.exp(bias + miss))[:, None] * np.exp(claimed * NORMAL_SCORES), truth


@pytest.mark.parametrize(("claimed", "censored"), [(0.0, False), (0.07, False), (0.07, True), (0.35, False)])
def test_intervals_hold_on_new_units_once_calibrated(claimed, censored):
    calibration = calibrate(*forecast_fleet(200, 0, claimed=claimed, censored=censored)[:2])
    new, forecasts, truth = forecast_fleet(300, 1, claimed=claimed)
    assert abs(coverage(forecasts, truth) - 0.9) > 0.08
    assert coverage(calibration.mend(forecasts, new.age), truth) == pytest.approx(0.9, abs=0.04)
    assert at_level(calibration.mend(forecasts, new.age), 0.5) == pytest.approx(at_level(forecasts, 0.5))


def test_a_clear_bias_is_taken_out():
    calibration = calibrate(*forecast_fleet(60, 0, bias=0.4)[:2])
    new, forecasts, truth = forecast_fleet(300, 1, bias=0.4)
    assert np.median(at_level(calibration.mend(forecasts, new.age), 0.5) / truth) == pytest.approx(1, abs=0.06)


def test_misses_on_one_side_widen_that_side_alone():
    trial, forecasts, _ = forecast_fleet(200, 0)
    median = at_level(forecasts, 0.5)[:, None]
    short_tailed = np.minimum(forecasts, median + (forecasts - median) / 3)
    mended = calibrate(trial, short_tailed).mend(short_tailed, trial.age)
    assert np.mean(trial.truth < at_level(mended, 0.05)) == pytest.approx(0.05, abs=0.025)
    assert np.mean(trial.truth > at_level(mended, 0.95)) == pytest.approx(0.05, abs=0.025)


def test_each_stage_of_life_gets_the_width_that_it_needs():
    def miswidened(count, seed):
        trial, forecasts, truth = forecast_fleet(count, seed)
        median = at_level(forecasts, 0.5)
        left = median / (median + trial.age)
        widths = 2 ** np.clip(2 - 4 * left, -1, 1)
        return trial, median[:, None] * (forecasts / median[:, None]) ** widths[:, None], truth, left

    calibrations = [calibrate(*miswidened(200, seed)[:2]) for seed in range(5)]
    new, forecasts, truth, left = miswidened(300, 99)
    young, old = left > 0.75, left < 0.25
    assert coverage(forecasts[young], truth[young]) < 0.7
    assert coverage(forecasts[old], truth[old]) > 0.98
    for stage in young, old:
        held = [coverage(each.mend(forecasts, new.age)[stage], truth[stage]) for each in calibrations]
        assert np.mean(held) == pytest.approx(0.9, abs=0.05)


def test_no_shift_gives_life_to_a_unit_that_has_none_left():
    calibration = calibrate(*forecast_fleet(60, 0, bias=-0.5)[:2])
    assert calibration.stages[-1].shift > 0.3
    assert calibration.apply(RulDistribution(np.zeros(len(LEVELS))), 50.0).quantile(0.5) == pytest.approx(0, abs=1e-9)


def test_compiled_losses_are_the_pinball_losses():
    rng = np.random.default_rng(0)
    (now, limit, truth), terms, moves = rng.normal(size=(3, 50)), rng.normal(size=(2, 50)), rng.normal(size=(7, 2))
    weights = rng.random(50)
    plain = weights @ pinball(np.minimum(now + moves @ terms, limit).T, truth, np.full(7, 0.25))
    assert total_losses(now, terms, moves, limit, truth, weights, 0.25) == pytest.approx(plain)


def test_sound_forecasts_from_a_small_fleet_are_hardly_touched():
    new, forecasts, truth = forecast_fleet(300, 99)
    calibrations = [calibrate(*forecast_fleet(10, seed)[:2]) for seed in range(12)]
    held = [coverage(each.mend(forecasts, new.age), truth) for each in calibrations if each]
    assert len(held) <= 6
    assert min(held, default=0.9) > 0.8


def test_five_lives_are_too_few_however_wrong():
    assert calibrate(*forecast_fleet(5, 0, claimed=0.01)[:2]) is None


def at_knots(low, high):
    return st.tuples(*[st.floats(low, high)] * 4)


def stages(*places):
    each = (st.builds(Stage, st.just(at), st.floats(-2, 2), at_knots(0.5, 4), at_knots(0, 1)) for at in places)
    return st.tuples(*each).map(list)


@given(
    st.builds(Calibration, st.floats(1e-3, 1e3), st.just(1e4), stages(0.0) | stages(0.0, 0.2, 0.5, 0.9)),
    st.lists(st.floats(0, 1e9), min_size=len(LEVELS), max_size=len(LEVELS)),
    st.floats(0, 1e5),
)
def test_a_calibrated_forecast_is_a_forecast(calibration, values, age):
    calibration = from_plain(json.loads(json.dumps(to_plain(calibration))), Calibration)
    rul = calibration.apply(RulDistribution(np.sort(values), "a note", {"wear": 1.0}), age)
    assert (rul.note, rul.shares) == ("a note", {"wear": 1.0})
    assert np.isfinite(rul.quantiles).all()
    assert (np.diff(rul.quantiles, prepend=0) >= 0).all()
    assert rul.quantiles == pytest.approx(calibration.mend(np.sort(values)[None], np.array([age]))[0])
