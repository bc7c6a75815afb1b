"""What the model makes of fleets whose truth is known."""

import numpy as np
import pytest
from msgspec.structs import replace

from prognostics.errors import InputError
from prognostics.model import Setup
from prognostics.models.growth.model import Growth
from tests.prognostics.models.growth.fleets import FAILED, NEW, engines, judge, last_state, margins, until

TO_THRESHOLD, TO_FAILURE = Setup(horizon=1e4, threshold=FAILED), Setup(horizon=1e4)


@pytest.fixture(scope="module")
def model():
    return Growth.fit(margins(30), TO_THRESHOLD)


def median(model, history):
    return model.predict(last_state(model, history)).quantile(0.5)


def steady(rows, rate=0.3):
    ages = np.arange(1.0, rows + 1)
    health = np.random.default_rng(0).normal(NEW - rate * ages, 2.0)[:, None]
    return replace(margins(1)[0], ages=ages, health=health, life=None)


def slowed(histories, factor):
    return [replace(history, ages=history.ages * factor, life=history.life * factor) for history in histories]


def taught(model, histories):
    summaries = np.array([model.summarise(last_state(model, history)) for history in histories])
    return model.learn(summaries, np.array([history.life is not None for history in histories]))


@pytest.mark.parametrize("curvature", [-1.5, 0.0, 3.0])
def test_concave_straight_and_convex_paths_are_learned(curvature):
    model = Growth.fit(margins(30, curvature=curvature), TO_THRESHOLD)
    error, _, coverage = judge(model, margins(30, seed=1, curvature=curvature))
    assert model.prior.curve.curvature == pytest.approx(curvature, abs=0.3)
    assert error < 0.05
    assert coverage > 0.85


def test_wandering_paths_get_the_same_intervals_however_densely_they_are_read():
    def width(every):
        fleet = margins(60, wander=8.0, noise=0.3)
        fleet = [replace(each, ages=each.ages[::-every][::-1], health=each.health[::-every][::-1]) for each in fleet]
        fleet = [replace(each, ages=each.ages.copy(), health=each.health.copy()) for each in fleet]
        model = Growth.fit(fleet[:40], TO_THRESHOLD)
        forecasts = [model.predict(last_state(model, until(each, 100))) for each in fleet[40:]]
        return np.mean([rul.quantile(0.95) - rul.quantile(0.05) for rul in forecasts])

    assert width(1) == pytest.approx(width(5), rel=0.2)


def test_the_units_of_time_and_health_do_not_matter(model):
    def converted(histories):
        return [replace(history, health=5 - history.health * 1e-6) for history in slowed(histories, 3600.0)]

    other, history = Growth.fit(converted(margins(30)), Setup(1e9, 5.0, "up")), margins(1, seed=1)[0]
    expected = 3600 * median(model, until(history, 80))
    assert median(other, until(converted([history])[0], 80 * 3600)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("modes", [1, 2])
def test_fault_modes_are_counted(modes):
    assert len(Growth.fit(engines(40, modes=modes), TO_FAILURE).prior.modes) == modes


def test_useless_duplicated_coarse_and_missing_channels_do_little_harm():
    rng = np.random.default_rng(0)

    def spoiled(history):
        health = history.health
        health = np.hstack([health, 2 * health[:, :1], np.round(health[:, 1:2] / 5), np.ones_like(health[:, :1])])
        return replace(history, health=np.where(rng.random(health.shape) < 0.1, np.nan, health))

    clean = engines(60)
    fleets = clean, [spoiled(history) for history in clean]
    errors = [judge(Growth.fit(fleet[:30], TO_FAILURE), fleet[30:])[0] for fleet in fleets]
    assert errors[1] < 1.2 * errors[0]


@pytest.mark.parametrize("setup", [TO_THRESHOLD, TO_FAILURE])
def test_seventy_percent_censoring_leaves_little_bias(setup):
    fleet = margins(60, curvature=3.0)
    end = np.quantile([history.life for history in fleet], 0.3)
    model = Growth.fit([until(history, end) for history in fleet], setup)
    assert model.prior.censored >= 40
    assert abs(judge(model, margins(40, seed=1, curvature=3.0))[1]) < 0.05


def test_a_threshold_that_no_life_has_reached_is_enough():
    model = Growth.fit([until(history, 100) for history in margins(20)], TO_THRESHOLD)
    error, _, coverage = judge(model, margins(20, seed=1))
    assert error < 0.08
    assert coverage > 0.85


def test_two_lives_give_wider_intervals_that_still_hold(model):
    few = Growth.fit(margins(2), TO_THRESHOLD)
    assert few.predict(few.start()).quantile(0.95) > 1.2 * model.predict(model.start()).quantile(0.95)
    assert judge(few, margins(20, seed=1))[2] > 0.85


@pytest.mark.parametrize("threshold", [15.0, -15.0])
def test_an_edited_threshold_is_obeyed(model, threshold):
    edited = Growth(model.prior, replace(TO_THRESHOLD, threshold=threshold))
    assert median(edited, steady(100)) == pytest.approx((30 - threshold) / 0.3, rel=0.12)


def test_a_path_past_the_threshold_has_no_life_left(model):
    assert model.predict(last_state(model, steady(230))).quantile(0.95) < 0.5


@pytest.mark.parametrize("move", [12.0, -12.0])
def test_a_move_of_level_keeps_the_rate(model, move):
    history = steady(105)
    moved = replace(history, health=history.health + move * (history.ages > 90)[:, None], level_moves=(90,))
    assert model.health(last_state(model, moved)) == pytest.approx(28.5 + move, abs=2.0)
    assert median(model, moved) == pytest.approx((28.5 + move) / 0.3, rel=0.15)


def test_fast_wear_is_learned_and_followed():
    def faulted(history):
        ages = np.minimum(history.ages, 60) + np.maximum(history.ages - 60, 0) / 5
        return replace(history, ages=ages, life=float(ages[-1]), fast_from=60)

    model = Growth.fit(margins(20) + [faulted(history) for history in margins(12, seed=1)], TO_THRESHOLD)
    assert np.exp(model.prior.fast.log_factor) == pytest.approx(5.0, rel=0.15)
    history = faulted(steady(200))
    assert median(model, until(history, 70)) == pytest.approx(history.life - 70, rel=0.15)


@pytest.mark.parametrize("factor", [0.6, 1.4])
def test_a_live_fleet_overcomes_a_wrong_prior(factor):
    fleet, unseen = margins(30, noise=6.0), margins(30, seed=2, noise=6.0)
    right, wrong = Growth.fit(fleet, TO_THRESHOLD), Growth.fit(slowed(fleet, factor), TO_THRESHOLD)
    live = [until(history, 20 + 7 * index) for index, history in enumerate(margins(40, seed=1, noise=6.0))]
    learned = taught(wrong, live)
    errors = [judge(each, unseen, shares=(0.05, 0.15))[0] for each in (right, learned, wrong)]
    assert errors[1] < 1.2 * errors[0] < errors[2]
    assert learned.layout == wrong.layout != right.layout


def test_running_lives_leave_a_right_prior_alone():
    model = Growth.fit(margins(40, curvature=3.0, noise=6.0), TO_THRESHOLD)
    live = [until(each, 20 + index) for index, each in enumerate(margins(80, seed=1, curvature=3.0, noise=6.0))]
    prior = taught(model, live).prior
    assert (prior.life_factor, prior.widening) == pytest.approx((1.0, 1.0), abs=0.05)


@pytest.mark.parametrize(
    ("histories", "setup", "cause"),
    [
        (margins(1), TO_THRESHOLD, "two lives"),
        ([until(history, 50) for history in margins(3)], TO_FAILURE, "ended in failure"),
        ([replace(history, health=history.health * 0) for history in margins(3)], TO_FAILURE, "changes"),
        (engines(3), TO_THRESHOLD, "one health channel"),
        (margins(3), Setup(1e4, options={"growth": {"modes": 0}}), "options.growth"),
    ],
)
def test_what_cannot_be_fitted_is_explained(histories, setup, cause):
    with pytest.raises(InputError, match=cause):
        Growth.fit(histories, setup)
