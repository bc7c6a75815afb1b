import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prognostics.arrays import from_plain, to_plain
from prognostics.distribution import LEVELS, MIDDLE, NORMAL_SCORES, RulDistribution
from prognostics.model import Setup
from prognostics.selection.calibration import KNOTS, Calibration, Period
from prognostics.selection.calibration_fitting import calibrate, hat_basis, life_left, shifted_logs, total_losses
from prognostics.selection.cross_validation import CrossValidation
from prognostics.selection.scores import at_level, coverage, interval, pinball
from tests.prognostics.selection.fleets import lives_only


def forecast_fleet(count, seed, *, claimed=0.2, bias=0.0, censored=False):
    """Forecasts that miss each unit's RUL by a factor of log spread 0.2, and claim a spread of their own."""
    rng = np.random.default_rng(seed)
    lives = 200 * rng.lognormal(0, 0.5, count)
    cv = CrossValidation(lives_only(lives, rng.uniform(50, 400, count) if censored else None), Setup(horizon=1e4))
    truth = lives[cv.life] - cv.age
    miss = 0.2 * (0.8 * rng.normal(size=count)[cv.life] + 0.6 * rng.normal(size=len(truth)))
    return cv, (truth * np.exp(bias + miss))[:, None] * np.exp(claimed * NORMAL_SCORES), truth


@pytest.mark.parametrize(("claimed", "censored"), [(0.0, False), (0.07, False), (0.07, True), (0.35, False)])
def test_intervals_hold_on_new_units_once_calibrated(claimed, censored):
    calibration = calibrate(*forecast_fleet(200, 0, claimed=claimed, censored=censored)[:2])
    new, forecasts, truth = forecast_fleet(300, 1, claimed=claimed)
    assert abs(coverage(forecasts, truth) - 0.9) > 0.08
    assert coverage(calibration.apply_all(forecasts, new.age), truth) == pytest.approx(0.9, abs=0.04)
    assert at_level(calibration.apply_all(forecasts, new.age), 0.5) == pytest.approx(at_level(forecasts, 0.5))


def test_a_clear_bias_is_taken_out():
    calibration = calibrate(*forecast_fleet(60, 0, bias=0.4)[:2])
    new, forecasts, truth = forecast_fleet(300, 1, bias=0.4)
    assert np.median(at_level(calibration.apply_all(forecasts, new.age), 0.5) / truth) == pytest.approx(1, abs=0.06)


def test_misses_on_one_side_widen_that_side_alone():
    cv, forecasts, _ = forecast_fleet(200, 0)
    median = at_level(forecasts, 0.5)[:, None]
    short_tailed = np.minimum(forecasts, median + (forecasts - median) / 3)
    mended = calibrate(cv, short_tailed).apply_all(short_tailed, cv.age)
    assert np.mean(cv.truth < at_level(mended, 0.05)) == pytest.approx(0.05, abs=0.025)
    assert np.mean(cv.truth > at_level(mended, 0.95)) == pytest.approx(0.05, abs=0.025)


def test_each_period_of_life_gets_the_width_that_it_needs():
    def miswidened(count, seed):
        cv, forecasts, truth = forecast_fleet(count, seed)
        median = at_level(forecasts, 0.5)
        left = median / (median + cv.age)
        widths = 2 ** np.clip(2 - 4 * left, -1, 1)
        return cv, median[:, None] * (forecasts / median[:, None]) ** widths[:, None], truth, left

    calibrations = [calibrate(*miswidened(200, seed)[:2]) for seed in range(5)]
    new, forecasts, truth, left = miswidened(300, 99)
    young, old = left > 0.75, left < 0.25
    assert coverage(forecasts[young], truth[young]) < 0.7
    assert coverage(forecasts[old], truth[old]) > 0.98
    for period in young, old:
        ends = (interval(each.apply_all(forecasts, new.age), 0.9) for each in calibrations)
        held = [np.average((low <= truth) & (truth <= high), weights=new.weight * period) for low, high in ends]
        assert np.mean(held) == pytest.approx(0.9, abs=0.05)


def test_no_shift_gives_life_to_a_unit_that_has_none_left():
    calibration = calibrate(*forecast_fleet(60, 0, bias=-0.5)[:2])
    assert calibration.periods[-1].shift > 0.3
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
    held = [coverage(each.apply_all(forecasts, new.age), truth) for each in calibrations if each]
    assert len(held) <= 6
    assert min(held, default=0.9) > 0.8


def test_five_lives_are_too_few_however_wrong():
    assert calibrate(*forecast_fleet(5, 0, claimed=0.01)[:2]) is None


def plainly_calibrated(calibration, quantiles, ages):
    """In NumPy, from the parts that a calibration is fitted with."""
    places, shifts = np.array([(period.left, period.shift) for period in calibration.periods]).T
    stretch, blur = (
        np.array([np.interp(NORMAL_SCORES, NORMAL_SCORES[KNOTS], getattr(own, name)) for own in calibration.periods])
        for name in ("stretch", "blur")
    )
    shares = hat_basis(life_left(quantiles, ages, calibration.typical_life), places)
    logs = shifted_logs(quantiles, shares @ shifts, calibration.floor)
    median = logs[:, [MIDDLE]]
    spread = np.exp(median + (logs - median) * (shares @ stretch) + shares @ blur * NORMAL_SCORES)
    return np.sort(np.maximum(spread - calibration.floor, 0.0))


def at_knots(low, high):
    return st.tuples(*[st.floats(low, high)] * 4)


def periods(*places):
    each = (st.builds(Period, st.just(at), st.floats(-2, 2), at_knots(0.5, 4), at_knots(0, 1)) for at in places)
    return st.tuples(*each).map(list)


@given(
    st.builds(Calibration, st.floats(1e-3, 1e3), st.just(1e4), periods(0.0) | periods(0.0, 0.2, 0.5, 0.9)),
    st.lists(st.floats(0, 1e9), min_size=len(LEVELS), max_size=len(LEVELS)),
    st.floats(0, 1e5),
)
def test_a_calibrated_forecast_is_a_forecast(calibration, values, age):
    calibration = from_plain(json.loads(json.dumps(to_plain(calibration))), Calibration)
    rul = calibration.apply(RulDistribution(np.sort(values), "a note", {"wear": 1.0}), age)
    assert (rul.note, rul.shares) == ("a note", {"wear": 1.0})
    assert np.isfinite(rul.quantiles).all()
    assert (np.diff(rul.quantiles, prepend=0) >= 0).all()
    assert rul.quantiles == pytest.approx(plainly_calibrated(calibration, np.sort(values)[None], np.array([age]))[0])
