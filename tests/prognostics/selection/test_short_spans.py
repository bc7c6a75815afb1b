"""Checks that see short lives and brief warnings, and the fusion that serves both views."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from prognostics.distribution import LEVELS, RulDistribution
from prognostics.model import Setup
from prognostics.models.fusion import Pool
from prognostics.selection.calibration_fitting import calibrate
from prognostics.selection.candidates import choose_model
from prognostics.selection.contest import cross_calibrated
from prognostics.selection.cross_validation import CrossValidation
from prognostics.selection.scores import risk_within
from tests.prognostics.models.test_attributes import heated
from tests.prognostics.selection.fleets import lives_only, wearing

SETUP = Setup(horizon=1e4)


def test_risks_are_those_of_the_distributions():
    quantiles = np.sort(np.random.default_rng(0).integers(3, 30, (20, len(LEVELS)))).astype(float)
    for span in (1.0, 3.0, 10.5, 29.0, 40.0):
        assert risk_within(quantiles, span) == pytest.approx(
            [RulDistribution(q).probability_within(span) for q in quantiles]
        )


def test_the_checks_give_the_brier_score_of_every_reading():
    lives = 40 + np.arange(30.0)
    histories = [replace(each, ages=np.arange(1.0, each.life + 1)) for each in lives_only(lives)]
    cv = CrossValidation(histories, SETUP)
    assert cv.risk_scores(np.repeat(cv.truth[:, None], len(LEVELS), axis=1)).mean() == 0
    # Each reading counts for 1 / max(age, a short life), and those within the span are the failures.
    weights = [1 / np.maximum(np.arange(0.5, life - 1), np.quantile(lives - 1, 0.1)) for life in lives]
    for span in cv.spans.astype(int):
        failing = sum(own[-span:].sum() for own in weights) / sum(map(np.sum, weights))
        assert np.average(cv.truth <= span, weights=cv.weight) == pytest.approx(failing, rel=0.02)


def test_short_lives_count_from_their_first_reading_and_about_as_much_as_long_ones():
    cv = CrossValidation(heated(18), SETUP)
    assert all(cv.age[cv.life == life].min() == 1 for life in range(18))
    long, _, short = np.bincount(cv.life % 3, cv.weight)
    assert short == pytest.approx(long, rel=0.1)


def test_a_splice_follows_one_hazard_and_then_the_other():
    quantiles = np.array([stats.expon(scale=scale).ppf(LEVELS) for scale in (20, 100)])
    spliced = RulDistribution(Pool(np.tile([0.0, 1.0], (3, 1)), span=10.0).of(quantiles, age=5.0))
    for time, hazard in (5, 5 / 20), (10, 10 / 20), (90, 10 / 20 + 80 / 100):
        assert spliced.probability_within(time) == pytest.approx(1 - np.exp(-hazard), abs=0.002)


def test_auto_takes_wear_for_the_long_view_and_a_warning_for_the_short():
    """Units fail when nearly worn out, and a second channel swings either way on their last three readings."""
    rng, histories = np.random.default_rng(0), []
    for each in wearing(30):
        rows = int(len(each.ages) * rng.uniform(0.85, 1.0))
        shaking = (np.arange(rows) >= rows - 3) * rng.choice([-1, 1]) + rng.normal(0, 0.1, rows)
        health = np.column_stack([each.health[:rows, 0], shaking])
        histories.append(replace(each, ages=each.ages[:rows], health=health, life=float(rows)))
    assert "is that of hazard, and from there on" in choose_model(histories, SETUP).model.describe()[0]


def test_a_calibration_is_never_scored_on_the_lives_that_it_saw():
    cv = CrossValidation(lives_only(np.linspace(100, 200, 16)), SETUP)
    # Each life of one fold is forecast at twice its length, and the others exactly.
    _, kept = next(cv.splits(2))
    forecasts = np.outer(cv.truth * np.where(kept, 1, 2), np.exp(0.05 * stats.norm.ppf(LEVELS)))
    medians = cross_calibrated(cv, forecasts, 2, calibrate)[:, len(LEVELS) // 2]
    assert medians[~kept] == pytest.approx(2 * cv.truth[~kept])
    assert np.median(medians[kept] / cv.truth[kept]) == pytest.approx(0.5, abs=0.05)


def test_a_quantile_that_no_check_sees_is_left_as_it_is():
    rng = np.random.default_rng(0)
    cv = CrossValidation(lives_only(rng.exponential(100, 300), np.full(300, 30.0)), SETUP)
    forecasts = np.tile(100 * np.log(2) * (stats.expon.ppf(LEVELS) / np.log(2)) ** 2, (len(cv.age), 1))
    for period in calibrate(cv, forecasts).periods:
        assert period.stretch[0] != 1
        assert (period.stretch[2:], period.blur[2:]) == ((1, 1), (0, 0))
