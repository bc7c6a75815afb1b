"""What the models make of different fleets."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from prognostics.arrays import to_plain
from prognostics.catalogue import model_named
from prognostics.errors import InputError
from prognostics.history import History, Reading
from prognostics.model import Estimate, Setup
from prognostics.models.regression.linear import Linear
from tests.prognostics.contract import assert_sound
from tests.prognostics.models.regression.fleets import (
    MODELS,
    QUICK,
    SETUP,
    censored,
    last_state,
    many_channels,
    score,
    simulated,
)

NO_THRESHOLD = Setup(3000.0, options=QUICK)
STEADY, LIVE = simulated("steady"), simulated("steady", seed=1)


def median_life(model, group=""):
    return model.predict(model.update(model.start(), Reading(0.0, np.array([np.nan]), group=group))).quantile(0.5)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("time", "gain", "offset"), [(3600.0, -1e-6, 5.0), (1e-3, 1e9, -1e12)])
@pytest.mark.parametrize("has_threshold", [True, False])
def test_units_and_direction_change_nothing(name, time, gain, offset, has_threshold):
    def converted(history):
        return replace(
            history, ages=time * history.ages, health=offset + gain * history.health, life=time * history.life
        )

    histories, unit = simulated("mixed", units=8), simulated("mixed", units=1, seed=1)[0]
    unit = replace(unit, ages=unit.ages[:150], health=unit.health[:150])
    plain = model_named(name).fit(histories, SETUP if has_threshold else NO_THRESHOLD)
    setup = Setup(3000 * time, offset if has_threshold else None, "down" if gain > 0 else "up", options=QUICK)
    other = model_named(name).fit([converted(history) for history in histories], setup)
    expected, found = plain.predict(last_state(plain, unit)), other.predict(last_state(other, converted(unit)))
    # The sampler's draws are keyed by age, so in other units they are other draws.
    assert found.quantiles[6:-6] / time == pytest.approx(
        expected.quantiles[6:-6], rel=0.03 if name == "gibbs" else 1e-4
    )


def test_lives_that_begin_at_cycle_one_million_are_forecast_alike():
    def late(histories):
        return [replace(history, ages=history.ages + 1e6, life=history.life + 1e6) for history in histories]

    early_model, late_model = Linear.fit(STEADY, SETUP), Linear.fit(late(STEADY), SETUP)
    early, later = censored(LIVE[0], 50), censored(late(LIVE)[0], 50)
    expected = early_model.predict(last_state(early_model, early)).quantiles
    assert late_model.predict(last_state(late_model, later)).quantiles == pytest.approx(expected)


def test_the_threshold_is_read_when_forecasting():
    model = Linear.fit(STEADY, SETUP)
    cautious = Linear(model.prior, replace(SETUP, threshold=30.0))
    assert median_life(cautious) == pytest.approx(median_life(model) / 2, rel=0.03)
    assert cautious.failure_level == 30


def test_a_state_serves_a_prior_fitted_to_another_fleet():
    first, second = Linear.fit(STEADY, SETUP), Linear.fit(simulated("high-noise", life=900.0), SETUP)
    assert first.layout == second.layout
    assert (last_state(first, LIVE[0]).stats == last_state(second, LIVE[0]).stats).all()


def test_a_wash_moves_the_level_and_keeps_the_rate():
    ages = np.arange(1.0, 103)
    washed = History("", ages, (60 - 0.3 * ages + 20 * (ages > 100))[:, None], None, level_moves=(100,))
    model = Linear.fit(STEADY, SETUP)
    state = last_state(model, washed)
    assert model.health(state) == pytest.approx(49.4, abs=0.2)
    assert model.predict(state).quantile(0.5) == pytest.approx(49.4 / 0.3, rel=0.02)


def test_washes_before_a_unit_was_first_seen_are_not_taken_for_slow_wear():
    model = Linear.fit(simulated("recovery"), SETUP)
    joined = [
        replace(history, ages=history.ages[row:], health=history.health[row:], level_moves=())
        for history in simulated("recovery", seed=1)
        for row in history.level_moves[-1:]
    ]
    errors, held = score(model, joined, shares=(0.1,))
    assert abs(np.median(errors)) < 0.03
    assert held > 0.8


def test_fast_wear_is_learned_or_else_broad():
    learned, default = Linear.fit(simulated("slope-change"), SETUP), Linear.fit(STEADY, SETUP)
    assert learned.prior.fleet.fast_wear.multiple == pytest.approx(3, abs=0.1)
    assert median_life(learned) == pytest.approx(median_life(default), rel=0.03)
    widths = []
    for model in (learned, default):
        before = last_state(model, censored(LIVE[0], 100))
        after, rul = model.speed_up(before), model.predict(model.speed_up(before))
        assert model.health(after) == pytest.approx(model.health(before), abs=1e-3)
        assert rul.quantile(0.05) < model.predict(before).quantile(0.5) / 3 < rul.quantile(0.95)
        widths.append(rul.quantile(0.95) - rul.quantile(0.05))
    assert widths[0] < widths[1] / 2


@pytest.mark.parametrize("name", MODELS)
def test_each_group_has_its_prior_and_an_unseen_one_the_fleets(name):
    desert = [replace(history, group="desert") for history in simulated("steady", 20, life=200.0)]
    arctic = [replace(history, group="arctic") for history in simulated("steady", 20, seed=1, life=400.0)]
    model = model_named(name).fit(desert + arctic, SETUP)
    assert median_life(model, "desert") == pytest.approx(np.median([history.life for history in desert]), rel=0.08)
    assert median_life(model, "arctic") == pytest.approx(np.median([history.life for history in arctic]), rel=0.08)
    assert (
        median_life(model, "desert") < median_life(model, "tropic") == median_life(model) < median_life(model, "arctic")
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_quadratic_follows_wear_that_gathers_pace(name):
    def curved(seed):
        rng = np.random.default_rng(seed)
        lives = np.ceil(rng.lognormal(np.log(200), 0.1, 15))
        ages = [np.arange(1, life + 1) for life in lives]
        return [History("", each, rng.normal(60 - 60 * (each / each[-1]) ** 2)[:, None], each[-1]) for each in ages]

    errors = {}
    for degree in (1, 2):
        setup = replace(SETUP, options={name: {**QUICK.get(name, {}), "degree": degree}})
        errors[degree] = np.abs(score(model_named(name).fit(curved(0), setup), curved(1))[0]).mean()
    assert errors[2] < min(0.04, errors[1] / 2)


def test_many_channels_are_worth_their_best_combination():
    model, live = Linear.fit(many_channels(40, seed=0), NO_THRESHOLD), many_channels(40, seed=1)
    first_only = [
        [replace(history, health=history.health[:, :1]) for history in each] for each in (many_channels(40, 0), live)
    ]
    errors, held = score(model, live)
    assert np.abs(errors).mean() < np.abs(score(Linear.fit(first_only[0], NO_THRESHOLD), first_only[1])[0]).mean()
    assert held > 0.85
    health = [model.health(state) for state in model.follow(live[0])]
    assert (health[0], health[-1], model.failure_level) == pytest.approx((1, 0, 0), abs=0.1)
    with_gaps = replace(live[0], health=np.where(np.arange(5) == 1, np.nan, live[0].health))
    assert model.health(last_state(model, with_gaps)) == pytest.approx(0, abs=0.1)


class TestWithoutAThreshold:
    def test_the_failure_level_allows_for_lives_removed_before_it(self):
        rng = np.random.default_rng(0)
        histories = []
        for history in simulated("steady", units=300):
            row = int(
                np.argmax(
                    np.polyval(np.polyfit(history.ages, history.health[:, 0], 1), history.ages) < rng.normal(20, 5)
                )
            )
            removed = rng.integers(50, 230)
            histories.append(
                replace(censored(history, min(row, removed) + 1), life=row + 1.0 if row <= removed else None)
            )
        assert np.mean([history.life is None for history in histories]) > 0.7
        failure = Linear.fit(histories, NO_THRESHOLD).prior.failure
        assert (failure.level, failure.spread) == pytest.approx((20, 5), abs=1)

    def test_with_no_failure_rul_runs_to_the_level_of_washes(self):
        histories = [replace(history, life=None) for history in simulated("recovery")]
        model = Linear.fit(histories, NO_THRESHOLD)
        before = [history.health[row - 1, 0] for history in histories for row in history.level_moves]
        assert model.failure_level == pytest.approx(np.mean(before), abs=1)
        assert "not the time to failure, but to the level at which maintenance was done" in model.describe()[1]

    def test_overhauls_count_before_washes(self):
        histories = [replace(history, unit="one", life=None) for history in simulated("recovery", units=5)]
        assert Linear.fit(histories, NO_THRESHOLD).failure_level == pytest.approx(0, abs=1)

    def test_with_no_maintenance_either_it_runs_to_the_worst_seen(self):
        histories = [censored(history, 100) for history in STEADY]
        model = Linear.fit(histories, NO_THRESHOLD)
        assert model.failure_level == pytest.approx(min(history.health[-9:].mean() for history in histories), abs=3)
        assert "worst health seen" in model.describe()[1]

    def test_an_estimate_of_life_places_the_level(self):
        model = Linear.fit(
            [censored(history, 100) for history in STEADY], replace(NO_THRESHOLD, estimate=Estimate(500))
        )
        assert median_life(model) == pytest.approx(500)


class TestFromAnEstimate:
    @pytest.mark.parametrize("name", MODELS)
    @pytest.mark.parametrize("stated", [{}, {"start": 60.0}, {"noise": 2.0}, {"start": 60.0, "noise": 2.0}])
    def test_a_new_unit_has_the_estimated_life_and_an_old_one_its_own(self, name, stated):
        model = model_named(name).fit([], replace(SETUP, estimate=Estimate(400, 60, **stated)))
        new = model.predict(model.start())
        assert new.quantile(0.5) == pytest.approx(400)
        if name != "bayes-conjugate":  # Its Student-t has the same variance, and so a narrower middle.
            assert new.quantile(0.84) - new.quantile(0.16) == pytest.approx(2 * 60, rel=0.05)
        assert np.abs(score(model, LIVE[:10], shares=(0.7,))[0]).mean() < 0.025

    def test_it_counts_beside_one_history_and_not_beside_many(self):
        setup = replace(SETUP, estimate=Estimate(400))
        assert STEADY[0].life + 20 < median_life(Linear.fit(STEADY[:1], setup)) < 390
        assert median_life(Linear.fit(STEADY, setup)) == pytest.approx(median_life(Linear.fit(STEADY, SETUP)), rel=0.02)


@pytest.mark.parametrize(
    ("histories", "setup", "message"),
    [
        ([], SETUP, "no estimate"),
        ([censored(history, 1) for history in STEADY], SETUP, "two ages"),
        ([], Setup(100.0, estimate=Estimate(300)), "needs a failure threshold"),
        ([], Setup(100.0, 0.0, "up", Estimate(300, start=60.0)), "past the threshold"),
        (many_channels(2, 0), SETUP, "single health channel"),
        ([History("", np.arange(9.0), np.ones((9, 2)), 8.0)], NO_THRESHOLD, "changes with age"),
        (STEADY, Setup(100.0, options={"linear": {"degre": 2}}), "Unknown key 'options.linear.degre'. Did you mean"),
        (STEADY, Setup(100.0, options={"linear": {"degree": 0}}), ">= 1"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(histories, setup, message):
    with pytest.raises(InputError, match=message):
        Linear.fit(histories, setup)


@st.composite
def odd_fleets(draw):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    noise, rate = draw(st.sampled_from([0.0, 1e-9, 1.0, 100.0])), draw(st.sampled_from([0.0, -1.0, 1e-3]))
    channels, missing = draw(st.sampled_from([1, 1, 3])), draw(st.sampled_from([0.0, 0.5]))
    histories = []
    for rows in draw(st.lists(st.sampled_from([0, 1, 2, 3, 5, 30]), min_size=1, max_size=4)):
        ages = draw(st.sampled_from([0.0, 0.0, 1e6])) + np.arange(float(rows))
        health = rng.normal(20 + rate * np.arange(rows)[:, None], noise, (rows, channels))
        health[rng.random(health.shape) < missing] = np.nan
        life, moves = ages[-1] if rows and rng.random() < 0.5 else None, tuple(np.flatnonzero(rng.random(rows) < 0.15))
        fast = int(rng.integers(rows)) if rows and rng.random() < 0.3 else None
        histories.append(History(rng.choice(["a", "b"]), ages, health, life, None, rng.choice(["", "x"]), moves, fast))
    return histories


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=30)
@given(
    histories=odd_fleets(),
    degree=st.integers(1, 3),
    threshold=st.sampled_from([None, 0.0, 20.0]),
    estimated=st.booleans(),
)
def test_any_fleet_gives_sound_forecasts_or_a_message(name, histories, degree, threshold, estimated):
    options = {name: {"degree": degree, **({"draws": 100} if name == "gibbs" else {})}}
    try:
        model = model_named(name).fit(
            histories, Setup(500.0, threshold, "down", Estimate(25) if estimated else None, 0, options)
        )
    except InputError:
        return
    states = [state for history in histories for state in list(model.follow(history))[-1:]]
    summaries = [summary for state in states if (summary := model.summarise(state)) is not None]
    for each in (model, model.learn(np.array(summaries), np.arange(len(summaries)) % 2 == 0)):
        json.dumps([to_plain(each.prior), each.describe()], allow_nan=False)
        for state in (model.start(), *states):
            assert_sound(each, state)
